"""`FILE@N`, which names one frame of a file."""

import os
import re
from pathlib import Path

from saddlebench.errors import InputError


def split_frame(path: Path) -> tuple[Path, int | None]:
    """Return the file, and the frame if one is named. A file that really has this name wins."""
    match = re.fullmatch(r"(.+)@([+\d:-]+)", path.name, re.ASCII)
    if match is None or os.path.lexists(path):
        return path, None
    if not re.fullmatch(r"[+-]?\d{1,9}", match[2]):
        raise InputError(f"{path}: name one frame, as in {match[1]}@0 or {match[1]}@-1.")
    return path.parent / match[1], int(match[2])


def short_name(path: Path) -> str:
    """Return `scan_2` for `scan.xyz@2`, so that two frames do not share a folder."""
    file, index = split_frame(path)
    return file.stem if index is None else f"{file.stem}_{index}"
