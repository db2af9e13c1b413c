"""Molecules and the two ends of a reaction: how they are given, and when they are the same."""
