"""The optimal transport GP dimer: GPDimer's loop with every optional part switched on."""

from dataclasses import dataclass

from saddlebench.methods.displacement import Displacement
from saddlebench.methods.gp_dimer.dimer_parameters import GPDimerParameters
from saddlebench.methods.gpdimer import GPDimer


@dataclass(frozen=True)
class OTGPDParameters(GPDimerParameters):
    displacement: Displacement = "softest_mode"
    prior: str = "auto"
    emd_trust: bool = True
    adaptive_trust: bool = True
    farthest_subset: bool = True
    oscillation_detection: bool = True
    variance_barrier: bool = True
    rigid_projection: bool = True
    rotation_tolerance: float = 0.1
    fit_tolerance: float = 1e-2


class OTGPD(GPDimer):
    """GPDimer with an earth mover's trust radius, a farthest-point fit and a variance barrier."""

    name = "otgpd"
    Parameters = OTGPDParameters
