"""A structure as a user gives it, to one checked value."""
