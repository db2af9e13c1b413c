"""59 moves of a seven-atom island on Pt(111), from OptBench, doi:10.1021/ct5008718."""

from pathlib import Path

from saddlebench.datasets.download import check_checksum, locate
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import Download, Source

URL = (
    "https://raw.githubusercontent.com/HaoZeke/nebmmf_repro/"
    "e73842b92f01b06243e28647e6c1da8ca09d40c9/case_studies/optbench/resources/pt-island-con"
)


class Heptamer(Source):
    def downloads(self) -> list[Download]:
        """The reactant comes first."""
        lines = Path(__file__).with_suffix(".sha256").read_text(encoding="utf-8").splitlines()
        return [
            Download(locate(f"pt_heptamer/{name}", self.data_dir), f"{URL}/{name}", sha256)
            for sha256, name in map(str.split, lines)
        ]

    def samples(self, scratch: Path) -> list[Sample]:
        """`product_7.con` is the process P07. Files that were copied by hand are checked too."""
        reactant, *products = files = self.downloads()
        for file in files:
            check_checksum(file.path.read_bytes(), file.sha256, file.path)
        return [
            Sample(f"P{at:02}", reactant.path, product=file.path)
            for at, file in enumerate(products)
        ]
