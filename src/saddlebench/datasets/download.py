"""Other people's data: taken from a local folder, or downloaded and checked."""

import hashlib
import http.client
import os
import urllib.request
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically

DOWNLOADS = Path("resources")
"""Where downloads go, below the working directory. It has the layout of a data folder."""

OTGPD_REPOSITORY = (
    "https://raw.githubusercontent.com/TheochemUI/otgpd_repro/"
    "360010e90bfededc5f6b413b391c310bb1c33f9a"
)
_TIMEOUT_S = 60
_MAX_BYTES = 200_000_000


def locate(relative: str, data_dir: str | Path | None = None) -> Path:
    """Return where a file such as `published/data_otgp.csv` is, or will be once downloaded.

    It is sought in the folder that the config's `data_dir` names, or else SADDLEBENCH_DATA.
    """
    if named := data_dir or os.environ.get("SADDLEBENCH_DATA"):
        folder = Path(named).expanduser()
        if not folder.is_dir():
            setting = "data_dir" if data_dir else "SADDLEBENCH_DATA"
            raise InputError(f"{setting} names {folder}, which is not a folder.")
        if (folder / relative).exists():
            return folder / relative
    return DOWNLOADS / relative


def checksums(folder: str) -> dict[str, str]:
    """Return the SHA-256 of each file of a data set, by its path in that set's folder."""
    listed = Path(__file__).with_name(f"{folder}.sha256").read_text(encoding="utf-8")
    return {name: sha256 for sha256, name in map(str.split, listed.splitlines())}


def fetch(url: str, sha256: str, destination: str | Path) -> None:
    """Download `url`. `destination` appears only if the checksum matches."""
    destination = Path(destination)
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
            content = response.read(_MAX_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as problem:
        raise InputError(
            f"Could not download {url} ({problem}). Fetch it on another machine and save it as "
            f"{destination.absolute()}, or name a folder that holds the data set "
            "with data_dir in the config or with SADDLEBENCH_DATA."
        ) from None
    check_checksum(content, sha256, url)
    write_atomically(destination, content)


def check_checksum(content: bytes, sha256: str, origin: str | Path) -> None:
    found = hashlib.sha256(content).hexdigest()
    if found != sha256.lower():
        raise InputError(f"{origin} has the SHA-256 checksum {found}, not the expected {sha256}.")
