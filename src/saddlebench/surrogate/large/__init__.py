"""DLGP for slabs and large molecules, with no array that grows faster than the atoms."""
