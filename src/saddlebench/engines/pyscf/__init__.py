"""Hartree-Fock and DFT through PySCF."""
