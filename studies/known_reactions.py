"""Compute the saddles and minima from which the preset `rough` makes its starts.

The result is part of the package, so only a new reaction needs this. Known ones are kept.
Run: python studies/known_reactions.py
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import ase.io
import yaml
from ase import Atoms
from ase.build import molecule

from saddlebench import InputError, Step, find_saddle
from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import presets
from saddlebench.calls.counted import CountedSurface
from saddlebench.datasets import published_sets
from saddlebench.datasets.samples import BUILTIN_SURFACE as SURFACE
from saddlebench.datasets.samples import KNOWN_REACTIONS as KNOWN
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.geometry.space import superposed
from saddlebench.methods.descent import descend, first_moves
from saddlebench.reactions.ends import Ends
from saddlebench.structures.structure import Structure

LARGEST_SELLA_SYSTEM = 14  # atoms
RELAXED = 0.1  # eV/Å. A minimum only gives the direction in which a start is displaced.
# ASE's molecule, a dihedral, its angle near the saddle, and the atoms that turn.
CONFORMERS = {
    "butane": ("trans-butane", (0, 1, 2, 3), 5, [3, 5, 8, 9, 12, 13]),
    "butadiene": ("butadiene", (0, 1, 2, 3), 100, [3, 7, 8, 9]),
    "formic_acid": ("HCOOH", (2, 1, 0, 3), 95, [3]),
    "peroxide": ("H2O2", (2, 0, 1, 3), 5, [3]),
    "dimethylamine": ("C2H6NH", (2, 0, 1, 6), 178, [6]),
    "aziridine": ("CH2NHCH2", (2, 0, 1, 3), 178, [3]),
}


def guesses() -> Iterator[tuple[str, Structure, list[Floats]]]:
    """Yield a name, a guess of the saddle, and its two ends if they are published."""
    for name, (formula, dihedral, angle, turning) in CONFORMERS.items():
        atoms = molecule(formula)
        atoms.set_dihedral(*dihedral, angle, indices=turning)
        yield name, Structure.of(atoms), []
    tuning = yaml.safe_load(presets()["tuning"].read_text())["systems"]["names"]
    with tempfile.TemporaryDirectory() as scratch:
        for sample in published_sets.SellaSet({}).samples(Path(scratch)):
            if sample.name in tuning and len(start := sample.read()) <= LARGEST_SELLA_SYSTEM:
                yield sample.name, start, []
    try:
        for name, path in published_sets.reaction_files().items():
            reactant, saddle, product = ase.io.read(path, ":")
            start = Structure.of(Atoms(saddle.numbers, saddle.positions))
            yield name, start, [reactant.positions, product.positions]
    except InputError as absent:
        print(absent, file=sys.stderr)


def relaxed(structure: Structure, start: Floats, surface: str) -> Floats:
    with closing(SurfaceSpec.of(surface).open(structure)) as engine:
        *_, last = descend(structure, start, CountedSurface(engine, structure.space), RELAXED)
    return last.positions


def frames(name: str, guess: Structure, ends: list[Floats]) -> list[Atoms]:
    """Return one minimum, the saddle and the other minimum; nothing unless it is of first order."""
    published = Ends.of(*map(guess.moved_to, ends)) if ends else None
    for method in ("dlgp", "sella"):
        record = find_saddle(
            guess.to_atoms(), method, SURFACE, verify=True, fmax=0.005, max_calls=80
        )
        print(name, method, record.verdict, record.bonds_formed, "|", record.bonds_broken)
        if record.verdict == "first_order":
            assert record.atoms and record.mode is not None and record.curvature
            if not published or published.changed_by(
                Step(record.atoms.positions, record.mode, record.curvature)
            ):
                break
    else:
        return []
    top = record.atoms.positions
    saddle = guess.moved_to(top)
    if ends:
        minima = [relaxed(saddle, end, "gfn2") for end in ends]
    else:
        moves = first_moves(saddle.space, record.mode, record.curvature, seed=0)
        minima = [relaxed(saddle, top + move, SURFACE) for move in moves]
    first, second = (superposed(minimum, top) for minimum in minima)
    found = [Atoms(record.atoms.numbers, positions.round(4)) for positions in (first, top, second)]
    found[1].info = {
        "name": name,
        "multiplicity": guess.multiplicity,
        "saddle_ev": round(record.energy_saddle or 0, 4),
        "formed": record.bonds_formed or "none",
        "broken": record.bonds_broken or "none",
    }
    return found


if __name__ == "__main__":
    done = {frame.info.get("name") for frame in ase.io.read(KNOWN, ":")} if KNOWN.exists() else ()
    for name, guess, ends in guesses():
        if name not in done:
            ase.io.write(KNOWN, frames(name, guess, ends), format="extxyz", append=True)
