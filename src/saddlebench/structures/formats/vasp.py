"""VASP. A run's state is spread over its files, so those beside the one given are read too."""

import io
import logging
import re
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from saddlebench.errors import InputError
from saddlebench.files.text import decode_text, read_unpacked
from saddlebench.structures.checks import fixed_axes
from saddlebench.structures.electrons import Unknown
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.by_ase import ase_images, energy_of
from saddlebench.structures.formats.frame import SOURCES, Frame, set_isotopes

_RUN_FILE = re.compile("POSCAR|CONTCAR|CENTCAR|XDATCAR|OUTCAR", re.IGNORECASE)
_SAME_PLACE = 1e-4  # of a cell vector


def read_poscar(text: str, path: Path) -> list[Frame]:
    def build() -> Atoms:
        atoms, counts = _poscar(text, path)
        return _with_incar(atoms, counts, path) if _RUN_FILE.search(path.name) else atoms

    return [Frame(build)]


def read_xdatcar(text: str, path: Path) -> list[Frame]:
    """Each frame is a POSCAR without flags. The header is repeated if the cell changes."""
    head, *blocks = re.split(r"(?im)^ *direct +configuration *=.*\n", text)
    count = len(_poscar(f"{head}Direct\n{blocks[0]}", path, whole=False)[0])
    steps = []
    for block in blocks:
        lines = block.rstrip().split("\n")
        widths = [len(line.rstrip()) for line in lines[:count]]
        cut_short = len(widths) < count or (len({*widths[:-1]}) == 1 and widths[-1] < widths[0] - 3)
        if block is not blocks[-1] or not cut_short:
            steps.append(head + "\n".join(["Direct", *lines[:count]]))
        head = "\n".join([*lines[count:][-7:], ""]) if lines[count:] else head

    def build(step: str) -> Atoms:
        atoms, counts = _poscar(step, path)
        ends = [_poscar(one, path)[0] for one in (steps[0], steps[-1])]
        return _with_incar(_with_flags(atoms, ends, path), counts, path)

    return [Frame(partial(build, step)) for step in steps]


def read_outcar(text: str, path: Path) -> list[Frame]:
    counts = [int(cell) for cell in _values(text, "ions per type")]
    labels = _potentials(text)[: len(counts)]
    if not counts or len(labels) != len(counts):
        raise InputError("The potentials or the ions per type are missing from its header.")
    numbers = np.repeat([fields.leading_element(label).number for label in labels], counts)
    steps, cell = [], ""
    for found in re.finditer(
        r"direct lattice vectors.*\n((?:.*\n){3})"
        r"|POSITION +TOTAL-FORCE.*\n *--.*\n((?: *-?\d.*\n)+) *--"
        r"|free  energy( ML)? +TOTEN *= *(\S+)",
        text,
    ):
        cell = found[1] or cell
        if found[2]:
            steps.append([cell, found[2], ""])
        elif found[4] and steps:
            steps[-1][2] = found[4]

    def image(step: list[str]) -> Atoms:
        lattice, positions = (
            [fields.vector(re.sub(r"(?<=\d)-", " -", row).split()[:3], row) for row in rows]
            for rows in map(str.splitlines, step[:2])
        )
        return Atoms(numbers, positions, cell=lattice, pbc=True)

    def build(step: list[str]) -> Atoms:
        _refuse_iconst(path)
        atoms = _with_flags(image(step), [image(steps[0]), image(steps[-1])], path)
        # The summary of all species has no semicolon, which the lines of each potential have.
        masses = re.findall(
            r"\d+\.\d\d", "".join(re.findall(r"(?m)^ *POMASS *=([^;\n]*)$", text)[-1:])
        )
        valences = _valences(text) or _valences(_beside(path, "POTCAR")[1])
        return _with_tags(atoms, counts, text, valences[: len(counts)], masses)

    return [Frame(partial(build, step), fields.parse_number(step[2])) for step in steps]


def read_vasprun(text: str, path: Path) -> list[Frame]:
    kinds = re.findall(r"<rc><c> *(\d+)</c><c>[^<]*</c><c> *([\d.]+)</c><c> *([\d.]+)</c>", text)
    counts, masses, valences = zip(*kinds, strict=True)
    tags = "\n".join(map("=".join, re.findall(r'name="(NELECT|NUPDOWN)">([^<]*)', text)))
    stated = partial(_with_tags, counts=[*map(int, counts)], tags=tags, valences=[*valences])
    images = ase_images(text, "vasprun.xml")
    return [Frame(partial(stated, one.copy(), masses=[*masses]), energy_of(one)) for one in images]


