"""Quantum ESPRESSO's pw.x and neb.x. ASE drops the charge and spin, and knows only ibrav = 0."""

import logging
import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.units import Bohr

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site
from saddlebench.structures.formats.frame import Frame, assemble, set_isotopes, two_ends

_SETTING = re.compile(
    r"(\w+(?: *\( *\d+ *\))?)\s*=\s*([^\s,/=]+(?![^\s,/]|[ \t]*=)(?:,\d+(?![\w(]))?)"
)
_CARD = r"(?m)^[ \t]*{}\b(.*)\n((?:[ \t]*(?:[a-z][\w-]{{0,5}}[ \t]+)?[-+.\d(].*\n)*)"
_CENTRED = {2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]], 3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]}

_Card = tuple[str, str]
"""A card is the rest of its first line, and its rows."""
_Species = dict[str, tuple[Site, float]]
"""Each label has an element, and the mass that the file gives."""


def read_pw_input(text: str, path: Path) -> list[Frame]:
    text = re.sub(r"""'[^'\n]*'|"[^"\n]*"|([!#].*)""", lambda m: "" if m[1] else "''", text.lower())
    text = re.sub(r"\n\s*\n", "\n", f"{text}\n")
    cards = _cards(text, "atomic_positions")
    frames = [Frame(partial(_input_atoms, text, card, cards[0])) for card in cards]
    if "last_image" not in text:
        return frames
    if len(frames) > 3:
        logging.getLogger(__name__).warning("%s: the images between the ends are not used.", path)
    return two_ends(frames[0], frames[-1], *frames[1:2] * (len(frames) == 3))


def read_pw_output(text: str, path: Path) -> list[Frame]:
    return [frame for run in text.lower().split("program pwscf")[1:] for frame in _steps(run)]


def _cards(text: str, name: str) -> list[_Card]:
    return re.findall(_CARD.format(name), text)


def _input_atoms(text: str, card: _Card, first: _Card) -> Atoms:
    settings = {key.replace(" ", ""): cell for key, cell in _SETTING.findall(text)}

    def value(key: str, default: float = 0.0) -> float:
        cell = settings.get(key)
        return default if cell is None else fields.number(cell, f"{key} = {cell}")

    alat = value("celldm(1)") * Bohr or value("a")
    if ibrav := round(value("ibrav")):
        by_letters = "a" in settings
        b, c = (value(k) if by_letters else alat * value(f"celldm({n})") for k, n in ("b2", "c3"))
        keys = ("cosbc", "cosac", "cosab") if by_letters else [f"celldm({n})" for n in "456"]
        gamma = value("cosab" if by_letters else "celldm(4)")
        cell = _bravais(ibrav, alat, b, c, [0, 0, gamma] if ibrav == 12 else [*map(value, keys)])
    elif cells := _cards(text, "cell_parameters"):
        cell = _cell(cells[0], alat)
    else:
        raise InputError("With ibrav = 0 it needs CELL_PARAMETERS.")
    species: _Species = {}
    for _, rows in _cards(text, "atomic_species"):
        for label, mass, potential, *_ in map(str.split, rows.splitlines()):
            species[label] = _element(label, potential), fields.number(mass, label)
    atoms = _atoms(card, first, species, cell, alat or float(np.linalg.norm(cell[0])))
    if len(atoms) != value("nat", len(atoms)):
        raise InputError(f"nat is {settings['nat']}, but {len(atoms)} atoms are listed.")
    if "tot_charge" in settings:
        atoms.info["charge"] = value("tot_charge")
    if value("tot_magnetization", -1) not in (-1, -10000):  # either means that it is free
        atoms.info["multiplicity"] = abs(value("tot_magnetization")) + 1
    return atoms


def _element(label: str, potential: str) -> Site:
    """The label is free text, so the potential decides, if its name starts with an element."""
    named = re.match(r"([a-z]{1,2})(?:[._-]|$)", potential)
    site = fields.find_element(named[1]) if named else None
    if site is None or not site.number:
        return fields.leading_element(label)
    by_label = fields.find_element(label)
    if by_label and by_label.number not in (0, site.number) and not label.startswith(potential[0]):
        raise InputError(f"The species {label} has the potential {potential}, of another element.")
    return by_label if by_label and by_label.number == site.number else site


