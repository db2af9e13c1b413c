"""The record of a job: a view of its values, which is built once, last."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.thermo import Thermo
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.geometry.space import rmsd
from saddlebench.jobs import outcomes, verdict
from saddlebench.jobs.attempts import Attempt, Result
from saddlebench.jobs.minimise import Minimisation
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.profiles import Hands, conditions_of
from saddlebench.jobs.route import LOWER, Route
from saddlebench.jobs.search import SaddleSearch
from saddlebench.jobs.separation import Molecules
from saddlebench.reactions.profile import Molecule, Profile
from saddlebench.reactions.stationary import SIDES, Branch, ElementaryStep, Stationary
from saddlebench.results.machine import processor
from saddlebench.results.record import Descent, GuessRow, MinimumRecord, Record

_CONTAMINATED = 0.1  # excess of ⟨S²⟩, as a share of S(S + 1); of 1 for a singlet


def record_of(
    search: SaddleSearch,
    route: Route,
    molecules: Sequence[Molecules] = (),
    profile: Profile | None = None,
    hands: Hands | None = None,
) -> Record:
    """`search` is the first of the route's searches."""
    problem, result, cost, outcome = search.problem, route.top, route.cost, route.outcome
    ending = result.refined.ending
    if isinstance(result.outcome, outcomes.NotConverged):
        ending = result.outcome.ending
    status = "not_a_saddle" if isinstance(outcome, outcomes.WrongIndex) else ending.status
    fields, hands = _of_the_last_point(result), hands or Hands(route)
    if result.step:
        fields |= _of_the_hessian(problem, result.step.saddle, hands, status == "converged")
    if result.step and status == "converged":
        fields |= _of_the_reaction(result, result.step)
    sides = zip(route.branches, SIDES, problem.side_names, strict=False)
    descents = [_descent(problem, hands, *side) for side in sides]
    if profile and descents and (molecules or profile.high_level) and outcome.has_energies:
        descents = [
            replace(descent, separated=way.wells[0].apart, rate_setting=way.barrier)
            for descent, way in zip(descents, (profile, profile.turned()), strict=True)
        ]
    if profile and molecules and outcome.has_energies and (change := profile.change("energy")):
        fields["reaction_energy"] = change[0]
    if profile and outcome.has_energies:
        fields |= _single_points(profile) | {"profile": profile}
    shown = sum(branch.cost.after_the_search for branch in route.branches)
    priors, proposals = search.surfaces.low_levels, search.guesses.proposals.values()
    names = [*(prior.name for prior in priors), *(one.work.low_level for one in proposals)]
    remarks = _remarks(search, route, molecules)
    return Record(
        system=problem.name,
        method=problem.label,
        surface=problem.surface.label,
        solvent=problem.surface.solvation,
        seed=problem.settings.seed,
        revision=problem.method.revision,
        processor=processor(),
        status=status,
        success=status == "converged",
        outcome=outcome.name,
        solved=outcome.is_solved,
        reason=outcome.in_words(problem.structure.space),
        matches_ends=outcome.matches_ends,
        message="; ".join(remarks),
        remarks=remarks,
        pes_calls=cost.search,
        verify_calls=cost.after_the_search - shown,
        spin_calls=cost.spins,
        separated_calls=sum(one.cost.after_the_search for one in molecules),
        prior_calls=cost.low_level,
        prior=next(filter(None, names), ""),
        prior_solvent=priors[0].solvation if priors else "",
        wall_s=round(cost.wall_s, 4),
        pes_s=round(cost.target_s, 4),
        descents=tuple(descents),
        steps=tuple(record_of(search, step, hands=hands) for step in route.steps),
        guesses=_guess_rows(search, route.chosen),
        scan=search.guesses.first.scan,
        **fields,
    )


def _single_points(profile: Profile) -> dict[str, Any]:
    calls = len(profile.molecules) if profile.high_level else 0
    return {"single_point": profile.high_level, "single_point_calls": calls}


def quoted_minimum(profile: Profile) -> dict[str, Any]:
    (own,) = profile.molecules
    free = (own.estimate("free_energy") or [None])[0]
    return _single_points(profile) | {"quoted_energy": own.energy, "quoted_free_energy": free}


def last_geometry(result: Result) -> tuple[Atoms | None, Floats | None]:
    """Return where a search stands, and its mode, as far as it has either."""
    refined, step = result.refined, result.step
    if step:
        return step.saddle.to_atoms(), step.mode
    atoms = (
        Stationary(result.problem.structure, refined.point).to_atoms() if refined.point else None
    )
    return atoms, refined.forwards(refined.last.mode) if refined.last else None