def _poscar(text: str, path: Path, whole: bool = True) -> tuple[Atoms, list[int]]:
    """Return the atoms, and the count of each species. ASE gets the spellings that it knows."""
    from ase.io.vasp import read_vasp

    title, *lines = text.rstrip().split("\n")
    rows = [
        list(map(fields.standard_spelling, re.split("[!#]", line)[0].split())) for line in lines
    ]
    if len(rows) < 7 or not all(rows[:7]):
        raise InputError("Expected a title, a scale, three cell vectors and the species.")
    rows[0] = [cell for cell in rows[0] if fields.parse_number(cell) is not None]
    if rows[4][0].isdecimal():
        rows.insert(4, _species_of_version_4(title, len(rows[4]), path))
    rows[4] = [chemical_symbols[fields.leading_element(label).number] for label in rows[4]]
    counts = [fields.integer(cell, " ".join(rows[5])) for cell in rows[5]]
    if len(counts) != len(rows[4]):
        raise InputError(f"It has {len(rows[4])} species, but {len(counts)} counts.")
    selective = rows[6][0][0] in "sS"
    start = 7 + selective
    end = start + sum(counts)
    if len(rows) < end or (
        whole and rows[end:] and len(rows[end]) >= 3 and rows[end][0][-1].isdigit()
    ):
        raise InputError(f"The counts add up to {sum(counts)}, which is not the number of atoms.")
    for row in rows[start:end]:
        flags = [cell.strip(".")[:1].upper() for cell in row[3:6]]
        flagged = len(flags) == 3 and set(flags) <= {"T", "F"}
        if selective and not flagged:
            raise InputError(f"Expected three flags, T or F, in {fields.quoted(' '.join(row))}.")
        if flagged and not selective and "F" in flags:
            raise InputError("It has flags, but no line `Selective dynamics` to turn them on.")
        row[3:] = flags
    clean = "\n".join(["title", *map(" ".join, rows if whole else rows[:end]), ""])
    return read_vasp(io.StringIO(clean)), counts


def _species_of_version_4(title: str, count: int, path: Path) -> list[str]:
    """Find the elements of a VASP 4 file in the POTCAR, the OUTCAR or, by custom, its title."""
    for kind in ("POTCAR", "OUTCAR"):
        if len(labels := _potentials(_beside(path, kind)[1])) == count:
            return labels
    formulas = re.findall(r"\b(?:[A-Z][a-z]?\d*)+\b", title.replace("_", " "))
    labels = re.findall("[A-Z][a-z]?", "".join(formulas))
    if len(labels) != count or not all(map(fields.find_element, labels)):
        raise InputError("The elements are not named. Add their line above that of the counts.")
    logging.getLogger(__name__).warning(
        "%s names no elements, so they are taken from its title: %s.", path, " ".join(labels)
    )
    return labels


def _beside(path: Path, kind: str) -> tuple[str, str]:
    """Return the name and text of the run's file of this kind, or two empty strings."""
    folders = [path.parent]
    if re.fullmatch(r"\d\d", path.resolve().parent.name) and kind in ("INCAR", "POTCAR"):
        folders.append(path.resolve().parents[1])  # of an NEB's image
    names = [_RUN_FILE.sub(kind, path.name)] * bool(_RUN_FILE.search(path.name)) + [kind]
    for file in (
        f / f"{n}{end}" for f in folders for n in names for end in ("", ".gz", ".bz2", ".xz")
    ):
        if file.is_file() and file.stat().st_size:
            return file.name, decode_text(read_unpacked(file)[0], file)
    return "", ""


