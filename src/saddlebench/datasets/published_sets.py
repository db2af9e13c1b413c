"""Other people's sets of structures, as sources of systems. They are downloaded or supplied."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import ClassVar

from saddlebench.datasets.download import OTGPD_REPOSITORY, check_checksum, checksums, locate
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import Download, Source, content_of
from saddlebench.errors import InputError

SELLA_URL = f"{OTGPD_REPOSITORY}/data/sella_si_data.zip"
SHA256 = "ff51e679bc5499dfce73e59e5f90872a7f14dbfa66bf80762bb3efe739a0f00c"

_ARCHIVE = "sella_si_data.zip"
_FOLDER = "sella_si"
_MULTIPLICITIES = {"singlets": 1, "doublets": 2}
_MEMBER = re.compile(rf"(?:.*/)?{_FOLDER}/((?:singlets|doublets)/[0-9]+\.xyz)")

REACTANT, SADDLE, PRODUCT = range(3)
"""The frames of each file."""


class SellaSet(Source):
    """The 500 starts of Hermes, Sargsyan, Najm and Zádor, doi:10.1021/acs.jctc.2c00395."""

    @property
    def _folder(self) -> Path:
        return locate(_FOLDER, self.data_dir)

    def downloads(self) -> list[Download]:
        """Return the archive, unless the set is there unpacked."""
        archive = locate(_ARCHIVE, self.data_dir)
        origin = {"url": SELLA_URL, "sha256": SHA256} | self.config.get("sella_archive", {})
        return [] if self._folder.is_dir() else [Download(archive, **origin)]

    def samples(self, scratch: Path) -> list[Sample]:
        for archive in self.downloads():
            unpack(archive.path, archive.sha256, scratch)
        return sella_samples(self._folder if self._folder.is_dir() else scratch)

    def content(self) -> bytes:
        return content_of(sella_samples(self._folder)) if self._folder.is_dir() else b""


def unpack(archive: Path, sha256: str, folder: Path) -> None:
    """Extract the geometries alone. The checksum is tested again for an archive copied by hand."""
    content = archive.read_bytes()
    check_checksum(content, sha256, archive)
    with zipfile.ZipFile(io.BytesIO(content)) as members:
        for name in members.namelist():
            if match := _MEMBER.fullmatch(name):
                target = folder / match[1]
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(members.read(name))


def sella_samples(folder: Path) -> list[Sample]:
    """`doublets/136.xyz` is the system D136, and `singlets/242.xyz` is S242."""
    samples = [
        Sample(f"{spin[0].upper()}{path.stem}", path, charge=0, multiplicity=multiplicity)
        for spin, multiplicity in _MULTIPLICITIES.items()
        for path in sorted((folder / spin).glob("[0-9]*.xyz"))
    ]
    if not samples:
        raise InputError(f"{folder} holds neither singlets/*.xyz nor doublets/*.xyz.")
    return samples


class _ListedFiles(Source):
    """A set whose files are downloaded one by one. `FOLDER.sha256` lists them."""

    folder: ClassVar[str]
    url: ClassVar[str]

    def files(self) -> dict[str, Download]:
        files = {}
        for name, sha256 in checksums(self.folder).items():
            path = locate(f"{self.folder}/{name}", self.data_dir)
            files[name] = Download(path, f"{self.url}/{name}", sha256)
        return files

    def downloads(self) -> list[Download]:
        return list(self.files().values())

    def check_downloads(self) -> None:
        """Test the checksums again, since the files may have been copied by hand."""
        for file in self.downloads():
            check_checksum(file.path.read_bytes(), file.sha256, file.path)


class Heptamer(_ListedFiles):
    """59 moves of a seven-atom island on Pt(111), from OptBench, doi:10.1021/ct5008718."""

    folder = "pt_heptamer"
    url = (
        "https://raw.githubusercontent.com/HaoZeke/nebmmf_repro/"
        "e73842b92f01b06243e28647e6c1da8ca09d40c9/case_studies/optbench/resources/pt-island-con"
    )

    def samples(self, scratch: Path) -> list[Sample]:
        """Return the processes. `product_7.con` is P07, and all start from the first file."""
        self.check_downloads()
        reactant, *products = (file.path for file in self.downloads())
        return [Sample(f"P{at:02}", reactant, product=path) for at, path in enumerate(products)]


class Zimmerman(Source):
    """Thirty reactions of Zimmerman, doi:10.1021/ct400319w, which the user supplies.

    Their two ends are each turned and moved at random, as people's files are.
    """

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


class ZimmermanXtb(_ListedFiles):
    """23 more of Zimmerman's reactions, optimised on xTB. `12_zm_xtb.trj` is X12."""

    folder = "zimmerman_xtb"
    url = (
        "https://raw.githubusercontent.com/eljost/pysisyphus/"
        "a4ce10dd6d7fdcb3d813f1c730eb365d29041999/pysisyphus/geom_library/zimmerman_xtb"
    )

    def published_saddle(self, name: str) -> Path:
        return self._frame(name, SADDLE)

    def samples(self, scratch: Path) -> list[Sample]:
        self.check_downloads()
        return [
            Sample(name, self._frame(name, REACTANT), product=self._frame(name, PRODUCT))
            for name in (f"X{file[:2]}" for file in self.files())
        ]

    def _frame(self, name: str, frame: int) -> Path:
        return Path(f"{self.files()[f'{name[1:]}_zm_xtb.trj'].path}@{frame}")


