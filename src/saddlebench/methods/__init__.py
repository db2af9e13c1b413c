"""Saddle search methods. They know no files and no engine."""
