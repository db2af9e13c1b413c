"""Gaussian process regression on energies and gradients, on plain arrays."""
