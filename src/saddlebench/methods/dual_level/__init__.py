"""The parts of DLGP: a cheap surface, its learned correction, and the walk on their sum."""
