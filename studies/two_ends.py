"""Get from the two ends of each of Zimmerman's reactions to a saddle. It prints a CSV table.

`search` turns and moves each end at random, searches, and follows the saddle back down.
`published` does the same from the published saddle, to show if that joins the ends at our level.
`neb` runs ASE's climbing-image band on the true surface.
Run: python studies/two_ends.py WAY [NAMES] > results/reference/studies/two_ends_WAY.csv
"""

import argparse
import zlib
from contextlib import suppress
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.mep import NEB
from ase.optimize import LBFGS
from scipy.spatial.transform import Rotation

from saddlebench import Record, find_saddle
from saddlebench.datasets import zimmerman
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.guesses.ends import Ends, are_both_ends
from saddlebench.methods.ase_view import SurfaceView
from saddlebench.search.counted import CountedSurface
from saddlebench.structures.structure import Structure
from saddlebench.tasks.two_ends import guess_between

SURFACE = "hf/3-21g"
MAX_CALLS = 100
NEB_STEPS = 200
NEB_FMAX = 0.05  # eV/Å, on any atom

Row = dict[str, object]


def turned(name: str, file: Path) -> list[Atoms]:
    """Return the reactant, the product and the published saddle."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    reactant, saddle, product = ase.io.read(file, ":")
    return [
        Atoms(one.numbers, Rotation.random(None, rng).apply(one.positions) + rng.normal(0, 5, 3))
        for one in (reactant, product, saddle)
    ]


def outcome(record: Record, ends: Ends) -> Row:
    reached = [ends.which_end(side.path[-1].positions) for side in record.descents]
    return {
        "status": record.status,
        "joins": are_both_ends(reached),
        "pes_calls": record.pes_calls,
        "energy": f"{record.energy_saddle:.4f}",
    }


def by_search(ends: Ends, reactant: Atoms, product: Atoms, out: Path | None) -> Row:
    record = find_saddle(
        reactant,
        "dlgp",
        SURFACE,
        product=product,
        verify=True,
        connect=True,
        max_calls=MAX_CALLS,
        out=out,
    )
    return outcome(record, ends) | {
        "verdict": record.verdict,
        "matches_ends": record.matches_ends,
        "model_doubts": "does not join" in record.message,
        "prior_calls": record.prior_calls,
        "connect_calls": sum(side.calls for side in record.descents),
    }


def from_published(ends: Ends, saddle: Atoms, out: Path | None) -> Row:
    record = find_saddle(saddle, "dlgp", SURFACE, connect=True, max_calls=MAX_CALLS, out=out)
    return outcome(record, ends)


def by_neb(ends: Ends) -> Row:
    """It starts from our band on the cheap surface, and only its top has to come to rest."""
    structure, spec = ends.reactant, SurfaceSpec.of(SURFACE)
    band = guess_between(ends, "auto", spec, None).band
    images = [structure.frame(positions) for positions in band.images]
    surfaces = [CountedSurface(spec.open(structure), structure.space) for _ in images]
    for image, surface in zip(images, surfaces, strict=True):  # each keeps its own SCF
        image.calc = SurfaceView(surface)
    neb = NEB(images, k=1.0, climb=True, method="improvedtangent")
    energy, converged = np.nan, False
    with suppress(SurfaceError):
        for _ in LBFGS(neb, logfile=None, maxstep=0.1).irun(fmax=0, steps=NEB_STEPS):
            top = max(images[1:-1], key=Atoms.get_potential_energy)
            energy = top.get_potential_energy()
            if converged := np.linalg.norm(top.get_forces(), axis=1).max() < NEB_FMAX:
                break
    calls = sum(surface.calls for surface in surfaces)
    return {"converged": converged, "pes_calls": calls, "energy": f"{energy:.4f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("way", choices=("search", "published", "neb"))
    parser.add_argument("names", nargs="*", help="such as Z072; all of them by default")
    parser.add_argument("--out", type=Path, help="a folder for the searches, to resume from")
    args = parser.parse_args()
    files = zimmerman.reaction_files()
    for index, name in enumerate(args.names or files):
        reactant, product, saddle = turned(name, files[name])
        ends = Ends.of(Structure.of(reactant), Structure.of(product))
        out = args.out and args.out / args.way / name
        if args.way == "search":
            result = by_search(ends, reactant, product, out)
        else:
            result = by_neb(ends) if args.way == "neb" else from_published(ends, saddle, out)
        row = {"reaction": name, "atoms": len(reactant)} | result
        if index == 0:
            print(",".join(row))
        print(",".join(map(str, row.values())), flush=True)


if __name__ == "__main__":
    main()