def minimum_record(
    problem: Problem, found: Minimisation, profile: Profile | None = None
) -> MinimumRecord:
    structure, minimum = problem.structure, found.minimum
    fields: dict[str, Any] = {}
    if minimum:
        hessian = minimum.hessian
        thermo = _thermo(problem, minimum) if found.outcome.is_solved else None
        remarks = hessian and hessian.remark, _spin_warning(minimum.spin_squared, problem)
        fields = {
            "atoms": minimum.to_atoms(),
            "energy": minimum.energy,
            "force_norm": minimum.point.force_norm,
            "spin_squared": minimum.spin_squared,
            "hessian": hessian.kind if hessian else "",
            "negative_modes": hessian.negative_modes if hessian and hessian.is_sure else None,
            "thermo": thermo,
            "free_energy": thermo and thermo.free_energy,
            "free_energy_error": thermo and thermo.free_energy_error,
            "message": "; ".join(
                _tidied(*problem.remarks, *remarks, _changed_bonds(problem, found, minimum))
            ),
        }
    if profile and found.outcome.is_solved:
        fields |= quoted_minimum(profile) | {"profile": profile}
    return MinimumRecord(
        system=problem.name,
        formula=structure.atoms.get_chemical_formula(),
        charge=structure.charge,
        multiplicity=structure.multiplicity,
        surface=problem.surface.label,
        solvent=problem.surface.solvation,
        solved=found.outcome.is_solved,
        outcome=found.outcome.name,
        reason=found.outcome.in_words(minimum.system.space if minimum else structure.space),
        temperature=problem.settings.temperature,
        pes_calls=found.cost.relaxation,
        verify_calls=found.cost.minimum_hessians,
        spin_calls=problem.spent.spins,
        **fields,
    )


def _thermo(problem: Problem, point: Stationary, both_hands: bool | None = None) -> Thermo | None:
    return Molecule(point, conditions_of(problem), both_hands).thermo


def _changed_bonds(problem: Problem, found: Minimisation, minimum: Stationary) -> str:
    """The lowest conformer has the bonds of its start, and may have another order of atoms."""
    start = problem.structure
    if minimum.system is not start or not found.outcome.is_solved or start.periodic:
        return ""
    change = BondChange.between(start.space, start.positions, minimum.positions)
    return f"relaxing it {change.in_words(start.space)}" if change.changed else ""


def _of_the_last_point(result: Result) -> dict[str, Any]:
    refined, structure = result.refined, result.problem.structure
    if not (refined.first and (point := refined.point)):
        return {}
    atoms, mode = last_geometry(result)
    return {
        "atoms": atoms,
        "mode": mode,
        "energy_start": refined.first.energy,
        "energy_saddle": point.energy,
        "force_norm": point.force_norm,
        "curvature": refined.last.curvature if refined.last else None,
        "rmsd": rmsd(structure.space, refined.start.positions, point.positions),
        "spin_squared": refined.spin_squared,
        "held": structure.atoms.info["hold"] if structure.holds else "",
        "held_forces": " ".join(f"{force:z.4f}" for force in refined.held_forces),
        "forces_on_holds": tuple(refined.held_forces),
    }


def _of_the_hessian(
    problem: Problem, saddle: Stationary, hands: Hands, is_saddle: bool
) -> dict[str, Any]:
    if (hessian := saddle.hessian) is None:
        return {}
    fields: dict[str, Any] = {"hessian": hessian.kind, "index_calls": hessian.index_calls}
    if hessian.is_sure:
        fields |= {"negative_modes": hessian.negative_modes, "verdict": hessian.verdict}
    elif not hessian.negative_modes:
        return fields
    # An estimate stops as soon as the index is wrong, long before its frequencies are good.
    has_frequencies = is_saddle or hessian.kind == "full"
    thermo = _thermo(problem, saddle, hands.of_saddles) if has_frequencies else None
    return fields | {
        "imaginary_cm": saddle.imaginary_cm,
        "thermo": thermo,
        "free_energy": thermo and thermo.free_energy,
        "free_energy_error": thermo and thermo.free_energy_error,
    }


def _of_the_reaction(result: Result, step: ElementaryStep) -> dict[str, Any]:
    """Between two ends, the IRC says more of the bonds than the mode does."""
    ends = result.problem.ends
    change = (
        step.path_change if ends and ends.differ_in_bonds and step.has_minima else step.mode_change
    )
    formed, broken = change.names(result.problem.structure.space)
    is_isomerisation = ends and ends.changes_the_molecule and result.outcome.matches_ends
    kind = "reaction" if is_isomerisation else verdict.kind_of_saddle(result.refined, step)
    return {"bonds_formed": formed, "bonds_broken": broken, "kind": kind, "bond_change": change}


