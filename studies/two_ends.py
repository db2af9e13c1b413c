"""Search from the two ends of each of Zimmerman's reactions, and follow the saddle back down.

Each end is first turned and moved at random. `--neb` runs ASE's climbing-image band on the true
surface instead. It prints a CSV table. NAMES are such as Z072, and all of them by default.
Run: python studies/two_ends.py [--neb] [NAMES] > results/reference/studies/two_ends.csv
"""

import argparse
import zlib
from contextlib import suppress
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.mep import NEB
from ase.optimize import FIRE
from scipy.spatial.transform import Rotation

from saddlebench import find_saddle
from saddlebench.datasets import zimmerman
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.reaction.ase_view import SurfaceView
from saddlebench.reaction.band import first_bands
from saddlebench.reaction.ends import Ends
from saddlebench.search.counted import CountedSurface
from saddlebench.structures.structure import Structure

SURFACE = "hf/3-21g"
NEB_STAGES = ((False, 0.5, 60), (True, 0.05, 140))
"""Whether the top image climbs, ASE's fmax in eV/Å, and the most steps."""


def turned_ends(name: str, file: Path) -> list[Atoms]:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    reactant, _, product = ase.io.read(file, ":")
    return [
        Atoms(end.numbers, Rotation.random(None, rng).apply(end.positions) + rng.normal(0, 5, 3))
        for end in (reactant, product)
    ]


def by_search(reactant: Atoms, product: Atoms, out: Path | None) -> dict[str, object]:
    record = find_saddle(
        reactant,
        "dlgp",
        SURFACE,
        product=product,
        verify=True,
        connect=True,
        max_calls=100,
        out=out,
    )
    found = sorted(side.end.partition(",")[0] for side in record.descents)
    return {
        "status": record.status,
        "verdict": record.verdict,
        "matches_ends": record.matches_ends,
        "joins": found == ["product", "reactant"],
        "pes_calls": record.pes_calls,
        "prior_calls": record.prior_calls,
        "connect_calls": sum(side.calls for side in record.descents),
        "energy": f"{record.energy_saddle:.4f}",
    }


def by_neb(reactant: Atoms, product: Atoms) -> dict[str, object]:
    """The band starts from the same interpolation as ours. Each image keeps its own SCF."""
    ends = Ends.of(Structure.of(reactant), Structure.of(product))
    structure, spec = ends.reactant, SurfaceSpec.of(SURFACE)
    images = [structure.frame(positions) for positions in next(first_bands(ends)).images]
    surfaces = [CountedSurface(spec.open(structure), structure.space) for _ in images]
    for image, surface in zip(images, surfaces, strict=True):
        image.calc = SurfaceView(surface)
    neb = NEB(images, k=1.0, method="improvedtangent", remove_rotation_and_translation=True)
    converged = False
    with suppress(SurfaceError):
        for climb, fmax, steps in NEB_STAGES:
            neb.climb, converged = climb, False
            converged = FIRE(neb, logfile=None).run(fmax=fmax, steps=steps)
    top = max(surface.points()[-1].energy for surface in surfaces[1:-1])
    calls = sum(surface.calls for surface in surfaces)
    return {"converged": converged, "pes_calls": calls, "energy": f"{top:.4f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--neb", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder for the searches, to resume from")
    args = parser.parse_args()
    files = zimmerman.reaction_files()
    for index, name in enumerate(args.names or files):
        ends = turned_ends(name, files[name])
        result = by_neb(*ends) if args.neb else by_search(*ends, args.out and args.out / name)
        row = {"reaction": name, "atoms": len(ends[0])} | result
        if index == 0:
            print(",".join(row))
        print(",".join(map(str, row.values())), flush=True)


if __name__ == "__main__":
    main()
