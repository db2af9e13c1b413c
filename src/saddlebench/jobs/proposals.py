"""What each strategy proposes: the start, the top of a scan or of an NEB, or built conformers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.arrays import Floats
from saddlebench.calls import keys, released
from saddlebench.calls.store import Store
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.coordination import is_a_surface
from saddlebench.chemistry.intermediates import first_steps
from saddlebench.contract import Prior
from saddlebench.errors import SurfaceError
from saddlebench.guesses.band import Band, best_band, first_bands
from saddlebench.guesses.from_graph import Candidate, guess_saddles, top_of_two_steps
from saddlebench.guesses.scan import top_of
from saddlebench.jobs.frames import FAILURE, Work, worked_out
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.ends import Ends
from saddlebench.structures.holds import name_of
from saddlebench.structures.structure import Structure

_SOURCES = {
    "saddle": "low-level saddle",
    "held": "bonds held",
    "again": "the lowest again, with its bonds held",
    "uneven": "bonds held at other lengths",
    "elsewhere": "bonds held; may lead to another stereoisomer",
}
IN_STEPS = "the higher of two steps"
_MOST_ROUTES = 2


@dataclass(frozen=True, eq=False)
class Guess:
    positions: Floats
    direction: Floats | None
    """Towards the product, if there is one."""
    ends: Ends | None = None
    """In the mapping that it is for."""
    source: str = "your start"
    remark: str = ""
    barrier: float | None = None
    """On the low-level method, in eV."""

    def is_like(self, other: "Guess") -> bool:
        """Whether they differ only in their conformation."""
        return self.source == other.source and self.ends is other.ends


@dataclass(frozen=True)
class ScanPoint:
    coordinate: str
    value: float
    unit: str
    energy: float
    level: str
    is_top: bool


@dataclass(frozen=True, eq=False)
class Proposal:
    guesses: Sequence[Guess]
    """The likeliest first."""
    work: Work = Work()
    scan: tuple[ScanPoint, ...] = ()
    failure: str = ""
    """Why its guess is not worth a search."""


def from_the_start(problem: Problem, store: Store) -> Proposal:
    return Proposal([Guess(problem.structure.positions, problem.direction)])


def from_the_crossing(problem: Problem, store: Store) -> Proposal:
    assert problem.crossing is not None
    step = problem.crossing
    return Proposal([Guess(step.positions, step.mode, problem.ends, "where the orbitals cross")])


def from_a_scan(problem: Problem, store: Store) -> Proposal:
    scan, structure, seed = problem.scan, problem.structure, problem.settings.seed
    assert scan is not None
    done: list[Atoms] = []

    def make_frames(surface: Prior | None) -> list[Atoms]:
        """Without a surface, as when a limit is reached, it returns what is done."""
        failure = {}
        try:
            for point in scan.relaxed(structure, surface, seed) if surface else ():
                done.append(structure.frame(**vars(point)))
        except SurfaceError as error:
            failure = {FAILURE: str(error)}
        kept = done or [structure.frame(structure.positions)]
        kept[0].info |= failure
        return kept

    name, given = name_of(scan.now, structure.atoms), [scan.now.atoms, scan.values, seed]
    key = keys.guesses("scan", structure, given, problem.low_levels, problem.surface)
    work = worked_out(problem, store, key, f"Scan of {name}", make_frames)
    frames, level = work.frames, work.low_level or problem.surface.label
    energies = np.array([frame.get_potential_energy() for frame in frames if frame.calc])
    top, pairs = top_of(energies), zip(scan.values.tolist(), energies.tolist(), strict=False)
    points = tuple(
        ScanPoint(name, value, scan.now.unit, energy, level, index == top)
        for index, (value, energy) in enumerate(pairs)
    )
    cut = f"the scan stopped after {len(points)} of its {len(scan.values)} points"
    cut += f" ({frames[0].info[FAILURE]})" if FAILURE in frames[0].info else ""
    remark = cut if len(points) < len(scan.values) else ""
    guess = Guess(structure.positions, None, source="scan", remark=remark)
    if top is None:
        failure = f"the scan of {name} has no top on {level}, so there is nothing to refine"
        return Proposal([guess], work, points, remark or failure)
    direction = frames[top + 1].positions - frames[top - 1].positions
    guess = replace(guess, positions=frames[top].positions, direction=direction)
    return Proposal([guess], work, points)


def from_the_graph(problem: Problem, store: Store) -> Proposal:
    """Build conformers of the saddle from the bond graphs of both ends."""
    assert problem.reaction is not None
    structure, seed = problem.structure, problem.settings.seed
    mappings = [ends for ends in problem.reaction.mappings if ends.differ_in_bonds]

    def make_frames(surface: Prior | None) -> list[Atoms]:
        found = guess_saddles(structure, [ends.sketch for ends in mappings], surface, seed)
        return [_frame_of(structure, one) for one in found]

    products = list(map(_product_of, mappings))
    key = keys.guesses("guesses", structure, [products, seed], problem.low_levels, None)
    work = worked_out(problem, store, key, "Conformers of the saddle", make_frames)
    guesses = [
        Guess(
            frame.positions,
            frame.arrays["mode"],
            mappings[frame.info["mapping"]],
            _SOURCES[frame.info["kind"]],
            barrier=frame.info.get("low_level_barrier"),
        )
        for frame in work.frames
    ]
    return Proposal(guesses, work)


def _product_of(ends: Ends) -> list[object]:
    return [ends.product, [sorted(own) for own in ends.unstated]]


def _frame_of(structure: Structure, one: Candidate) -> Atoms:
    frame = structure.frame(one.positions)
    frame.set_array("mode", one.direction)
    frame.info |= {"mapping": one.sketch, "kind": one.kind}
    if one.barrier is not None and one.kind not in ("again", "uneven"):  # mere reserves
        frame.info["low_level_barrier"] = one.barrier
    return frame


def first_steps_of(ends: Ends) -> list[BondChange]:
    structure = ends.reactant
    given = structure.space.numbers, ends.sketch.graphs[0], ends.change, structure.charge
    return first_steps(*given)[:_MOST_ROUTES] if structure.multiplicity == 1 else []


def by_an_intermediate(problem: Problem, store: Store) -> Proposal:
    """Its guesses join no two ends, but the search goes on from where their IRC stops."""
    assert problem.reaction is not None
    structure, seed, ends = problem.structure, problem.settings.seed, problem.reaction.mappings[0]

    def make_frames(surface: Prior | None) -> list[Atoms]:
        if surface is None:
            return [structure.frame(structure.positions)]
        routes = [
            top_of_two_steps(structure, ends.sketch, first, surface, seed)
            for first in first_steps_of(ends)
        ]
        lowest = min(routes, key=lambda own: math.inf if own[0].barrier is None else own[0].barrier)
        return [_frame_of(structure, one) for one in lowest if one.kind == lowest[0].kind]

    key = keys.guesses("steps", structure, [_product_of(ends), seed], problem.low_levels, None)
    work = worked_out(problem, store, key, "Routes in two steps", make_frames)
    guesses = (
        Guess(frame.positions, frame.arrays["mode"], ends, IN_STEPS, barrier=barrier)
        for frame in work.frames
        if (barrier := frame.info.get("low_level_barrier")) is not None
    )
    return Proposal(list(guesses), work)


def from_the_users_guess(problem: Problem, store: Store) -> Proposal:
    ends = problem.ends
    assert ends is not None and ends.guess is not None
    band = Band(np.array([ends.reactant.positions, ends.guess, ends.product]))
    return Proposal([_top_of_band(ends, band, "your guess", "")])


def from_an_neb(problem: Problem, store: Store) -> Proposal:
    ends = problem.ends
    assert ends is not None

    def make_frames(surface: Prior | None) -> list[Atoms]:
        band = (surface and best_band(ends, surface)) or next(first_bands(ends))
        frames = [ends.reactant.frame(image) for image in band.images]
        if band.energies is not None:
            for frame, energy in zip(frames, band.energies, strict=True):
                frame.calc = SinglePointCalculator(frame, energy=energy)
        frames[0].info["strategy"] = "neb"
        return frames

    work = worked_out(problem, store, _key_of_band(problem), "NEB", make_frames)
    energies = [frame.get_potential_energy() for frame in work.frames if frame.calc]
    images = np.array([frame.positions for frame in work.frames])
    band = Band(images, np.array(energies) if energies else None)
    return Proposal([_top_of_band(ends, band, "NEB", _remark_on(ends, band, work))], work)


def began_from_a_band(problem: Problem, store: Store) -> bool:
    frames = store.frames(_key_of_band(problem))
    return frames is not None and released.was_the_only_strategy(frames)


def _key_of_band(problem: Problem) -> keys.Key:
    assert problem.ends is not None
    return keys.guesses("band", problem.structure, [problem.ends.product], problem.low_levels, None)


def _top_of_band(ends: Ends, band: Band, source: str, remark: str) -> Guess:
    """The bonds say more than a band that is unrelaxed, or lacks this barrier."""
    top, energies = band.images[band.top], band.energies
    if ends.differ_in_bonds and (energies is None or not band.shows_the_reaction(ends)):
        positions = top if energies is None else band.halfway(ends)
        return Guess(positions, ends.aim(positions), ends, source, remark)
    rise = 0.0 if energies is None else float(energies[band.top] - energies[0])
    is_adsorbed = ends.is_mediated and is_a_surface(ends.reactant.space)
    aim = ends.aim(top) if is_adsorbed else band.tangent(ends)  # which there is mostly diffusion
    return Guess(top, aim, ends, source, remark, rise if rise > 0 else None)


def _remark_on(ends: Ends, band: Band, work: Work) -> str:
    if work.is_late:
        return ""
    if band.energies is None:
        return "with no low-level method for an NEB, the guess is halfway between the ends"
    if not band.crests:
        return f"the NEB has no barrier on {work.low_level}, so the guess is halfway along it"
    if wells := band.intermediates(ends):
        where = " and ".join(f"image {index}" for index in wells)
        return (
            f"the NEB has an intermediate on {work.low_level} ({where} of band.xyz, from 0), "
            "and its highest step is searched"
        )
    return ""
