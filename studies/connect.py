"""The cost of --connect on the built-in reactions, and its minima against those of Sella's IRC.

"Without a model" is the plain minimiser that runs when there is no low-level method.
Run: python studies/connect.py > results/reference/studies/connect.csv
"""

from functools import partial

from ase import Atoms
from ase.optimize import BFGS

from saddlebench import find_saddle
from saddlebench.calls.counted import CountedSurface
from saddlebench.chemistry.bonds import bonded_pairs
from saddlebench.datasets.samples import BUILTIN_SHEET, BUILTIN_SURFACE, read_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.geometry.space import Space
from saddlebench.methods.descent import descend, first_moves
from saddlebench.methods.peers import SurfaceView
from saddlebench.methods.sella import import_library
from saddlebench.structures.structure import Structure

FMAX = 0.01  # eV/Å
energy = Atoms.get_potential_energy


def counted(saddle: Structure) -> CountedSurface:
    return CountedSurface(SurfaceSpec.of(BUILTIN_SURFACE).open(saddle), saddle.space)


def by_irc(
    saddle: Structure, direction: str, fmax: float = FMAX / 3
) -> tuple[Atoms, CountedSurface]:
    """Return the minimum, and the surface that has counted the calls."""
    atoms: Atoms = saddle.to_atoms()
    atoms.calc = SurfaceView(surface := counted(saddle))
    irc = import_library().IRC(atoms, logfile=None, dx=0.1, keep_going=True)
    irc.run(fmax=0.1, steps=40, direction=direction)
    atoms.rattle(0.03)  # Å. The path keeps a mirror plane, in which it may end on another saddle.
    BFGS(atoms, logfile=None, maxstep=0.1).run(fmax=fmax, steps=300)
    return atoms, surface


def mismatch(space: Space, pairs: list[tuple[Atoms, Atoms]]) -> tuple[int, float]:
    """Return how many pairs of minima differ in their bonds, and by how much in energy."""
    bonds = [[bonded_pairs(space, end.positions) for end in pair] for pair in pairs]
    gap = sum(abs(energy(own) - energy(other)) for own, other in pairs)
    return sum(own != other for own, other in bonds), gap


def main() -> None:
    print("Reaction,Calls,Without a model,IRC and BFGS,Same bonds,Our minima less theirs (eV)")
    for sample in read_samples(BUILTIN_SHEET):
        record = find_saddle(
            sample.read().to_atoms(), "dlgp", BUILTIN_SURFACE, connect=True, separate=False
        )
        saddle, plain = Structure.of(record.atoms), 0
        for move in first_moves(saddle.space, record.mode, record.curvature, 0):
            list(descend(saddle, saddle.positions + move, surface := counted(saddle), FMAX))
            plain += surface.calls
        ours = [side.path[-1] for side in record.descents]
        theirs, surfaces = zip(
            *(by_irc(saddle, way) for way in ("forward", "reverse")), strict=True
        )
        ways = [list(zip(ours, order, strict=True)) for order in (theirs, theirs[::-1])]
        pairs = min(ways, key=partial(mismatch, saddle.space))
        same = "no" if mismatch(saddle.space, pairs)[0] else "yes"
        gaps = " and ".join(f"{energy(own) - energy(other):z.3f}" for own, other in pairs)
        calls = (
            sum(side.calls for side in record.descents),
            plain,
            sum(one.calls for one in surfaces),
        )
        print(sample.name, *calls, same, gaps, sep=",", flush=True)


if __name__ == "__main__":
    main()
