"""Hartree-Fock and DFT through NWChem."""
