"""What `saddlebench search` and `saddlebench minimize` print."""

from saddlebench.chemistry.bond_changes import changes_in_words, half_formed_bonds
from saddlebench.chemistry.bonds import CONTACT, bond_names, piece_labels, piece_names
from saddlebench.chemistry.thermo import Thermo
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.profile import STANDARD_STATES, UNITS, Barrier, Molecule, Profile
from saddlebench.results.files import path_change, step_rows
from saddlebench.results.folder import GUESSES, RESULTS, Folder
from saddlebench.results.record import Descent, GuessRow, MinimumRecord, Record, combined_error
from saddlebench.structures.description import describe
from saddlebench.structures.holds import in_words
from saddlebench.structures.structure import Structure

Rows = list[tuple[str, str]]

_KINDS = {"reaction": " on a reaction", "conformation": " on a change of conformation"}
_OUTCOMES = {
    "no_saddle": "no saddle",
    "wrong_index": "not a first-order saddle",
    "fell_apart": "no saddle",
    "other_reaction": "a saddle, but NOT that of your reaction",
    "incomplete": "a saddle, but a check of it did not finish",
}
_HESSIANS = {
    "full": "full Hessian",
    "estimated": "estimated Hessian",
    "lowest_modes": "only the lowest curvatures were measured",
}
_SPIN_ORIGINS = {
    "structure": " as stated",
    "experiment": " from experiment",
    "compared": " as compared",
}
_UNLISTED = ("trace.csv", "settings.json")

_MOST_T1 = (0.02, 0.045)  # for a closed shell, and for an open one
_LISTED = 5  # guesses, beside the first of each mapping and those that were searched
_FATES = {
    "solved": "joins your ends",
    "other_reaction": "does not join your ends",
    "incomplete": "its check did not finish",
    "wrong_index": "not first order",
}


def heading(problem: Problem) -> str:
    structure, ends = problem.structure, problem.ends
    atoms = structure.atoms
    lines = [f"{describe(structure)}: {problem.label} on {problem.surface.label}"]
    count = piece_labels(structure.space, atoms.positions, CONTACT).max() + 1
    if ends and problem.reaction:
        others = len(problem.reaction.mappings) - 1
        change = ends.change.in_words(structure.space)
        lines.append(f"Atoms are mapped {problem.reaction.origin_in_words}")
        lines[-1] += f": {others + 1} mappings are compared" if others else f": {change}"
    elif count > 1:
        pieces = piece_names(structure.space, atoms.positions, CONTACT)
        lines.append(f"The start has {count} separate fragments: {pieces}")
    return "\n".join(lines)


def summary(problem: Problem, record: Record, unit: str, out: Folder) -> str:
    rows = [("Result", _result(record)), ("Reason", record.reason)]
    if record.success and not (problem.ends or problem.bonds or problem.scan):
        rows.append(("Warning", _unused_bonds(problem.structure, record)))
    rows.append(("Note", "; ".join(one for one in record.remarks if one != record.reason)))
    if record.outcome == "no_barrier" and record.reaction_energy is not None:
        change = in_both_units(record.reaction_energy, unit)
        rows.append(("Reaction", f"{change}, between the separated molecules"))
    elif record.energy_saddle is not None and record.energy_start is not None:
        rise, origin = (
            record.energy_saddle - record.energy_start,
            "guess" if problem.ends or problem.scan else "start",
        )
        rows.append(("Energy", f"{record.energy_saddle:.5f} eV, {rise:+.4f} eV from the {origin}"))
        rows.append(("Force", f"{record.force_norm:.4f} eV/Å"))
    rows += _held(problem.structure, record)
    if record.spin_squared is not None:
        rows.append(("⟨S²⟩", f"{record.spin_squared:.3f}"))
    rows.append(("Calls", _calls(record)))
    rows.append(("Time", f"{record.wall_s:.1f} s, {record.pes_s:.1f} s of it at the target level"))
    rows.append(("Index", _index(record)))
    if record.success:
        rows.append(("Bonds", changes_in_words(record.bonds_formed, record.bonds_broken)))
    if record.success and record.thermo:
        rows += _thermo(record.thermo)
    if record.descents:
        rows += _connection(problem.structure, record, unit)
        rows += steps(problem.structure, record, unit)
    rows += guesses(record, unit)
    rows += _single_points(record.profile)
    if record.descents:
        rows += barriers(record, unit)
    rows += files(out)
    return _as_text(rows)


