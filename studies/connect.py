"""The cost of --connect on the built-in reactions, and its minima against those of Sella's IRC.

"Without a model" is the plain minimiser that runs when there is no cheap surface.
Run: python studies/connect.py > results/reference/studies/connect.csv
"""

from ase import Atoms
from ase.optimize import BFGS

from saddlebench import find_saddle
from saddlebench.datasets.samples import BUILTIN_SHEET, BUILTIN_SURFACE, read_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.methods.sella import import_library
from saddlebench.reaction.ase_view import SurfaceView
from saddlebench.reaction.descent import descend, first_moves
from saddlebench.search.counted import CountedSurface
from saddlebench.structures.structure import Structure

FMAX = 0.01  # eV/Å


def counted(saddle: Structure) -> CountedSurface:
    return CountedSurface(SurfaceSpec.of(BUILTIN_SURFACE).open(saddle), saddle.space)


def by_irc(saddle: Structure, direction: str) -> tuple[float, int]:
    """Return the minimum's energy and the calls."""
    atoms: Atoms = saddle.to_atoms()
    atoms.calc = SurfaceView(surface := counted(saddle))
    irc = import_library().IRC(atoms, logfile=None, dx=0.1, keep_going=True)
    irc.run(fmax=0.1, steps=40, direction=direction)
    BFGS(atoms, logfile=None, maxstep=0.1).run(fmax=FMAX / 3, steps=300)
    return atoms.get_potential_energy(), surface.calls


def main() -> None:
    print("Reaction,Calls,Without a model,IRC and BFGS,Largest difference of the minima (eV)")
    for sample in read_samples(BUILTIN_SHEET):
        record = find_saddle(sample.read().to_atoms(), "dlgp", BUILTIN_SURFACE, connect=True)
        saddle, plain = Structure.of(record.atoms), 0
        for move in first_moves(saddle.space, record.mode, record.curvature, 0):
            list(descend(saddle, saddle.positions + move, surface := counted(saddle), FMAX))
            plain += surface.calls
        theirs = sorted(by_irc(saddle, direction) for direction in ("forward", "reverse"))
        ours = sorted(side.energy for side in record.descents)
        gap = max(abs(own - other) for own, (other, _) in zip(ours, theirs, strict=True))
        calls = sum(side.calls for side in record.descents), plain, sum(n for _, n in theirs)
        print(sample.name, *calls, f"{gap:.4f}", sep=",", flush=True)


if __name__ == "__main__":
    main()
