"""The harness around one search: limits, convergence, verification and the record."""
