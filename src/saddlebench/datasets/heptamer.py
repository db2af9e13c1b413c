"""59 moves of a seven-atom island on Pt(111), from OptBench, doi:10.1021/ct5008718."""

from pathlib import Path

from saddlebench.datasets.download import check_checksum, locate
from saddlebench.datasets.samples import Sample

URL = (
    "https://raw.githubusercontent.com/HaoZeke/nebmmf_repro/"
    "e73842b92f01b06243e28647e6c1da8ca09d40c9/case_studies/optbench/resources/pt-island-con"
)
FOLDER = "pt_heptamer"


def checksums() -> dict[str, str]:
    """Return each file's SHA-256 by its name, the reactant first."""
    lines = Path(__file__).with_suffix(".sha256").read_text(encoding="utf-8").splitlines()
    return {name: sha256 for sha256, name in map(str.split, lines)}


def files(data_dir: str | None) -> list[Path]:
    """Return where the files are, or will be once downloaded."""
    return [locate(f"{FOLDER}/{name}", data_dir) for name in checksums()]


def samples(data_dir: str | None) -> list[Sample]:
    """`product_7.con` is the process P07. Files that were copied by hand are checked too."""
    reactant, *products = paths = files(data_dir)
    for path, sha256 in zip(paths, checksums().values(), strict=True):
        check_checksum(path.read_bytes(), sha256, path)
    return [Sample(f"P{at:02}", reactant, product=path) for at, path in enumerate(products)]
