"""The 500 starts of Hermes, Sargsyan, Najm and Zádor, doi:10.1021/acs.jctc.2c00395."""

import io
import re
import zipfile
from pathlib import Path

from saddlebench.datasets.download import DOWNLOADS, OTGPD_REPOSITORY, check_checksum, locate
from saddlebench.datasets.samples import Sample
from saddlebench.errors import InputError

URL = f"{OTGPD_REPOSITORY}/data/sella_si_data.zip"
SHA256 = "ff51e679bc5499dfce73e59e5f90872a7f14dbfa66bf80762bb3efe739a0f00c"
ARCHIVE = DOWNLOADS / "sella_si_data.zip"

_FOLDER = "sella_si"
_MULTIPLICITIES = {"singlets": 1, "doublets": 2}
_MEMBER = re.compile(rf"(?:.*/)?{_FOLDER}/((?:singlets|doublets)/[0-9]+\.xyz)")


def locate_set(data_dir: str | None) -> Path:
    """Return the unpacked set if there is one, else its archive, which may need downloading."""
    folder = locate(_FOLDER, data_dir)
    return folder if folder.is_dir() else locate(ARCHIVE.name, data_dir)


def samples(data_dir: str | None, scratch: Path, sha256: str = SHA256) -> list[Sample]:
    """Return the set from its folder, or from its archive by way of `scratch`."""
    location = locate_set(data_dir)
    if not location.is_dir():
        unpack(location, sha256, scratch)
    return sella_samples(location if location.is_dir() else scratch)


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
