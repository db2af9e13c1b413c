"""From a file's name to a checked structure."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.files.text import decode_text, read_text, read_unpacked
from saddlebench.structures.checks import looks_like_bohr
from saddlebench.structures.electrons import State, warn_of_a_lost_charge
from saddlebench.structures.formats.by_ase import read_with_ase
from saddlebench.structures.formats.fields import TYPOGRAPHY
from saddlebench.structures.formats.frame import Frame
from saddlebench.structures.formats.known import SUFFIXES, reader_for
from saddlebench.structures.frame_names import split_frame
from saddlebench.structures.structure import Structure

_log = logging.getLogger(__name__)


def read_structure(
    path: str | Path,
    *,
    charge: int | None = None,
    multiplicity: int | None = None,
    told: Mapping[str, object] | None = None,
) -> Structure:
    """Read and check `FILE`, or its frame `FILE@N`. The keywords are those of `Structure.of`."""
    file, index = split_frame(Path(path))
    frames = read_frames(file)
    try:
        atoms = _choose(frames, index, file).build()
        is_eon = file.suffix.lower() == ".con"
        if is_eon:  # periodic in eOn, though ASE does not mark it so
            atoms.pbc = True
        structure = Structure.of(atoms, charge=charge, multiplicity=multiplicity, told=told)
        structure = structure.unboxed() if is_eon else structure
        if looks_like_bohr(structure.atoms):
            raise InputError(
                "No two atoms are bonded, and the coordinates look like bohr. "
                "Multiply them by 0.529177 to get Å."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, str(path))
    _warn_of_xtb_files(file, structure.state)
    return structure


def _warn_of_xtb_files(file: Path, state: State) -> None:
    """xtb keeps charge and spin in hidden files. Not read: they may be of another structure."""
    for name, what, used, origin, shift in (
        (".CHRG", "charge", state.charge, state.charge_from, 0),
        (".UHF", "multiplicity", state.multiplicity, state.multiplicity_from, 1),
    ):
        if origin != "assumed":
            continue
        with suppress(InputError, ValueError, IndexError):
            stated = int(read_text(file.with_name(name)).split()[0]) + shift
            if stated != used:
                _log.warning(
                    f"{file} is taken to have {what} {used}, but xtb's {name} beside it means "
                    f"{stated}. If that is of this structure, give the {what}."
                )


def two_ended_frames(path: Path) -> list[Path]:
    """Return the reactant, the product and perhaps a guess of a QST2 or QST3 job; else nothing."""
    file, index = split_frame(path)
    if index is not None:
        return []
    roles = [frame.role for frame in read_frames(file)]
    if roles[:2] != ["reactant", "product"]:
        return []
    return [file.with_name(f"{file.name}@{at}") for at in range(len(roles))]


def read_frames(file: Path) -> list[Frame]:
    """Return a file's structures, at least one, not yet checked."""
    data, name = read_unpacked(file)
    text = None
    try:
        if name.suffix.lower() not in (".traj", ".db"):
            text = decode_text(data, file).translate(TYPOGRAPHY)
    except InputError:
        if name.suffix.lower() in SUFFIXES:
            raise
    try:
        if not (data if text is None else text).strip():
            raise InputError("The file is empty.")
        if text is not None and (reader := reader_for(text, name)):
            frames = reader(f"{text}\n", name)
        else:
            frames = read_with_ase(text or data, name)
        if not frames:
            raise InputError("There is no structure in it.")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return frames


def _choose(frames: list[Frame], index: int | None, file: Path) -> Frame:
    count = len(frames)
    if index is not None:
        if not -count <= index < count:
            raise InputError(f"Frames count from 0, so the last is {file.name}@{count - 1}.")
        return frames[index]
    if ends := [f"{file.name}@{at} is the {f.role}" for at, f in enumerate(frames) if f.role]:
        held = {1: "names two", 2: "holds two", 3: "holds three"}.get(len(ends), "holds several")
        raise InputError(
            f"It {held} structures, for a two-ended search, and one is "
            f"needed here. To take one of them: {'; '.join(ends)}."
        )
    if count > 1:
        energies = {at: f.energy for at, f in enumerate(frames) if f.energy is not None}
        hint = f"{file.name}@N picks one, from 0"
        if len(energies) > 1:
            hint = f"The highest in energy is {file.name}@{max(energies, key=energies.__getitem__)}"
        _log.warning("%s has %d frames; the last one is used. %s.", file, count, hint)
    return frames[-1]
