"""What an exploration has found so far, and the files that show it."""

from collections import Counter
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np
from ase import Atoms

from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import piece_names
from saddlebench.contract import Point
from saddlebench.files.writing import write_csv, write_frames
from saddlebench.geometry.space import aligned
from saddlebench.jobs.exploring.budget import calls_spent
from saddlebench.jobs.exploring.checkpoint import (
    FORMAT,
    SAME_PLACE,
    Checkpoint,
    Finding,
    Minimum,
    Try,
)
from saddlebench.jobs.exploring.rates import rate_of
from saddlebench.jobs.exploring.surroundings import Surroundings
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.reaction import is_molecular

_MOVES = 0.3  # of the longest move to the product
_SAME_ENERGY = 0.01  # eV


@dataclass(frozen=True, kw_only=True)
class EscapeRoute:
    """One saddle that leads back to the minimum. Energies are in eV."""

    saddle: int
    """Its place in the list, from 1."""
    barrier: float
    product_energy: float
    """Above the minimum."""
    product: str
    bonds_formed: str
    bonds_broken: str
    moving_atoms: str
    """What changes. A slab or a cluster has only the last."""
    copies: int
    """How many equal saddles the symmetry of the minimum, with its cell, makes of this one."""
    times_found: int
    """The tries that led to it."""
    rate: float | None
    temperature: float
    """Over one copy in s⁻¹, by harmonic theory with quantised vibrations and no tunnelling."""
    imaginary_cm: float | None
    hessian: str
    verdict: str
    """The Hessian is `estimated`, `full`, or `partial` for the eight atoms that move most."""
    energy_saddle: float
    calls_until_found: int
    """Its total energy, and the calls until it was checked."""
    saddle_atoms: Atoms = field(repr=False, compare=False)
    product_atoms: Atoms = field(repr=False, compare=False)


COLUMNS = ("format", *(column.name for column in fields(EscapeRoute) if column.compare))
_OTHER_COLUMNS = ("format", "saddle", "height", "height_before", "height_after", "times_found")


@dataclass(frozen=True)
class Exploration:
    saddles: tuple[EscapeRoute, ...]
    """Lowest first."""
    others: tuple[Atoms, ...]
    """Saddles that join two other minima."""
    minimum: Atoms | None
    """As relaxed. None if it was not reached."""
    calls: int
    """At the target level, with all checks."""
    reason: str
    """For stopping."""


def concluded(problem: Problem, checkpoint: Checkpoint, out: Path, reason: str) -> Exploration:
    """Write the results from the checkpoint."""
    for kind in ("saddle", "product", "other"):
        for stale in out.glob(f"structures/{kind}-[0-9]*.xyz"):
            stale.unlink()
    listing, relaxed = _Listing(out / "structures"), None
    if minimum := checkpoint.read("minimum", Minimum):
        around = Surroundings(problem, checkpoint, minimum)
        write_frames(out / "structures/minimum.xyz", [relaxed := _frame(around, minimum.point)])
        listing.fill(around)
    found = Exploration(
        tuple(listing.ways), tuple(listing.others), relaxed, calls_spent(checkpoint), reason
    )
    totals = {
        "format": FORMAT,
        "system": problem.name,
        "method": problem.label,
        "surface": problem.surface.label,
        "seed": problem.settings.seed,
        "saddles": len(found.saddles),
        "other_saddles": len(found.others),
        "calls": found.calls,
        "tries": len(checkpoint.tries()),
        "searches": len(checkpoint.begun()),
        "low_level": minimum.low_level if minimum else "",
        "energy_minimum": minimum.point.energy if minimum else None,
        "reason": reason,
    }
    write_csv(out / "exploration.csv", [totals])
    write_csv(out / "other-saddles.csv", listing.other_rows, _OTHER_COLUMNS)
    _write_tries(out, checkpoint.tries(), checkpoint.findings(), listing.name_by_try)
    rows = ({"format": FORMAT} | vars(way) for way in found.saddles)
    write_csv(out / "saddles.csv", rows, COLUMNS)
    return found