def minimum_summary(record: MinimumRecord, is_lowest_conformer: bool, out: Folder) -> str:
    found = "the lowest conformer that was found" if is_lowest_conformer else "a minimum"
    rows = [("Result", f"solved: {found}" if record.solved else "NOT solved")]
    rows += [("Reason", record.reason), ("Note", record.message)]
    if record.energy is not None:
        rows += [("Energy", f"{record.energy:.5f} eV"), ("Force", f"{record.force_norm:.4f} eV/Å")]
    if record.spin_squared is not None:
        rows.append(("⟨S²⟩", f"{record.spin_squared:.3f}"))
    apart = (record.verify_calls, "for Hessians"), (record.spin_calls, "to compare spins")
    others = ", ".join(f"{count} {purpose}" for count, purpose in apart if count)
    checks = others and f"; apart from them {others}"
    rows.append(("Calls", f"{record.pes_calls} to {record.surface}{checks}"))
    if record.negative_modes == 0:
        rows.append(("Index", f"no negative mode ({_HESSIANS[record.hessian]})"))
    elif record.solved and not record.thermo:
        rows.append(("Index", "not verified (--estimate or --verify measures it)"))
    rows += [*(_thermo(record.thermo) if record.thermo else []), *_single_points(record.profile)]
    if record.profile and record.quoted_free_energy is not None:
        free = f"{record.quoted_free_energy:.5f} eV at {record.profile.quoted_level}"
        rows.append(("To quote", f"free energy {free}, with soft modes as free rotors"))
    return _as_text([*rows, *files(out)])


def with_error(energy: float, error: float | None) -> str:
    return f"{energy:.5f} eV" if error is None else f"{energy:.3f} ± {error:.3f} eV"


def in_both_units(energy: float, unit: str, error: float | None = None) -> str:
    if error is None:
        return f"{energy:z.4f} eV, {energy * UNITS[unit]:z.2f} {unit}"
    other = f"{energy * UNITS[unit]:z.1f} ± {error * UNITS[unit]:.1f} {unit}"
    return f"{with_error(energy, error)}, {other}"


def _as_text(rows: Rows) -> str:
    return "\n".join(f"{label:9} {text}" for label, text in rows if text)


def _held(structure: Structure, record: Record) -> Rows:
    rows: Rows = []
    for hold, force in zip(structure.holds, record.forces_on_holds, strict=False):
        size = f"{force:+.4f} eV/{'Å' if hold.unit == 'Å' else 'rad'}"
        text = f"{in_words(hold, structure.atoms)}, with a force of {size} on it"
        rows.append(("" if rows else "Held", text))
    return rows


def _result(record: Record) -> str:
    if record.solved:
        return f"solved: converged{_KINDS.get(record.kind, '')}"
    if record.outcome == "no_barrier":
        return "no barrier, and so no saddle"
    return f"NOT solved: {_OUTCOMES[record.outcome]}"


def files(out: Folder) -> Rows:
    known = RESULTS | GUESSES
    shown = [name for name in known if name not in _UNLISTED and (out / name).exists()]
    return [("Files", f"{out.path}/"), *(("", f"  {name:16} {known[name]}") for name in shown)]


def _unused_bonds(structure: Structure, record: Record) -> str:
    meant = half_formed_bonds(structure.space, structure.positions)
    if not meant or (record.bond_change and meant & record.bond_change.changed):
        return ""
    names = bond_names(structure.space, meant)
    return f"the start had {names} half formed, which this mode does not change"


def _thermo(thermo: Thermo) -> Rows:
    model = "harmonic solid"
    if thermo.symmetry_number is not None:
        model = f"ideal gas at 1 atm, rigid rotor, harmonic; {_factors(thermo)}"
    free = with_error(thermo.free_energy, thermo.free_energy_error)
    energies = f"ZPE {thermo.zero_point:.4f} eV, free energy {free} at {thermo.temperature:g} K"
    return [("Thermo", energies), ("", f"  ({model}; {_HESSIANS[thermo.hessian]})")]


def _single_points(profile: Profile | None) -> Rows:
    if not (profile and profile.high_level):
        return []
    rows = [("Energies", f"single points on {profile.high_level}")]
    for one in profile.molecules:
        if high := one.single_point:
            name = "saddle" if one in profile.saddles else one.name
            facts = [f"{name} at {high.energy:.5f} eV"]
            facts += [f"⟨S²⟩ {high.spin_squared:.3f}"] if high.spin_squared else []
            if high.t1 is not None:
                is_high = high.t1 > _MOST_T1[high.spin_squared is not None]
                facts.append(f"T1 {high.t1:.3f}" + ", too high for one reference" * is_high)
            rows.append(("", f"  {', '.join(facts)}"))
    return rows


