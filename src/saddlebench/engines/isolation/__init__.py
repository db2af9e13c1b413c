"""Running an engine in a process that can be stopped, and that never outlives its owner."""