class MOBH35(_ListedFiles):
    """Ten organometallic reactions of Iron and Janes, doi:10.1021/acs.jpca.9b01546."""

    folder = "mobh35"
    url = (
        "https://raw.githubusercontent.com/JiashuLiang/GSCDB/"
        "c6da4d8dbcd19a468c7006e006f7e344d3102959/xyz_files"
    )

    def published_saddle(self, name: str) -> Path:
        return self.files()[f"{name}_ts.xyz"].path

    def samples(self, scratch: Path) -> list[Sample]:
        self.check_downloads()
        files = self.files()
        return [
            Sample(name, files[f"{name}_start.xyz"].path, product=files[f"{name}_end.xyz"].path)
            for name in sorted({file.rpartition("_")[0] for file in files})
        ]


class Cheula(Source):
    """Molecules that split on a metal, of Cheula and others, arXiv:2603.24482. Cu is for tuning."""

    metals: ClassVar[tuple[str, ...]] = ("Cu",)

    def downloads(self) -> list[Download]:
        url = (
            "https://raw.githubusercontent.com/raffaelecheula/arkimede/"
            "3024e6800abf168e72246e576f35264569c14371/examples/00_databases/SAA_DFT_reactions.db"
        )
        sha256 = "8336029f45d7c15ddee251b4af06d6b47b9bcd02553e236405481a4ee48901bc"
        return [Download(locate("cheula/SAA_DFT_reactions.db", self.data_dir), url, sha256)]

    def samples(self, scratch: Path) -> list[Sample]:
        """`Cu(111)_OH*_to_O*+H*_…` is the system `Cu111_OH_to_O+H_…`."""
        import ase.db

        ends: dict[str, dict[str, Path]] = {}
        for row in ase.db.connect(self.downloads()[0].path, use_lock_file=False).select():
            if row.surface.startswith(self.metals):
                name, atoms = re.sub(r"[()*]", "", row.name), row.toatoms()
                ends.setdefault(name, {})[row.image] = file = scratch / f"{name}-{row.image}.xyz"
                atoms.calc = None
                atoms.write(file)
        return [Sample(name, own["IS"], product=own["FS"]) for name, own in ends.items()]


class CheulaSetAside(Cheula):
    metals = ("Pd", "Au")


class _HalvedReactions(_ListedFiles):
    """Reactions as separate molecules. By name, every second one is set aside from tuning."""

    half: ClassVar[int] = 0
    file_names: ClassVar[str]
    """A pattern with the `name` of the reaction, and the `role` R, TS or P."""

    def downloads(self) -> list[Download]:
        return [file for files in self.reactions().values() for _, file in files]

    def reactions(self) -> dict[str, list[tuple[str, Download]]]:
        """Return each reaction's files, with their roles."""
        found: dict[str, list[tuple[str, Download]]] = {}
        for name, file in self.files().items():
            parts = re.fullmatch(self.file_names, name)
            assert parts is not None
            found.setdefault(parts["name"], []).append((parts["role"].upper(), file))
        return {name: found[name] for name in sorted(found)[self.half :: 2]}

    def published_saddle(self, name: str) -> Path:
        return next(file.path for role, file in self.reactions()[name] if role == "TS")

    def samples(self, scratch: Path) -> list[Sample]:
        self.check_downloads()
        samples = []
        for name, files in self.reactions().items():
            (reactant, *more), (product, *others) = (
                self._molecules([file.path for role, file in files if role == side], scratch)
                for side in "RP"
            )
            sides = {"more_reactants": tuple(more), "more_products": tuple(others)}
            samples.append(Sample(name, reactant, product=product, **sides))  # type: ignore[arg-type]
        return samples

    def _molecules(self, files: list[Path], scratch: Path) -> list[Path]:
        """Return a file for each molecule of one side."""
        return files


class BH9(_HalvedReactions):
    """98 reactions of up to 26 atoms, of Prasad and others, doi:10.1021/acs.jctc.1c00694."""

    folder = "bh9"
    url = (
        "https://raw.githubusercontent.com/aoterodelaroza/refdata/"
        "f96148aa1739077c55b394b4c9d7e4f42f65dce0/20_bh9"
    )
    file_names = r"(?P<name>BH9_\d+_\d+)(?P<role>R|TS|P)\d?\.xyz"


class RDB7(_HalvedReactions):
    """60 reactions of Spiekermann, Pattanaik and Green, doi:10.1038/s41597-022-01529-6."""

    folder = "rdb7"
    url = (
        "https://raw.githubusercontent.com/heid-lab/reaction_database/"
        "d99af015d304fe5368ebd45c763caf49b28a8fd3/data/rdb7/geometries/forward"
    )
    file_names = r"(?P<name>rxn\d+)/(?P<role>r|ts|p)\d+\.xyz"

    def _molecules(self, files: list[Path], scratch: Path) -> list[Path]:
        """Split an end and shuffle its atoms, since both ends lie on one path, in one order."""
        import ase.io
        import numpy as np

        from saddlebench.chemistry.bonds import piece_labels
        from saddlebench.structures.structure import Structure

        end = next(ase.io.iread(files[0], format="xyz"))
        rng = np.random.default_rng(zlib.crc32(files[0].name.encode()))
        labels, paths = piece_labels(Structure.of(end).space, end.positions), []
        for label in np.unique(labels):
            paths.append(scratch / f"{files[0].stem}-{label}.xyz")
            end[rng.permutation(np.flatnonzero(labels == label))].write(paths[-1])
        return paths


class BH9SetAside(BH9):
    half = 1


class RDB7SetAside(RDB7):
    half = 1
