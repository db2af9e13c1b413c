"""Steps that share molecules: the profile along a route, competing steps, and a cycle's span."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from ase import units
from scipy.special import logsumexp, softmax

from saddlebench.chemistry.bonds import piece_labels
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.errors import InputError, unknown_name
from saddlebench.kinetics.rates import PLANCK, Rate
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.profile import Molecule, Profile, Separated
from saddlebench.reactions.stationary import species_of
from saddlebench.structures.structure import Structure


@dataclass(frozen=True)
class Compound:
    """What tells the molecules of a mechanism apart. The two hands of one are not."""

    skeleton: tuple[int, ...]
    stereoisomer: str | None
    """None if it is left open."""
    molecule: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, own: Structure, unstated: frozenset[int], molecule: Any = None) -> "Compound":
        whole, stated = (Skeleton(own.space, own.positions, one) for one in (frozenset(), unstated))
        is_open = own.periodic or not np.array_equal(whole.descriptors, stated.descriptors)
        hands = (species_of(own.moved_to(hand * own.positions)).graph for hand in (1, -1))
        kinds = Skeleton(own.space, own.positions, ligands_only=own.periodic).kinds
        return cls(tuple(sorted(kinds)), None if is_open else min(hands), molecule)

    def matches(self, other: "Compound") -> bool:
        stereoisomers = {self.stereoisomer, other.stereoisomer} - {None}
        return self.skeleton == other.skeleton and len(stereoisomers) < 2


Sides = Sequence[Sequence[Compound]]


def compounds_given(end: Structure) -> list[Compound]:
    """Return those of one end of a step, as the user gave it."""
    labels, unstated = piece_labels(end.space, end.positions), Drawing.of(end.atoms).unstated
    if not end.space.floating:
        return [Compound.of(end, frozenset())]
    return [
        Compound.of(
            Structure(end.atoms[members], end.state),
            frozenset(np.flatnonzero(np.isin(members, list(unstated))).tolist()),
        )
        for members in (np.flatnonzero(labels == label) for label in np.unique(labels))
    ]


def compounds_found(side: Separated) -> list[Compound]:
    return [
        Compound.of(one.point.system.moved_to(one.point.positions), frozenset(), one)
        for one in side.molecules
    ]


def with_shared_molecules(profiles: Sequence[Profile]) -> list[Profile]:
    """Measure every step from the lowest conformer of each molecule that any of them has met."""
    met: dict[tuple[Compound, int, int], list[Molecule]] = defaultdict(list)
    for well in (well for profile in profiles for well in profile.wells if well.apart):
        for compound in compounds_found(well.quoted):
            system = compound.molecule.point.system
            met[compound, system.charge, system.multiplicity].append(compound.molecule)
    shared = {}
    for alike in met.values():
        lowest = min(alike, key=lambda one: one.energy)
        for one in alike:
            is_image = one.point.hands[0] != lowest.point.hands[0]
            point = lowest.point.mirrored() if is_image else lowest.point
            shared[one] = replace(lowest, point=point, both_hands=one.both_hands)
    return [profile.with_each(lambda one: shared.get(one, one)) for profile in profiles]


def carried_along(
    route: Sequence[str], sides: Mapping[str, Sides], is_cycle: bool
) -> list[list[Compound]]:
    """Return all molecules before each step, and after the last. `-name` is that step backwards.

    Raises InputError if a step takes nothing that an earlier one has made, or a cycle stays open.
    """
    stages: list[list[Compound]] = [[]]
    made: list[Compound] = []
    for name in route:
        if name.removeprefix("-") not in sides:
            raise unknown_name("step", name.removeprefix("-"), sides)
        reactants, products = sides[name.removeprefix("-")][:: -1 if name[0] == "-" else 1]
        entering = [one for one in reactants if not _take(one, made)]
        if stages[1:] and len(entering) == len(reactants):
            raise InputError(f"the step {name} starts from nothing that an earlier step has made")
        made += products
        stages = [*([*stage, *entering] for stage in stages), list(made)]
    first = sides[route[0].removeprefix("-")][route[0][0] == "-"]
    if is_cycle and not any(_take(one, made) for one in first):
        raise InputError(f"its steps give back nothing that the first, {route[0]}, starts from")
    return stages


def _take(wanted: Compound, pool: list[Compound]) -> bool:
    places = [at for at, one in enumerate(pool) if one.matches(wanted)]
    return bool(places and pool.pop(places[-1]))


@dataclass(frozen=True, eq=False)
class State:
    free_energy: float
    """Above the route's start, in eV."""
    step: str
    """That it is the saddle of, or that leads to it."""
    molecules: Sequence[Molecule] = ()
    """All that are present. A saddle has none."""


