"""A reader per file format. Each turns text into frames, and refuses what it cannot honour."""