@dataclass
class _Listing:
    """Numbers the different saddles from the lowest, and saves their structures."""

    folder: Path
    ways: list[EscapeRoute] = field(default_factory=list)
    others: list[Atoms] = field(default_factory=list)
    other_rows: list[dict[str, object]] = field(default_factory=list)
    name_by_try: dict[int, str] = field(default_factory=dict)

    def fill(self, around: Surroundings) -> None:
        findings = around.checkpoint.findings()
        saddle_of = _saddle_of_each_try(around, around.checkpoint.tries(), findings)
        times = Counter(saddle_of.values())
        energies = {at: one.saddle.energy for at, one in findings.items() if one.saddle}
        for number in sorted(times, key=energies.__getitem__):
            add = self._add_way if findings[number].outcome == "leads back" else self._add_other
            name = add(around, findings[number], times[number])
            self.name_by_try |= {at: name for at, own in saddle_of.items() if own == number}

    def _add_way(self, around: Surroundings, found: Finding, times: int) -> str:
        self.ways.append(way := _way(around, found, len(self.ways) + 1, times))
        write_frames(self.folder / f"saddle-{way.saddle}.xyz", [way.saddle_atoms])
        write_frames(self.folder / f"product-{way.saddle}.xyz", [way.product_atoms])
        return f"saddle {way.saddle}"

    def _add_other(self, around: Surroundings, found: Finding, times: int) -> str:
        points = [point for point in (found.saddle, *found.ends) if point]
        frames = [_frame(around, point) for point in points]
        self.others.append(frames[0])
        write_frames(self.folder / f"other-{len(self.others)}.xyz", frames)
        heights = (round(point.energy - around.minimum.point.energy, 6) for point in points)
        cells = FORMAT, len(self.others), *heights, times
        self.other_rows.append(dict(zip(_OTHER_COLUMNS, cells, strict=True)))
        return f"other saddle {len(self.others)}"


def _saddle_of_each_try(
    around: Surroundings, tries: dict[int, Try], findings: dict[int, Finding]
) -> dict[int, int]:
    """Give the first try that found it. Two workers may have found one saddle at the same time."""
    firsts: dict[int, Point] = {}
    saddle_of: dict[int, int] = {}
    for number, found in sorted(findings.items(), key=lambda pair: pair[1].calls_so_far):
        if found.saddle:
            equal = (
                first
                for first, point in firsts.items()
                if abs(point.energy - found.saddle.energy) < _SAME_ENERGY
                and around.symmetry.are_equal(point.positions, found.saddle.positions, SAME_PLACE)
            )
            saddle_of[number] = next(equal, number)
            firsts.setdefault(saddle_of[number], found.saddle)
    repeats: list[tuple[int, Finding | Try]] = [*findings.items(), *tries.items()]
    for number, one in repeats:
        if one.same_as in saddle_of:
            saddle_of[number] = saddle_of[one.same_as]
    return saddle_of


def _way(around: Surroundings, found: Finding, place: int, times: int) -> EscapeRoute:
    assert found.saddle is not None
    structure, bottom, (product,) = around.structure, around.minimum.point, found.ends
    space, temperature = structure.space, around.problem.settings.temperature
    if (order := around.order_at_home(product)) is not None:  # where its IRC has stopped early
        same = aligned(space, bottom.positions[np.argsort(order)], product.positions)
        product = Point(same, bottom.energy, np.zeros_like(same))
    moves = np.linalg.norm(around.symmetry.displacements(product.positions), axis=1)
    moving = np.flatnonzero(moves > _MOVES * moves.max())
    formed = broken = pieces = ""
    if is_molecular(structure):
        formed, broken = BondChange.between(space, bottom.positions, product.positions).names(space)
        pieces = piece_names(space, product.positions)
    saddle, rate = _frame(around, found.saddle), rate_of(around, found, temperature)
    saddle.set_array("mode", found.mode)
    return EscapeRoute(
        saddle=place,
        barrier=round(found.saddle.energy - bottom.energy, 6),
        product_energy=round(product.energy - bottom.energy, 6),
        product=pieces,
        bonds_formed=formed,
        bonds_broken=broken,
        moving_atoms=" ".join(f"{structure.atoms.symbols[at]}{at}" for at in moving),
        copies=around.symmetry.copies(found.saddle.positions, SAME_PLACE),
        times_found=times,
        rate=rate and float(f"{rate:.3g}"),
        temperature=temperature,
        imaginary_cm=round(-found.frequencies_cm[0], 1) if found.frequencies_cm else None,
        hessian=found.hessian,
        verdict=found.verdict,
        energy_saddle=found.saddle.energy,
        calls_until_found=found.calls_so_far,
        saddle_atoms=saddle,
        product_atoms=_frame(around, product),
    )


def _frame(around: Surroundings, point: Point) -> Atoms:
    frame = around.structure.frame(**vars(point))
    frame.info["format"] = FORMAT
    return frame


def _write_tries(
    out: Path, tries: dict[int, Try], findings: dict[int, Finding], names: dict[int, str]
) -> None:
    rows = []
    for number, one in tries.items():
        found = findings.get(number)
        unsearched = "not searched yet" if one.rank is not None else "no low-level saddle"
        unsearched = f"as try {one.same_as}" if one.same_as else unsearched
        result = names.get(number) or (f"failed: {found.reason}" if found else unsearched)
        calls = (found.search_calls, found.check_calls) if found else (None, None)
        rows.append(
            (FORMAT, number, one.name, one.barrier and round(one.barrier, 3), result, *calls)
        )
    columns = "format", "try", "start", "low_level_barrier", "result", "pes_calls", "check_calls"
    write_csv(out / "tries.csv", (dict(zip(columns, row, strict=True)) for row in rows), columns)
