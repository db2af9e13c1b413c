"""Ways to propose a start for a search, one file each."""