def _free_energy_barrier(top: Thermo, bottom: Thermo, unit: str) -> Rows:
    error = combined_error(top.free_energy_error, bottom.free_energy_error)
    barrier = in_both_units(top.free_energy - bottom.free_energy, unit, error)
    sigma = f"{_factors(bottom)}; " if bottom.symmetry_number else ""
    return [("", f"  harmonic free-energy barrier {barrier} ({sigma}{_HESSIANS[bottom.hessian]})")]


def _connection(structure: Structure, record: Record, unit: str) -> Rows:
    rows = []
    for side in record.descents:
        rows.append((side.name.capitalize(), _minimum(structure, side)))
        if not side.failure:
            is_complex = piece_labels(structure.space, side.path[-1].positions).any()
            is_complex |= bool(side.separated and side.separated.molecules[1:])
            origin = "complex" if is_complex else "conformer" if side.separated else "minimum"
            rows.append(("", f"  barrier {in_both_units(side.barrier, unit)}, from this {origin}"))
        if record.thermo and side.thermo:
            rows += _free_energy_barrier(record.thermo, side.thermo, unit)
    first, second = record.descents
    if not (first.failure or second.failure):
        changes = path_change(structure, record).in_words(structure.space)
        way = (
            "between these"
            if record.matches_ends is False
            else f"from {first.name} to {second.name}"
        )
        rows.append(("Reaction", f"{way}, {changes}"))
        rows.append(("", f"  reaction energy {in_both_units(second.energy - first.energy, unit)}"))
    kinds = [frame.info["surface"] for side in record.descents for frame in side.path[1:]]
    modelled = kinds.count("model")
    path = f"{len(kinds) - modelled} calculated points, and {modelled} on the surrogate"
    asked = any(side.thermo or side.failure for side in record.descents)
    return [
        *rows,
        ("IRC", path + ("" if asked else " (--verify-minima gives free-energy barriers)")),
    ]


def _calls(record: Record) -> str:
    others_checked = any(one.outcome in _OUTCOMES and not one.chosen for one in record.guesses)
    apart = (
        (
            record.verify_calls + sum(side.hessian_calls for side in record.descents),
            "for Hessians" + " and other guesses' IRCs" * others_checked,
        ),
        (sum(side.calls for side in record.descents), "for the IRC"),
        (record.separated_calls, "for the molecules"),
        (record.spin_calls, "to compare spins"),
        (record.prior_calls, f"to the low-level method {record.prior}"),
    )
    others = ", ".join(f"{count} {purpose}" for count, purpose in apart if count)
    return f"{record.pes_calls} to {record.surface}" + (
        f"; apart from them {others}" if others else ""
    )


def _index(record: Record) -> str:
    if not record.hessian:
        hint = "" if record.verify_calls else " (--estimate or --verify measures it)"
        return f"not verified{hint}" if record.success else ""
    source = _HESSIANS[record.hessian]
    if not record.verdict:
        return f"not sure ({source}; --verify takes the full Hessian)"
    verdict = {
        "first_order": "verified first order",
        "wrong_index": "not first order",
        "flat": "too flat to judge",
    }[record.verdict]
    modes = f"{record.negative_modes} negative mode{'' if record.negative_modes == 1 else 's'}"
    frequency = f", {record.imaginary_cm:.0f}i cm⁻¹" if record.imaginary_cm else ""
    if record.hessian != "full":
        verdict = verdict.removeprefix("verified ")
    return f"{verdict}: {modes}{frequency} ({source})"


def _minimum(structure: Structure, descent: Descent) -> str:
    end = f"{piece_names(structure.space, descent.path[-1].positions)} at {descent.energy:.5f} eV"
    if descent.failure:
        return f"no minimum ({descent.failure}); stopped with {end}"
    whose = descent.end and f"your {descent.end}"
    if descent.name not in (descent.side, descent.role):
        whose = f"NOT your {descent.name}{whose and f', but {whose}'}"
    return "; ".join(filter(None, (end, whose, descent.remark)))


def guesses(record: Record, unit: str) -> Rows:
    listed = [one for one in record.guesses if one.outcome or one.low_level_barrier is not None]
    if len(listed) < 2:
        return []
    rows = [("Guesses", f"with their barriers in {unit} on {record.prior} (--refine N searches N)")]
    seen = set()
    for number, guess in enumerate(listed, 1):
        bonds = changes_in_words(guess.bonds_formed, guess.bonds_broken)
        if number <= _LISTED or guess.outcome or bonds not in seen:
            barrier = guess.low_level_barrier
            height = "" if barrier is None else f"{barrier * UNITS[unit]:z.1f}"
            rows.append(("", f"{number:3} {height:>6}  {bonds} ({guess.source}){_fate(guess)}"))
        seen.add(bonds)
    return rows


