"""Giving every point of a profile its energy at a higher level."""

from dataclasses import replace

from saddlebench.calls.high_level import HighLevel
from saddlebench.calls.store import Store
from saddlebench.engines.base import SinglePoint, Solution
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, OutOfTime, SurfaceError
from saddlebench.jobs import outcomes
from saddlebench.reactions.profile import Molecule, Profile

_OPEN_SINGLET = 0.05  # ⟨S²⟩


def at_high_level(
    profile: Profile, outcome: outcomes.Outcome, low: SurfaceSpec, high: HighLevel, store: Store
) -> tuple[Profile, outcomes.Outcome]:
    """Return both as they stand afterwards. If one point fails, the profile is unchanged."""
    found: dict[Molecule, SinglePoint] = {}
    for molecule in profile.molecules:
        point, system = molecule.point, molecule.point.system
        is_open = system.multiplicity > 1 or (point.spin_squared or 0.0) > _OPEN_SINGLET
        is_shared = is_open and issubclass(high.spec.engine, low.engine)
        like = Solution(low.model, point.solution) if is_shared and point.solution else None
        try:
            high.spec.check(structure := system.moved_to(point.positions))
            found[molecule] = high.energy(structure, is_open, like, store)
        except (InputError, OutOfTime, SurfaceError) as error:
            cause = str(error) or f"the limit of {high.max_seconds:g} s was reached"
            formula = system.atoms.get_chemical_formula()
            return profile, outcomes.NoSinglePoint(
                formula, cause, matches_ends=outcome.matches_ends
            )
    profile = profile.with_each(lambda one: replace(one, single_point=found.get(one)))
    return replace(profile, high_level=high.label), outcome
