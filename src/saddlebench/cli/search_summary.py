"""What `saddlebench search` prints."""

from saddlebench.chemistry.bond_changes import changes_in_words, half_formed_bonds
from saddlebench.chemistry.bonds import CONTACT, bond_names, piece_labels, piece_names
from saddlebench.chemistry.thermo import Thermo
from saddlebench.cli import search_reaction
from saddlebench.cli.search_units import RAISED, Rows, in_both_units, low_modes, with_error
from saddlebench.search.record import Descent, Record, combined_error
from saddlebench.structures.description import describe
from saddlebench.structures.holds import in_words
from saddlebench.structures.structure import Structure
from saddlebench.tasks.folder import GUESSES, RESULTS, Folder
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.verdict import mode_change, path_change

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
_UNLISTED = ("trace.csv", "settings.json")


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
    rows.append(("Note", record.message.removeprefix(record.reason).removeprefix("; ")))
    if record.energy_saddle is not None and record.energy_start is not None:
        change, origin = (
            record.energy_saddle - record.energy_start,
            "guess" if problem.ends or problem.scan else "start",
        )
        rows.append(
            ("Energy", f"{record.energy_saddle:.5f} eV, {change:+.4f} eV from the {origin}")
        )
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
        rows += search_reaction.steps(problem.structure, record, unit)
    rows += search_reaction.guesses(record, unit)
    if record.descents:
        rows += search_reaction.barriers(record, unit)
    rows += _files(problem, out)
    return "\n".join(f"{label:9} {text}" for label, text in rows if text)


def _held(structure: Structure, record: Record) -> Rows:
    rows: Rows = []
    for hold, force in zip(structure.holds, record.held_forces.split(), strict=False):
        size = f"{float(force):+.4f} eV/{'Å' if hold.unit == 'Å' else 'rad'}"
        rows.append(
            (
                "" if rows else "Held",
                f"{in_words(hold, structure.atoms)}, with a force of {size} on it",
            )
        )
    return rows


def _result(record: Record) -> str:
    if record.solved:
        return f"solved: converged{_KINDS.get(record.kind, '')}"
    return f"NOT solved: {_OUTCOMES[record.outcome]}"


def _files(problem: Problem, out: Folder) -> Rows:
    files, unlisted = dict(RESULTS), list(_UNLISTED)
    if problem.ends or problem.scan:
        files |= {out.frames(name).name: meaning for name, meaning in GUESSES.items()}
    if problem.ends:
        unlisted += ["reverse.xyz", "forward.xyz"]
    shown = [name for name in files if name not in unlisted and (out / name).exists()]
    return [("Files", f"{out.path}/"), *(("", f"  {name:21} {files[name]}") for name in shown)]


def _unused_bonds(structure: Structure, record: Record) -> str:
    meant = half_formed_bonds(structure.space, structure.positions)
    if not meant or meant & mode_change(record).changed:
        return ""
    names = bond_names(structure.space, meant)
    return f"the start had {names} half formed, which this mode does not change"


def _thermo(thermo: Thermo) -> Rows:
    model = "harmonic solid"
    if thermo.symmetry_number is not None:
        model = f"ideal gas at 1 atm, rigid rotor with σ = {thermo.symmetry_number}, harmonic"
    free = with_error(thermo.free_energy, thermo.free_energy_error)
    energies = f"ZPE {thermo.zero_point:.4f} eV, free energy {free} at {thermo.temperature:g} K"
    rows = [("Thermo", energies), ("", f"  ({model}; {_HESSIANS[thermo.hessian]})")]
    if low := low_modes(thermo):
        raised = with_error(thermo.free_energy_raised, thermo.free_energy_raised_error)
        rows.append(("", f"  {raised} with {low} low mode{'s' * (low > 1)} {RAISED}"))
    return rows


def _free_energy_barrier(top: Thermo, bottom: Thermo, unit: str) -> Rows:
    error = combined_error(top.free_energy_error, bottom.free_energy_error)
    barrier = in_both_units(top.free_energy - bottom.free_energy, unit, error)
    sigma = f"σ = {bottom.symmetry_number}; " if bottom.symmetry_number else ""
    rows = [("", f"  free-energy barrier {barrier} ({sigma}{_HESSIANS[bottom.hessian]})")]
    if low_modes(top) or low_modes(bottom):
        error = combined_error(top.free_energy_raised_error, bottom.free_energy_raised_error)
        barrier = in_both_units(top.free_energy_raised - bottom.free_energy_raised, unit, error)
        rows.append(("", f"    or {barrier} with low modes {RAISED}"))
    return rows


def _connection(structure: Structure, record: Record, unit: str) -> Rows:
    rows = []
    for side in record.descents:
        rows.append((side.name.capitalize(), _minimum(structure, side)))
        if not side.failure:
            is_complex = piece_labels(structure.space, side.path[-1].positions).any()
            origin = "complex" if is_complex else "conformer" if side.separated else "minimum"
            rows.append(("", f"  barrier {in_both_units(side.barrier, unit)}, from this {origin}"))
        if record.thermo and side.thermo:
            rows += _free_energy_barrier(record.thermo, side.thermo, unit)
    first, second = record.descents
    if not (first.failure or second.failure):
        changes = path_change(structure.space, record).in_words(structure.space)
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
        (sum(one.separated.calls for one in record.descents if one.separated), "for the molecules"),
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
