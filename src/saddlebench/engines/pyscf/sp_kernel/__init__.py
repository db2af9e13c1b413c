"""Two-electron integrals, J, K and gradient for s and sp shells, after McMurchie and Davidson.

General integral libraries treat the s and p parts of a Pople shell apart, and leave the vector
units idle on short contractions. This kernel does neither. In reading order:

shells      which functions share their exponents
batches     their products as sums of Hermite Gaussians, screened and packed into vector lanes
quartets    the Boys function, and the formulas for two pairs, and for their derivatives
loops       the compiled loops over all pairs of pairs
mean_field  J, K and the gradient from a density matrix, and PySCF's SCF with these as its own

`lanes` and `compiling` hold no chemistry. Everything is in atomic units.
"""
