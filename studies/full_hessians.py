"""Stationary points with their full Hessians, against which estimated_hessians.py measures.

Each is searched for by DLGP, and stored with the search's points. Stored ones are kept.
Run: python studies/full_hessians.py tuning results/hessians
"""

import argparse
import io
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import ase.io
import numpy as np
import yaml
from ase import Atoms
from ase.calculators.lj import LennardJones
from slab_reactions import REACTIONS
from slabs import start_between

from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import presets
from saddlebench.calls.counted import CountedPrior, CountedSurface
from saddlebench.calls.low_level import prior_candidates
from saddlebench.chemistry.vibrations import STEP
from saddlebench.contract import Point, Start
from saddlebench.datasets.download import locate
from saddlebench.datasets.published_sets import sella_samples
from saddlebench.datasets.samples import BUILTIN_SHEET, read_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import MethodError, OutOfCalls, SurfaceError
from saddlebench.files.writing import write_atomically
from saddlebench.geometry.space import unit
from saddlebench.methods.descent import first_moves
from saddlebench.methods.differences import difference_hessian
from saddlebench.methods.dlgp import DLGP
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.path import ModelPath

HF, DFT = "hf/3-21g", "b3lyp/6-31g*"
FMAX, MAX_CALLS = 0.01, 60
TUNING_SLABS = ("Au hop on Al(100)", "O hop on Pt(111)", "Vacancy in Ni")
TEST_SLABS = ("Pd hop on Ag(111)", "Cu hop on Cu(100)")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    start: Structure
    surface: str = HF
    direction: Floats | None = None
    minimum: bool = False
    """Whether the minimum on the forward side is stored too."""


def tuning() -> Iterator[Case]:
    """Nothing here is among the paper's 238 systems, or from BH9."""
    builtin = read_samples(BUILTIN_SHEET)
    yield from (Case(sample.name, sample.read(), minimum=True) for sample in builtin)
    names = yaml.safe_load(presets()["tuning"].read_text())["systems"]["names"]
    for sample in sella_samples(locate("sella_si")):
        if sample.name in names and len(start := sample.read()) <= 13:
            yield Case(sample.name, start)
    yield from _slabs(TUNING_SLABS)
    for index, path in enumerate(sorted(locate("rdb7").glob("*/ts*.xyz"))):
        if len(start := _read(path)) <= 12:
            yield Case(path.parent.name, start, minimum=index % 3 == 0)
        elif len(start) <= 17 and index % 2:
            yield Case(path.parent.name, start, "gfn2")
    for sample in builtin:
        if sample.name in ("hcn_isomerisation", "formaldehyde_elimination", "methane_abstraction"):
            yield Case(sample.name, sample.read(), DFT)


def bh9() -> Iterator[Case]:
    """Two slabs, the 40 smallest saddles of BH9, and the five smallest of them with DFT too."""
    starts = {path.stem[:-2]: _read(path, True) for path in sorted(locate("bh9").glob("*TS.xyz"))}
    names = sorted(starts, key=lambda name: len(starts[name]))
    yield from _slabs(TEST_SLABS)
    yield from (Case(name, starts[name]) for name in names[:40])
    yield from (Case(name, starts[name], DFT) for name in names[:5])


SETS = {function.__name__: function for function in (tuning, bh9)}


def _read(path: Path, states_charge: bool = False) -> Structure:
    atoms = ase.io.read(path, format="xyz")
    charge, multiplicity = path.read_text().splitlines()[1].split() if states_charge else (0, 1)
    return Structure.of(atoms, charge=int(charge), multiplicity=int(multiplicity))


def _slabs(names: tuple[str, ...]) -> Iterator[Case]:
    for name in names:
        start, direction = start_between(REACTIONS["emt"][name](), "emt")
        yield Case(name.replace(" ", "_"), Structure.of(start), "emt", unit(direction))


def low_level(structure: Structure, surface: str) -> CountedPrior:
    """On EMT it is wrong on purpose, as in slabs.py."""
    wrong = LennardJones(sigma=2.0, epsilon=0.3, rc=5.0, smooth=True)
    wanted = wrong if surface == "emt" else "auto"
    spec = prior_candidates(wanted, SurfaceSpec.of(surface), structure)[0]
    return CountedPrior(spec.label, spec.open(structure), structure.space)