def _remarks(search: SaddleSearch, route: Route, molecules: Sequence[Molecules]) -> tuple[str, ...]:
    result, tried = route.top, search.attempts.current.number
    refined, hessian = result.refined, result.step and result.step.saddle.hessian
    is_one_of_several = tried > 1 and not route.steps
    return _tidied(
        *search.problem.remarks,
        *(remark for one in molecules for remark in (*one.remarks, *_on_excited_states(one))),
        result.hessian_failure and f"verification failed ({result.hessian_failure.cause})",
        hessian and _on_the_index(hessian),
        hessian and hessian.remark,
        refined.ending.cause,
        *refined.remarks,
        _spin_warning(refined.spin_squared, result.problem),
        result.step
        and result.step.is_mirrored
        and "the saddle that was found is given as its mirror image",
        is_one_of_several and f"{tried} guesses were searched",
        is_one_of_several
        and route.outcome.matches_ends
        and _on_a_lower_saddle(search.attempts.made, route),
    )


def _on_a_lower_saddle(attempts: Sequence[Attempt], route: Route) -> str:
    """Tell of a reaction from one of the two ends that leads elsewhere, and was not followed."""
    results = (one.judged for one in attempts if one.judged and not one.is_dead_end)
    steps = (one.step for one in results if isinstance(one.outcome, outcomes.OtherEnds))
    gaps = (
        (route.step.saddle.energy - step.saddle.energy, side.reached.role)
        for step in steps
        if step and step.path_change.changed
        for side in step.branches
        if side.reached.role
    )
    gap, role = max(gaps, default=(0.0, ""))
    text = f"a saddle {gap:.2f} eV lower joins your {role} to another minimum"
    return f"{text}, so a route by way of that may be lower" if gap > LOWER else ""


def _on_excited_states(molecules: Molecules) -> Iterator[str]:
    for minimum, ground in zip(molecules.minima, molecules.ground_states, strict=True):
        if (multiplicity := minimum.system.multiplicity) not in ground.candidates:
            yield (
                f"{ground.atoms.get_chemical_formula()} is in an excited state, with multiplicity "
                f"{multiplicity}. From its ground state, with {ground.candidates[0]}, this path is "
                "spin-forbidden"
            )


def _on_the_index(hessian: Hessian) -> str:
    if not hessian.is_sure:
        return "the index is not sure"
    flattest = min(hessian.curvatures, key=abs)
    return {
        "first_order": "",
        "wrong_index": f"the Hessian has {hessian.negative_modes} negative modes",
        "flat": f"a mode of curvature {flattest:.4f} eV/Å² is too flat to judge",
    }[hessian.verdict]


def _spin_warning(spin_squared: float | None, problem: Problem) -> str:
    pure = (problem.structure.multiplicity**2 - 1) / 4
    if spin_squared is None or spin_squared - pure < _CONTAMINATED * (pure or 1.0):
        return ""
    return f"spin contamination: ⟨S²⟩ is {spin_squared:.2f}, where a pure state has {pure:g}"


def _tidied(*remarks: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(" ".join(str(remark).split()) for remark in remarks if remark))


def _descent(problem: Problem, hands: Hands, branch: Branch, side: str, name: str) -> Descent:
    end, path = branch.end, []
    for step in branch.path:
        path.append(frame := problem.structure.frame(**vars(step.point)))
        frame.info["surface"] = "true_surface" if step.is_true else "model"
    failed = branch.hessian_failure and f"its Hessian failed ({branch.hessian_failure.cause})"
    return Descent(
        side=side,
        name=name,
        path=path,
        calls=branch.cost.irc,
        hessian_calls=branch.cost.minimum_hessians,
        failure=branch.failure,
        end=str(branch.reached),
        role=branch.reached.role,
        remark="; ".join(_tidied(failed, _spin_warning(end.spin_squared, problem))),
        hessian=end.hessian.kind if end.hessian else "",
        thermo=_thermo(problem, end, hands.of_minima) if branch.has_minimum else None,
        spin_squared=end.spin_squared,
    )


def _guess_rows(search: SaddleSearch, chosen: Attempt) -> tuple[GuessRow, ...]:
    """List every guess from two ends, with what became of those that were searched."""
    rows, last_tries = [], {one.guess: one for one in (*search.attempts.made, chosen)}
    for guess in (
        one for proposal in search.guesses.proposals.values() for one in proposal.guesses
    ):
        if guess.ends is None:
            continue
        outcome, energy, attempt = "", None, last_tries.get(guess)
        if attempt and attempt.converged:
            outcome = attempt.judged.outcome.name if attempt.judged else "not checked"
            energy = attempt.last.point.energy
        elif attempt:
            outcome = "no_saddle"
        bonds = guess.ends.change.names(search.problem.structure.space)
        rows.append(
            GuessRow(guess.source, *bonds, guess.barrier, outcome, energy, attempt is chosen)
        )
    return tuple(rows)