def _fate(guess: GuessRow) -> str:
    if not guess.outcome:
        return ""
    if guess.energy_saddle is None:
        return ": no saddle"
    fate = f": {guess.energy_saddle:.4f} eV, {_FATES.get(guess.outcome, 'not checked')}"
    return ": the result" if guess.chosen else fate


def steps(structure: Structure, record: Record, unit: str) -> Rows:
    rows, scale = [], UNITS[unit]
    for step in step_rows(structure, record):
        bonds = changes_in_words(step["bonds_formed"], step["bonds_broken"])
        rows.append((f"Step {step['step']}", bonds))
        top, bottom = step["height"] * scale, step["height_after"] * scale
        heights = f"saddle at {top:z.2f}, then {step['leads_to']} at {bottom:z.2f} {unit}"
        rows.append(("", f"  {heights}; its own barrier is {step['barrier'] * scale:z.2f}"))
    note = "  (from the reactant's minimum; changes of conformation between steps are not searched)"
    return [*rows, ("", note)] if rows else []


def barriers(record: Record, unit: str) -> Rows:
    """Give the barrier that sets the rate, there and back."""
    rows = []
    for side, label in zip(record.descents, ("Barrier", "Back"), strict=True):
        label = label if side.name != side.side else "Barrier"
        if climb := side.rate_setting:
            level = record.profile and record.single_point and f" at {record.profile.quoted_level}"
            height = in_both_units(climb.energy, unit) + (level or "")
            rows.append((label, f"{height}, from {_origin(climb, side)}"))
            rows += _free_energies(climb, unit)
            own, apart = record.free_energy_barrier(side), climb.estimate("harmonic")
            if climb.start.molecules[1:] and own and apart and not level and own > apart[0]:
                rows.append(("", "  their complex lies lower, so its barrier above sets the rate"))
        elif side.separated:
            rows.append((label, f"none from the separated molecules: {side.separated.failure}"))
    return rows


def _origin(climb: Barrier, side: Descent) -> str:
    names = " + ".join(map(_name, climb.start.molecules))
    if count := climb.steps_before:
        return f"the intermediate {names} after {count} step{'s' * (count > 1)}, which lies lower"
    if len(climb.start.molecules) > 1:
        return f"separated {names}, each in its lowest conformer"
    whose = f"the {side.name}" if side.name != side.side else f"the {side.side} minimum"
    return whose if climb.start.is_irc_end else f"the lowest conformer of {whose}"


def _name(molecule: Molecule) -> str:
    charge, multiplicity = molecule.atoms.info["charge"], molecule.atoms.info["multiplicity"]
    why = _SPIN_ORIGINS.get(molecule.spin_from, "")
    facts = [f"charge {charge:+}"] * bool(charge)
    facts += [f"multiplicity {multiplicity}{why}"] * (multiplicity > 1)
    return molecule.atoms.get_chemical_formula() + (f" ({', '.join(facts)})" if facts else "")


def _free_energies(climb: Barrier, unit: str) -> Rows:
    free, harmonic, heat = climb.estimate(), climb.estimate("harmonic"), climb.estimate("enthalpy")
    if not (free and harmonic and heat):
        return []
    at = climb.saddle.conditions
    state = f"{at.temperature:g} K and {STANDARD_STATES[at.standard_state]}"
    own = [(one.atoms.get_chemical_formula(), one) for one in climb.start.molecules]
    lines = [
        f"in enthalpy {heat[0]:z.3f} eV, {heat[0] * UNITS[unit]:z.1f} {unit}",
        f"in free energy {in_both_units(free[0], unit, free[1])}, at {state}",
        f"  with soft modes as free rotors; if harmonic, {harmonic[0] * UNITS[unit]:z.1f} {unit}",
        *(
            f"  {name}: {_factors(one.thermo)}"
            for name, one in [("saddle", climb.saddle), *own]
            if one.thermo
        ),
    ]
    return [("", f"  {line}") for line in lines]


def _factors(thermo: Thermo) -> str:
    """Name what a free energy counts besides its vibrations and rotations."""
    factors = [f"σ = {thermo.symmetry_number}", "two mirror images" * (thermo.mirror_images > 1)]
    if thermo.electronic_states != 1:
        factors.append(f"{thermo.electronic_states:.3g} electronic states")
    if thermo.spin_orbit:
        factors.append(f"{thermo.spin_orbit:.4f} eV of spin-orbit coupling")
    return ", ".join(filter(None, factors))
