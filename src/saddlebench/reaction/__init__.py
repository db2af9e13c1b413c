"""Chemistry around a search, on any surface."""