@dataclass(frozen=True, eq=False)
class Stored:
    name: str
    surface: str
    structure: Structure
    """At the stationary point."""
    known: list[Point]
    """The true points on the way, with the stationary one last."""
    mode: Floats | None
    """The method's. None at a minimum."""
    hessian: Floats
    """(3N, 3N)"""
    scf_state: bytes
    hessian_seconds: float

    def save(self, path: Path) -> None:
        text, content = io.StringIO(), io.BytesIO()
        ase.io.write(text, self.structure.to_atoms(), format="json")
        np.savez(
            content,
            words=[self.name, self.surface, text.getvalue()],
            state=[self.structure.charge, self.structure.multiplicity],
            positions=[point.positions for point in self.known],
            energies=[point.energy for point in self.known],
            gradients=[point.gradient for point in self.known],
            mode=[] if self.mode is None else self.mode,
            hessian=self.hessian,
            scf_state=np.frombuffer(self.scf_state, np.uint8),
            seconds=self.hessian_seconds,
        )
        write_atomically(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Stored":
        file = np.load(path)
        (name, surface, text), (charge, multiplicity) = file["words"].tolist(), file["state"]
        atoms: Atoms = ase.io.read(io.StringIO(text), format="json")
        return cls(
            name,
            surface,
            Structure.of(atoms, charge=int(charge), multiplicity=int(multiplicity)),
            list(map(Point, file["positions"], file["energies"].tolist(), file["gradients"])),
            file["mode"] if file["mode"].size else None,
            file["hessian"],
            file["scf_state"].tobytes(),
            float(file["seconds"]),
        )


def stationary_points(case: Case) -> Iterator[Stored]:
    structure, space = case.start, case.start.space
    with closing(SurfaceSpec.of(case.surface).open(structure)) as engine:

        def stored(name: str, known: list[Point], mode: Floats | None) -> Stored:
            positions, state, began = known[-1].positions, engine.state(), time.process_time()
            if (hessian := engine.hessian(positions)) is None:
                basis, counted = space.internal_basis(positions), CountedSurface(engine, space)
                hessian = basis @ difference_hessian(counted, positions, basis, STEP) @ basis.T
            seconds, there = time.process_time() - began, structure.moved_to(positions)
            return Stored(name, case.surface, there, known, mode, hessian, state or b"", seconds)

        surface = CountedSurface(engine, space, max_calls=MAX_CALLS)
        surface.prior = prior = low_level(structure, case.surface)
        start = Start(structure.positions, space, case.direction, np.random.default_rng(0))
        for step in DLGP().search(start, surface):
            if (top := surface(step.positions)).force_norm < FMAX and step.curvature < 0:
                break
        else:
            raise OutOfCalls
        known = [*surface.points(), top]
        yield stored(case.name, known, step.mode)
        if case.minimum:
            path = ModelPath(space, structure.atoms.get_masses(), known, step.mode, prior)
            move = first_moves(space, step.mode, step.curvature, 0)[1]
            steps = path.descend(move, CountedSurface(engine, space, max_calls=MAX_CALLS), FMAX)
            known = [step.point for step in steps if step.is_true]
            if known[-1].force_norm < FMAX:
                yield stored(f"{case.name}_minimum", known, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, help="only so many of the set")
    parser.add_argument("--skip", type=int, default=0, help="and not so many of its first")
    args = parser.parse_args()
    folder = args.folder / args.set
    folder.mkdir(parents=True, exist_ok=True)
    for case in islice(SETS[args.set](), args.skip, args.first):
        level = case.surface.split("/")[0]
        if not (outcome := folder / f"{case.name}-{level}.txt").exists():
            try:
                for point in stationary_points(case):
                    point.save(folder / f"{point.name}-{level}.npz")
                text = "stored"
            except (MethodError, OutOfCalls, SurfaceError) as error:
                text = f"not converged ({error!r})"
            outcome.write_text(f"{text}\n")
            print(case.name, case.surface, text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
