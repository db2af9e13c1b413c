"""The 500 starts of Hermes, Sargsyan, Najm and Zádor, doi:10.1021/acs.jctc.2c00395."""

import io
import re
import zipfile
from pathlib import Path

from saddlebench.datasets.download import OTGPD_REPOSITORY, check_checksum, locate
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import Download, Source, content_of
from saddlebench.errors import InputError

URL = f"{OTGPD_REPOSITORY}/data/sella_si_data.zip"
SHA256 = "ff51e679bc5499dfce73e59e5f90872a7f14dbfa66bf80762bb3efe739a0f00c"

_ARCHIVE = "sella_si_data.zip"
_FOLDER = "sella_si"
_MULTIPLICITIES = {"singlets": 1, "doublets": 2}
_MEMBER = re.compile(rf"(?:.*/)?{_FOLDER}/((?:singlets|doublets)/[0-9]+\.xyz)")


class SellaSet(Source):
    @property
    def _folder(self) -> Path:
        return locate(_FOLDER, self.data_dir)

    def downloads(self) -> list[Download]:
        """The archive, unless the set is there unpacked."""
        archive = locate(_ARCHIVE, self.data_dir)
        origin = {"url": URL, "sha256": SHA256} | self.config.get("sella_archive", {})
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