def _bravais(ibrav: int, a: float, b: float, c: float, cosines: list[float]) -> Floats:
    if ibrav in _CENTRED:
        return np.array(_CENTRED[ibrav]) * a / 2
    angles = [math.degrees(math.acos(cosine)) for cosine in cosines]
    shapes = {1: [a, a, a], 4: [a, a, c, 90, 90, 120], 6: [a, a, c], 8: [a, b, c]}
    shapes |= dict.fromkeys((12, 14), [a, b, c, *angles])
    if ibrav not in shapes:
        raise InputError(f"ibrav = {ibrav} is not read. Give ibrav = 0 and CELL_PARAMETERS.")
    return Cell.new(shapes[ibrav]).array


def _cell(card: _Card, alat: float) -> Floats:
    option, rows = card
    if own := re.search(r"alat *= *([\d.]+)", option):
        alat = float(own[1]) * Bohr
    unit = fields.length_unit(option, alat or Bohr)
    return np.array([fields.vector(row.split(), row, unit) for row in rows.splitlines()[:3]])


def _atoms(card: _Card, flagged: _Card, species: _Species, cell: Floats, alat: float) -> Atoms:
    """Return the atoms of `card`, fixed as the card `flagged` says."""
    option, rows = card
    sites, masses, positions = [], [], []
    for row, other in zip(rows.splitlines(), flagged[1].splitlines(), strict=True):
        label, *cells = row.split()
        flags = other.split()[4:]
        if len(flags) not in (0, 3) or set(flags) - {"0", "1"}:
            raise InputError(f"Expected x, y, z and perhaps three flags in {fields.quoted(other)}.")
        site, mass = species.get(label) or (fields.leading_element(label), 0.0)
        fixed = "".join(axis for axis, flag in zip("xyz", flags, strict=False) if flag == "0")
        sites.append(replace(site, fixed=fixed))
        masses.append(mass)
        positions.append(fields.vector([*map(_evaluated, cells[:3])], row))
    axes = cell if "crystal" in option else fields.length_unit(option, alat) * np.eye(3)
    atoms = assemble(sites, positions @ axes)
    atoms.cell, atoms.pbc = cell, True
    return set_isotopes(atoms, masses)


def _evaluated(cell: str) -> str:
    """A position may be written as a fraction."""
    parts = re.fullmatch(r"(-?[\d.]+)/([\d.]+)", cell)
    return repr(float(parts[1]) / float(parts[2])) if parts else cell


def _steps(run: str) -> list[Frame]:
    header = run.partition("number of k points")[0]
    scale = re.search(r"celldm\(1\)= *([\d.]+)", header)
    electrons = re.search(
        r"number of electrons *= *(\S+)(?: *\(up: *(\S+), down: *(\S+)\))?", header
    )
    start = re.findall(r"(\S+) +tau\( *\d+\) = \((.*)\)", header.partition("crystallographic")[0])
    if not (scale and electrons and start):
        return []
    alat = float(scale[1]) * Bohr
    kinds = re.findall(r"(?m)^ +(\S+) +([\d.]+) +([\d.]+) +([a-z]{1,2}) *\( 1\.00\)", header)
    species = {label: (_element(label, symbol), float(mass)) for label, _, mass, symbol in kinds}
    valences = {label: float(valence) for label, valence, *_ in kinds}
    moved = _cards(run, "atomic_positions")

    def build(card: _Card, cell: _Card) -> Atoms:
        atoms = _atoms(card, moved[0] if moved else card, species, _cell(cell, alat), alat)
        charge = sum(valences[label] for label, _ in start) - float(electrons[1])
        atoms.info["charge"] = round(charge, 2)
        if electrons[2]:
            atoms.info["multiplicity"] = abs(float(electrons[2]) - float(electrons[3])) + 1
        return atoms

    cell = "alat", "\n".join(re.findall(r"\ba\(\d\) = \((.*)\)", header))
    frames = [Frame(partial(build, ("alat", "\n".join(map(" ".join, start))), cell))]
    for part in re.split(r"(?m)^(?=cell_parameters|atomic_positions|!)", run):
        cell = next(iter(_cards(part, "cell_parameters")), cell)
        if energy := re.match(r"!+ +total energy *= *(\S+)", part):
            frames[-1] = replace(frames[-1], energy=fields.parse_number(energy[1]))
        for card in _cards(part, "atomic_positions"):
            if card[1].count("\n") == len(start):  # else it is cut short
                frames.append(Frame(partial(build, card, cell)))
    return frames
