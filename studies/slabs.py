"""True calls on small surface reactions: DLGP with each prior, beside OTGPD and ASE's dimer.

All start a fifth of the way from the top of one band towards the reactant, aimed along the band.
`emt` tries a prior that is wrong on purpose. `gpaw` needs GPAW, and the extra `sevennet`.
Rows that the table already has are kept.
Run: python studies/slabs.py emt
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms
from ase.mep import DimerControl, MinModeAtoms, MinModeTranslate
from ase.optimize import LBFGS
from slab_reactions import REACTIONS, Pair
from study_table import StudyTable

from saddlebench import Method, Start, Step, Surface, find_saddle
from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.calls.counted import CountedPrior
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.guesses.band import first_bands, relaxed
from saddlebench.methods.peers import SurfaceView
from saddlebench.reactions.ends import Ends
from saddlebench.structures.structure import Structure

SURFACES = {"emt": "emt", "gpaw": f"{Path(__file__).with_name('gpaw_pipe.py')}:PipedGpaw"}
GUESSED_ON = {"emt": "emt", "gpaw": "sevennet"}
MAX_CALLS = 150
RECORDED = ("status", "kind", "pes_calls", "prior_calls")


class AseDimer(Method):
    """ASE's dimer, under the harness's count and test of convergence."""

    name = "ase-dimer"

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        space = start.space
        atoms = Atoms(space.numbers, start.positions, cell=space.cell, pbc=space.pbc)
        atoms.set_constraint(FixAtoms(mask=space.fixed))
        atoms.calc = SurfaceView(surface)
        # At ASE's default of 10⁻⁴ Å, the curvature is lost in the noise of an SCF.
        with DimerControl(logfile=None, dimer_separation=0.01) as control:
            dimer = MinModeAtoms(atoms, control, eigenmodes=[start.direction], random_seed=0)
            for _ in MinModeTranslate(dimer, logfile=None).irun(fmax=1e-9, steps=MAX_CALLS):
                yield Step(atoms.get_positions(), dimer.get_eigenmode(), dimer.get_curvature())


def contenders(true: str) -> dict[str, tuple[Any, dict[str, Any]]]:
    """The wrong prior has one size of atom and one depth, whatever the elements."""
    wrong = LennardJones(sigma=2.0, epsilon=0.3, rc=5.0, smooth=True)
    prior, label = (wrong, "dlgp-wrong-prior") if true == "emt" else ("sevennet", "dlgp-sevennet")
    return {label: ("dlgp", {"prior": prior}), "otgpd": ("otgpd", {}), "ase-dimer": (AseDimer, {})}


def start_between(ends: Pair, low: str) -> tuple[Atoms, Floats]:
    structure = Structure.of(ends[0])
    surface = CountedPrior(low, SurfaceSpec.of(low).open(structure), structure.space)
    for end in ends:
        end.calc = SurfaceView(surface)
        LBFGS(end, logfile=None).run(fmax=0.02, steps=100)
    both = Ends.of(*map(Structure.of, ends))
    band = relaxed(both.reactant, next(first_bands(both)), surface)
    start = both.reactant.to_atoms()
    noise = np.random.default_rng(0).normal(0, 0.02, start.positions.shape)
    start.set_positions(0.8 * band.images[band.top] + 0.2 * start.positions + noise)
    return start, band.tangent(both)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surface", choices=SURFACES)
    parser.add_argument("--reaction", help="only those whose name starts with this")
    parser.add_argument("--out", type=Path, help="a folder for the searches, to resume from")
    parser.add_argument("--tables", type=Path, default=REFERENCE / "studies")
    args = parser.parse_args()
    table = StudyTable(args.tables / f"slabs_{args.surface}.csv", float_format="%.4f")
    for name, build in REACTIONS[args.surface].items():
        missing = {
            label: contender
            for label, contender in contenders(args.surface).items()
            if not table.find(reaction=name, method=label)
        }
        if not (missing and name.startswith(args.reaction or "")):
            continue
        start, direction = start_between(build(), GUESSED_ON[args.surface])
        for label, (method, parameters) in missing.items():
            record = find_saddle(
                start,
                method,
                SURFACES[args.surface],
                parameters=parameters,
                direction=direction,
                max_calls=MAX_CALLS,
                out=args.out and args.out / name / label,
            )
            row = {"reaction": name, "atoms": len(start), "method": label}
            row |= {key: getattr(record, key) for key in RECORDED}
            table.add(row | {"energy": record.energy_saddle})


if __name__ == "__main__":
    main()
