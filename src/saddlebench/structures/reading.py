"""Reading a structure file of any format, and checking what it holds."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from saddlebench.errors import InputError
from saddlebench.files.text import decode_text, read_text, read_unpacked
from saddlebench.structures.checks import (
    check_bond_lengths,
    check_geometry,
    refuse_partial_occupancy,
)
from saddlebench.structures.electrons import State, warn_of_a_lost_charge
from saddlebench.structures.formats.by_ase import read_unlisted
from saddlebench.structures.formats.fields import TYPOGRAPHY
from saddlebench.structures.formats.frame import SOURCES, Frame
from saddlebench.structures.formats.known import Format, format_of
from saddlebench.structures.frame_names import split_frame
from saddlebench.structures.structure import Structure

_BINARY = (".traj", ".db")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in text that was copied from a terminal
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
    known, frames = _read(file)
    with _naming(path, known):
        atoms = _choose(frames, index, file).build()
        sources = atoms.info.pop(SOURCES, {})
        refuse_partial_occupancy(atoms)
        check_geometry(atoms)
        check_bond_lengths(atoms, str(path))  # first, since a wrong element spoils the spin too
        structure = Structure.of(atoms, charge=charge, multiplicity=multiplicity, told=told)
    structure = replace(structure, sources=sources)
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, str(path))
    _refuse_other_xtb_files(file, structure.state)
    return structure


def _refuse_other_xtb_files(file: Path, state: State) -> None:
    """xtb's hidden charge and spin are not read, as they may be another structure's."""
    for name, what, used, origin, shift in (
        (".CHRG", "charge", state.charge, state.charge_from, 0),
        (".UHF", "multiplicity", state.multiplicity, state.multiplicity_from, 1),
    ):
        stated = used
        with suppress(InputError, ValueError, IndexError):
            stated = int(read_text(file.with_name(name)).split()[0]) + shift
        if origin == "assumed" and stated != used:
            raise InputError(
                f"{file} would be taken to have {what} {used}, but xtb's {name} beside it means "
                f"{stated}. Give the {what}."
            )


def two_ended_frames(path: Path) -> list[Path]:
    """Return the reactant, the product and perhaps a guess of a job with two ends; else nothing."""
    file, index = split_frame(path)
    if index is not None:
        return []
    roles = [frame.role for frame in read_frames(file)]
    if roles[:2] != ["reactant", "product"]:
        return []
    return [file.with_name(f"{file.name}@{at}") for at in range(len(roles))]


def read_frames(file: Path) -> list[Frame]:
    """Return a file's structures, at least one, not yet checked."""
    return _read(file)[1]


def identify(file: Path) -> tuple[Format | None, str | bytes, Path]:
    """Return a file's format, its text or else its bytes, and its name without any compression."""
    data, name = read_unpacked(file)
    if name.suffix.lower() in _BINARY:
        return format_of("", name), data, name
    try:
        text = _COLOUR.sub("", decode_text(data, file)).translate(TYPOGRAPHY)
    except InputError:
        known = format_of(data.decode("latin-1"), name)
        if known and known.reader:  # ASE might read it, but without its state
            raise
        return known, data, name
    return format_of(text, name), f"{text}\n", name


def _read(file: Path) -> tuple[Format | None, list[Frame]]:
    known, content, name = identify(file)
    with _naming(file, known):
        if not content.strip():
            raise InputError("The file is empty.")
        if known:
            known.refuse_unread(content if isinstance(content, str) else "")
        reader = resolve_name(f"{__package__}.formats.{known.reader}") if known else read_unlisted
        if not (frames := reader(content, name)):
            raise InputError("There is no structure in it.")
    return known, frames


@contextmanager
def _naming(path: str | Path, known: Format | None) -> Iterator[None]:
    """Name the file and its format in every refusal."""
    subject = f"{path} ({known.name})" if known else str(path)
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    except Exception as error:  # a damaged file can trip a reader, or ASE's, in any way
        instead = f" Give {known.instead}." if known else ""
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{subject}: It cannot be read ({cause}).{instead}") from error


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
