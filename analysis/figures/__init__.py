"""The figures. Each function returns a `Drawing`, or raises `NothingToDraw`."""