def _with_flags(atoms: Atoms, ends: list[Atoms], path: Path) -> Atoms:
    """Fix atoms as the run's POSCAR does. `ends` are the run's first and last geometries."""
    name, text = max((_beside(path, kind) for kind in ("POSCAR", "CONTCAR")), key=all)
    if not name:
        still = (abs(ends[0].positions - ends[1].positions) < 1e-7).all(axis=1)
        if still.any() and not still.all():
            raise InputError(
                f"{still.sum()} atoms never move, but the flags that fix them are in the POSCAR. "
                "Put the run's POSCAR or CONTCAR beside it."
            )
        logging.getLogger(__name__).warning(
            "%s has no POSCAR or CONTCAR beside it, so no atom is taken to be fixed.", path
        )
        return atoms
    try:
        flagged = _poscar(text, path)[0]
        same = flagged.numbers.tolist() == atoms.numbers.tolist()
    except (ValueError, IndexError) as error:
        raise InputError(
            f"The {name} beside it has the flags, but cannot be read. {error}"
        ) from None
    if same:
        shifts = flagged.get_scaled_positions() - atoms.get_scaled_positions()
        same = (abs(shifts - shifts.round())[fixed_axes(flagged).all(axis=1)] < _SAME_PLACE).all()
    if not same:
        raise InputError(f"The {name} beside it, which has the flags, is not of this run.")
    atoms.set_constraint(flagged.constraints)
    atoms.info[SOURCES] = {"fixed": name}
    return atoms


def _refuse_iconst(path: Path) -> None:
    name, text = _beside(path, "ICONST")
    if found := re.search(r"(?m)^.*\s0[ \t]*$", text):
        raise InputError(
            f"The {name} beside it holds {fields.quoted(found[0])}, which is not read."
        )


def _with_incar(atoms: Atoms, counts: list[int], path: Path) -> Atoms:
    _refuse_iconst(path)
    name, text = _beside(path, "INCAR")
    tags = re.sub(r"\\[ \t]*\n", " ", re.sub("[!#].*", "", text))
    tags = re.sub(r"\b(\d{1,3})\*([\d.]+)", lambda repeat: f"{repeat[2]} " * int(repeat[1]), tags)
    for tag in ("NELECT", "NUPDOWN", "POMASS"):
        stated, size = _values(tags, tag), len(counts) if tag == "POMASS" else 1
        is_off = len(stated) != size if tag == "POMASS" else not stated
        if is_off and re.search(rf"(?i)\b{tag}\s*=", tags):
            raise InputError(
                f"{tag} in the {name} beside it has {len(stated)} numbers, not {size}."
            )
    potcar = _beside(path, "POTCAR")[1]
    species = atoms.numbers[np.cumsum(counts) - 1].tolist()
    fitting = [fields.leading_element(label).number for label in _potentials(potcar)] == species
    atoms.info[SOURCES] = atoms.info.get(SOURCES, {}) | {"charge": name, "multiplicity": name}
    masses = re.findall(r"POMASS *= *([\d.]+)", potcar) if fitting else []
    valences = _valences(potcar) if fitting else []
    return _with_tags(atoms, counts, tags, valences, _values(tags, "POMASS") or masses)


def _with_tags(
    atoms: Atoms, counts: list[int], tags: str, valences: list[str], masses: list[str]
) -> Atoms:
    for electrons in map(float, _values(tags, "NELECT")[:1]):
        if len(valences) == len(counts):
            atoms.info["charge"] = round(np.dot(counts, [*map(float, valences)]) - electrons, 3)
        elif electrons:
            atoms.info["charge"] = Unknown(
                f"NELECT = {electrons:g} means nothing without the POTCAR"
            )
    for unpaired in map(float, _values(tags, "NUPDOWN")[:1]):
        if unpaired >= 0:
            atoms.info["multiplicity"] = unpaired + 1
    if len(masses) == len(counts):
        set_isotopes(atoms, np.repeat([*map(float, masses)], counts))
    return atoms


def _values(text: str, tag: str) -> list[str]:
    found = re.search(
        rf"(?i)\b{tag}[ \t]*=[ \t]*((?:[-+]?[\d.]\S*?(?:[ \t]+|(?=;)|(?m:$)))+)", text
    )
    return list(map(fields.standard_spelling, found[1].split())) if found else []


def _potentials(text: str) -> list[str]:
    listed = re.findall(r"POTCAR: *\S+ +(\S+)", text)  # an OUTCAR lists them twice
    twice = listed[: len(listed) // 2] * 2 == listed
    return (
        re.findall(r"TITEL *= *\S+ +(\S+)", text)
        or listed[: len(listed) // (1 + twice)]
        or re.findall(r"VRHFIN *= *(\w+)", text)
    )


def _valences(text: str) -> list[str]:
    return re.findall(r"; *ZVAL *= *(\S+)", text) or _values(text, "ZVAL")
