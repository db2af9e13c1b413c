"""Thirty reactions of Zimmerman, doi:10.1021/ct400319w, which the user supplies."""

import zlib
from pathlib import Path

from saddlebench.datasets.download import locate
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import Source
from saddlebench.errors import InputError

REACTANT, SADDLE, PRODUCT = range(3)
"""The frames of each file."""


class Zimmerman(Source):
    """From their two ends, each turned and moved at random, as people's files are."""

    def samples(self, scratch: Path) -> list[Sample]:
        import ase.io
        import numpy as np
        from scipy.spatial.transform import Rotation

        samples = []
        for name, file in reaction_files(self.data_dir).items():
            rng, paths = np.random.default_rng(zlib.crc32(name.encode())), []
            for frame in (REACTANT, PRODUCT):
                end = list(ase.io.iread(file))[frame]
                turned = Rotation.random(None, rng).apply(end.positions) + rng.normal(0, 5, 3)
                paths.append(scratch / f"{name}-{frame}.xyz")
                ase.Atoms(end.numbers, turned).write(paths[-1])
            samples.append(Sample(name, paths[0], product=paths[1]))
        return samples

    def content(self) -> bytes:
        return b"".join(map(Path.read_bytes, reaction_files(self.data_dir).values()))

    def check(self) -> None:
        reaction_files(self.data_dir)


def reaction_files(data_dir: str | None = None) -> dict[str, Path]:
    """`zimmerman/072.xyz` in the data folder is the reaction Z072."""
    paths = sorted(locate("zimmerman", data_dir).glob("*.xyz"))
    files = {f"Z{path.stem}": path for path in paths}
    if not files:
        raise InputError(
            "data_dir or SADDLEBENCH_DATA must name a folder with zimmerman/NNN.xyz, "
            "each holding a reactant, a saddle and a product."
        )
    return files
