"""Jobs are functions from values to values. They make their calls through one store."""
