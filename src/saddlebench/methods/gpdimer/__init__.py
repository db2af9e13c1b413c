"""GPDimer and OTGPD: the dimer on a Gaussian process, which one call per relaxation improves."""
