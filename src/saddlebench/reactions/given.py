"""From what a user gives to checked structures: a start, or the two ends of a reaction."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.reactions.drawing import KEY, Drawing, pulled_apart, side_by_side
from saddlebench.reactions.reaction import is_molecular
from saddlebench.structures import spins
from saddlebench.structures.calculators import calculator_parameters
from saddlebench.structures.electrons import (
    State,
    resolve_state,
    warn_of_a_lost_charge,
)
from saddlebench.structures.frame_names import split_frame
from saddlebench.structures.reading import read_frames, read_structure, two_ended_frames
from saddlebench.structures.structure import Structure

File = str | PathLike[str]
Geometry = Atoms | File
Side = Geometry | Sequence[Geometry]
"""One structure, or a molecule in each."""


@dataclass(frozen=True)
class Stated:
    """Of the whole system, as in `Structure.of`."""

    charge: int | None = None
    multiplicity: int | None = None
    told: Mapping[str, Any] = field(default_factory=dict)


def is_file(given: Any) -> TypeGuard[File]:
    return isinstance(given, str | PathLike)


def listed(side: Any) -> list[Geometry]:
    return list(side) if isinstance(side, list | tuple) else [] if side is None else [side]


def structures_of(
    start: Side | None,
    product: Side | None,
    guess: Geometry | None,
    smiles: str | None,
    stated: Stated,
) -> list[Structure]:
    """Return the start; or the reactant, the product and perhaps a guess."""
    return _in_ground_state(_as_stated(start, product, guess, smiles, stated), is_minimum=False)


def _as_stated(
    start: Side | None,
    product: Side | None,
    guess: Geometry | None,
    smiles: str | None,
    stated: Stated,
) -> list[Structure]:
    sides = [listed(start), listed(product)]
    if smiles is not None and any(sides):
        raise InputError(
            "A reaction SMILES takes the place of both ends. Give only one or the other."
        )
    if smiles is not None:
        ends = _drawn(smiles, stated, is_reaction=True)
        return ends if guess is None else [*ends, _read(guess, _like(ends[0], stated))]
    if not sides[0]:
        raise InputError("Give a structure, or a reaction SMILES.")
    if not sides[1] and len(sides[0]) > 1:
        raise InputError("Several structures are the molecules of a reactant, and need a product.")
    if not sides[1] and is_file(only := sides[0][0]) and (frames := two_ended_frames(Path(only))):
        sides, guess = [[frame] for frame in frames[:2]], guess or next(iter(frames[2:]), None)
    if not sides[1]:
        if guess is not None:
            raise InputError("A guess goes with a product. Without one, give it as the start.")
        return [_read(sides[0][0], stated)]
    ends = _ends(sides, stated)
    return ends if guess is None else [*ends, _read(guess, _like(ends[0], stated))]


def structure_to_relax(start: Side | None, smiles: str | None, stated: Stated) -> Structure:
    """Unlike the start of a search, it may be a lone atom, or the SMILES of one molecule."""
    if len(given := listed(start)) + (smiles is not None) != 1:
        raise InputError("Give one structure, or the SMILES of one molecule.")
    try:
        found = _read(given[0], stated) if smiles is None else _drawn(smiles, stated, False)[0]
    except InputError:
        if smiles is not None or (atoms := _unchecked(given[0])) is None or len(atoms) != 1:
            raise
        found = _of_any_size(atoms, stated)
    return _in_ground_state([found], is_minimum=True)[0]


def _in_ground_state(structures: list[Structure], is_minimum: bool) -> list[Structure]:
    """Give all the spin that one of them states, or else the one that `spins.py` decides on."""
    states = (one.state for one in structures if one.state.multiplicity_from != "assumed")
    total = next(((state.multiplicity, state.multiplicity_from) for state in states), None)
    ends = [structure.unboxed() for structure in structures[:2]]
    drawings = [Drawing.of(end.atoms) for end in ends]
    if total is None and all(len(end) == 1 or is_molecular(replace(end, holds=())) for end in ends):
        sides = [spins.side_of(end, one.states) for end, one in zip(ends, drawings, strict=True)]
        if len(ends) == 1 and not is_minimum:
            sides = [[(spins.Piece.of(ends[0].atoms, ends[0].charge, is_saddle=True),)]]
        total = spins.total_of(sides, is_drawn=any(drawing.states for drawing in drawings))
    return [
        one.with_multiplicity(*total) if total and one.state.multiplicity_from == "assumed" else one
        for one in structures
    ]


def _of_any_size(atoms: Atoms, stated: Stated) -> Structure:
    if len(atoms) != 1:
        return Structure.of(atoms, **vars(stated))
    told = calculator_parameters(atoms.calc) | dict(stated.told)
    return Structure(atoms.copy(), resolve_state(atoms, stated.charge, stated.multiplicity, told))


def _drawn(text: str, stated: Stated, is_reaction: bool) -> list[Structure]:
    from saddlebench.reactions import smiles

    sides = smiles.balanced_sides(text) if is_reaction else smiles.one_molecule(text)
    ends = smiles.built(sides)
    if stated.charge not in (None, drawn := ends[0].info["charge"]):
        raise InputError(f"The SMILES has charge {drawn}, not {stated.charge}. Draw the ions.")
    sources = dict.fromkeys(("charge", "multiplicity"), "the SMILES")
    if not is_reaction:
        return [replace(_of_any_size(ends[0], stated), sources=sources)]
    return [replace(Structure.of(end, **vars(stated)), sources=sources) for end in ends]


def _ends(sides: list[list[Geometry]], stated: Stated) -> list[Structure]:
    """An end that comes whole is read first, since it may state the charge of the other."""
    ends: dict[int, Structure] = {}
    for index in sorted((0, 1), key=lambda index: len(sides[index]) > 1):
        like, (first, *others) = _like(ends[1 - index], stated) if ends else stated, sides[index]
        ends[index] = (
            _assembled(list(map(_molecule, sides[index])), like) if others else _end(first, like)
        )
    return [ends[0], ends[1]]


def _like(other: Structure, stated: Stated) -> Stated:
    """A charge that a structure leaves unsaid is as in the `other`."""
    state, told = other.state, dict(stated.told)
    if state.charge_from == "structure":
        told.setdefault("charge", state.charge)
    return replace(stated, told=told)


def _read(given: Geometry, stated: Stated) -> Structure:
    if is_file(given):
        return read_structure(Path(given), **vars(stated))
    structure = Structure.of(given, **vars(stated))  # type: ignore[arg-type]
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, "The structure")
    return structure


def _end(given: Geometry, stated: Stated) -> Structure:
    """Its molecules may lie on top of each other."""
    try:
        structure = _read(given, stated)
    except InputError:
        if (atoms := _unchecked(given)) is None or (parted := pulled_apart(atoms)) is None:
            raise
        return Structure.of(parted, **vars(stated))
    parted = pulled_apart(structure.atoms)
    return structure if parted is None else replace(structure, atoms=parted)


def _molecule(given: Geometry) -> tuple[Atoms, State]:
    """It may be a lone atom."""
    try:
        structure = _end(given, Stated()).unboxed()
    except InputError:
        if (atoms := _unchecked(given)) is None or len(atoms) != 1:
            raise
        return atoms, _of_any_size(atoms, Stated()).state
    if not structure.space.floating:
        raise InputError("A structure with a cell or fixed atoms must be given whole, in one file.")
    return structure.atoms, structure.state


def _unchecked(given: Geometry) -> Atoms | None:
    if not is_file(given):
        return given if isinstance(given, Atoms) else None
    file, index = split_frame(Path(given))
    with suppress(Exception):  # `read_structure` names the cause
        return read_frames(file)[-1 if index is None else index].build()
    return None


def _assembled(molecules: list[tuple[Atoms, State]], stated: Stated) -> Structure:
    """The molecules' own charges and spins count only if the charges add up to the whole's."""
    atoms, states = side_by_side([one for one, _ in molecules]), [state for _, state in molecules]
    if any(state.charge_from != "assumed" for state in states):
        atoms.info["charge"] = sum(state.charge for state in states)
    drawn = (
        (
            one.get_chemical_formula(),
            own.charge,
            own.multiplicity * (own.multiplicity_from != "assumed"),
        )
        for one, own in molecules
    )
    atoms.info[KEY] = str(Drawing(tuple(drawn)))
    return Structure.of(atoms, **vars(stated))
