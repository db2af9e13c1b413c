"""Reading a structure from any file that ASE knows."""

import logging
import tempfile
from pathlib import Path

from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.files.text import read_bytes, read_text
from saddlebench.structures.checks import looks_like_bohr
from saddlebench.structures.structure import Structure
from saddlebench.structures.xyz import parse_xyz

_log = logging.getLogger(__name__)


def read_structure(
    path: str | Path, *, charge: int | None = None, multiplicity: int | None = None
) -> Structure:
    """Read and check a structure. Of several frames the last is used, and a warning says so."""
    path = Path(path)
    is_xyz = path.suffix.lower() in (".xyz", ".extxyz")
    content = read_text(path) if is_xyz else _text_or_bytes(path)
    try:
        if isinstance(content, str) and (is_xyz or path.suffix.lower() == ".txt"):
            atoms, frames = parse_xyz(content)
        else:
            atoms, frames = _read_with_ase(path.name, content)
        is_eon = path.suffix.lower() == ".con"
        if is_eon:  # periodic in eOn, though ASE does not mark it so
            atoms.pbc = True
        structure = Structure.of(atoms, charge=charge, multiplicity=multiplicity)
        structure = structure.unboxed() if is_eon else structure
        if looks_like_bohr(structure.atoms):
            raise InputError(
                "No two atoms are bonded, and the coordinates look like bohr. "
                "Multiply them by 0.529177 to get Å."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if frames > 1:
        _log.warning("%s has %d frames; the last one is used.", path, frames)
    return structure


def _text_or_bytes(path: Path) -> str | bytes:
    data = read_bytes(path)
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".traj", ".db"):
        return data
    try:
        return read_text(path)
    except InputError:
        return data


def _read_with_ase(name: str, content: str | bytes) -> tuple[Atoms, int]:
    """ASE tells formats by name and reads only clean text, so it gets a clean copy."""
    from ase.io import iread
    from ase.io.formats import UnknownFileTypeError

    if not content.strip():
        raise InputError("The file is empty.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        if isinstance(content, str):  # ASCII reads in every locale, and only comments lose by it
            content = f"{content.rstrip()}\n".encode("ascii", "replace")
        copy.write_bytes(content)
        try:
            frames = list(iread(copy, do_not_split_by_at_sign=True))
        except UnknownFileTypeError:
            raise InputError(
                "The name does not tell the format. Use the format's usual ending, such as .xyz, "
                ".con or .vasp; `ase info --formats` lists them."
            ) from None
        except Exception as error:  # each of ASE's readers fails in its own way
            raise InputError(f"ASE cannot read it ({type(error).__name__}: {error}).") from None
    if not frames:
        raise InputError("ASE finds no structure in it.")
    return frames[-1], len(frames)
