"""Distances, rigid-body motion and connectivity, on plain arrays."""
