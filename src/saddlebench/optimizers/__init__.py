"""Every method as an ASE optimizer."""

from saddlebench.optimizers.ase_optimizer import SaddleOptimizer


class Dimer(SaddleOptimizer):
    """The dimer method at the target level."""

    method = "dimer"


class GPDimer(SaddleOptimizer):
    """The dimer method on a Gaussian process."""

    method = "gpdimer"


class OTGPD(SaddleOptimizer):
    """The optimal transport GP dimer."""

    method = "otgpd"


class DLGP(SaddleOptimizer):
    """A Gaussian process on top of a low-level method."""

    method = "dlgp"


class Sella(SaddleOptimizer):
    """The Sella package, counted and judged like the others."""

    method = "sella"
