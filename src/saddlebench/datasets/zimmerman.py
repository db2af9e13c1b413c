"""Thirty reactions of Zimmerman, doi:10.1021/ct400319w, which the user supplies."""

from pathlib import Path

from saddlebench.datasets.download import locate
from saddlebench.errors import InputError

REACTANT, SADDLE, PRODUCT = range(3)
"""The frames of each file."""


def reaction_files() -> dict[str, Path]:
    """`zimmerman/072.xyz` in the data folder is the reaction Z072."""
    files = {f"Z{path.stem}": path for path in sorted(locate("zimmerman").glob("*.xyz"))}
    if not files:
        raise InputError(
            "SADDLEBENCH_DATA must name a folder with zimmerman/NNN.xyz, "
            "each holding a reactant, a saddle and a product."
        )
    return files
