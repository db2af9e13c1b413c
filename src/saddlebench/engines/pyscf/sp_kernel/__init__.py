"""Two-electron integrals, J, K and gradient for s and sp shells, after McMurchie and Davidson.

General integral libraries treat the s and p parts of a Pople shell apart, and leave the vector
units idle on short contractions. This kernel does neither. In reading order:

shells      which functions share their exponents
hermite     the product of two Gaussians as a sum of Hermite Gaussians
batches     all such products of one geometry, screened and packed into vector lanes
boys        the Boys function
quartets    the formulas for two pairs, and for their derivatives
loops       the compiled loops over all pairs of pairs
repulsion   J, K and the gradient from a density matrix
mean_field  PySCF's SCF, with these in place of its own

`lanes` and `compiling` hold no chemistry. Everything is in atomic units.
"""
