"""Bonds, stereochemistry, vibrations and free energies, from geometries alone."""
