"""A method that owns its loop: ASE's dimer."""

from ase.mep import DimerControl, MinModeAtoms, MinModeTranslate
from numpy.linalg import norm

from saddlebench import OwnLoop, Step


class AseDimer(OwnLoop):
    """The dimer of ASE, with conjugate-gradient translation."""

    name = "ase-dimer"

    def run(self, start, surface, report):
        mode = start.direction
        if mode is None:
            mode = start.space.masked(start.rng.normal(size=start.positions.shape))
        control = DimerControl(dimer_separation=0.005, max_num_rot=10, logfile=None)
        dimer = MinModeAtoms(self.atoms(start, surface), control, eigenmodes=[mode / norm(mode)])

        def after_each_step():
            report(Step(dimer.get_positions(), dimer.get_eigenmode(), dimer.get_curvature()))

        optimizer = MinModeTranslate(dimer, logfile=None)
        optimizer.attach(after_each_step)
        optimizer.run(fmax=0.0, steps=1000)  # the driver tests convergence
