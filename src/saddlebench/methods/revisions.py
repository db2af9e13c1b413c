"""The built-in methods whose steps have changed. A benchmark reads this without loading them."""

REVISIONS: dict[str, int] = {"dlgp": 4}
"""By name, where it is above 1. Raising one makes a benchmark run that method again."""