def states_along(
    route: Sequence[str], profiles: Mapping[str, Profile], is_cycle: bool = False
) -> list[State]:
    """Raise InputError if the steps that were found do not connect, or lack a free energy."""
    names = [name.removeprefix("-") for name in route]
    if missing := [name for name in names if name not in profiles or not profiles[name].change()]:
        raise InputError(f"the step {missing[0]} has no free energies")
    sides = {
        name: [compounds_found(profiles[name].wells[end].quoted) for end in (0, -1)]
        for name in names
    }
    stages = [[one.molecule for one in own] for own in carried_along(route, sides, is_cycle)]
    states = [State(0.0, "", stages[0])]
    for name, stage in zip(route, stages[1:], strict=True):
        profile = profiles[name.removeprefix("-")]
        profile, base = profile.turned() if name[0] == "-" else profile, states[-1].free_energy
        for count in range(1, len(profile.wells)):
            for saddle in profile.saddles[count - 1 : count]:
                states.append(State(base + _height(profile, Separated((saddle,))), name))
            forms = (form for at, form in profile.forms() if at == count)
            lowest = min(forms, key=lambda form: _height(profile, form))
            present = stage if count == len(profile.wells) - 1 else lowest.molecules
            states.append(State(base + _height(profile, lowest), name, present))
    return states


def _height(profile: Profile, form: Separated) -> float:
    return (profile.wells[0].quoted.rise_to(form) or [math.inf])[0] or 0.0


@dataclass(frozen=True, eq=False)
class Span:
    """Kozuch and Shaik, Acc. Chem. Res. 44, 101 (2011). Without tunnelling, in eV and s⁻¹."""

    energy: float
    intermediate: State
    saddle: State
    turnover_frequency: float
    """Negative if the cycle runs backwards."""

    @classmethod
    def of(cls, states: Sequence[State], temperature: float) -> "Span | None":
        heat, gain = units.kB * temperature, states[-1].free_energy
        climbs = [
            (top.free_energy - bottom.free_energy + gain * (high < low), bottom, top)
            for low, bottom in enumerate(states[:-1])
            for high, top in enumerate(states)
            if bottom.molecules and not top.molecules
        ]
        if not climbs:
            return None
        resistance = float(logsumexp([climb[0] / heat for climb in climbs]))
        net = math.exp(-resistance) - math.exp(gain / heat - resistance)
        return cls(*max(climbs, key=lambda one: one[0]), net * heat / PLANCK)


def selectivities(profiles: Mapping[str, Profile]) -> Iterator[tuple[Molecule, dict[str, float]]]:
    """Yield each reactant that is the largest of several steps, and their shares of its rate.

    The other reactants are at 1 mol/L.
    """
    groups: dict[Compound, dict[str, float]] = defaultdict(dict)
    for name, profile in profiles.items():
        if profile.barrier and profile.barrier.estimate():
            own = compounds_found(profile.wells[0].quoted)
            largest = max(own, key=lambda one: len(one.skeleton))
            groups[largest][name] = Rate.of(profile, profile.conditions.temperature).log_constant
    for compound, logs in groups.items():
        if len(logs) > 1:
            yield compound.molecule, dict(zip(logs, softmax(list(logs.values())), strict=True))
