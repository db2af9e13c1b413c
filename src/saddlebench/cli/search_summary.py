"""What `saddlebench search` prints."""

from pathlib import Path

from ase import units

from saddlebench.chemistry.bond_changes import bond_names, changing_bonds, half_formed_bonds
from saddlebench.chemistry.bonds import CONTACT, bonded_pairs, piece_labels, piece_names
from saddlebench.chemistry.thermo import LOW_MODE, Thermo
from saddlebench.cli.search_files import FILES
from saddlebench.guesses.ends import Ends, are_both_ends
from saddlebench.search.record import Descent, Record
from saddlebench.structures.electrons import Origin
from saddlebench.structures.structure import Structure

UNITS = {"kcal/mol": units.mol / units.kcal, "kJ/mol": units.mol / units.kJ}
"""In one eV."""
_KINDS = {
    "reaction": "converged on a reaction",
    "conformation": "converged on a change of conformation",
    "fell_apart": "no saddle: it only fell apart, without a barrier",
}

Rows = list[tuple[str, str]]


def heading(structure: Structure, ends: Ends | None, method: str, surface: str) -> str:
    atoms, fixed = structure.atoms, int(structure.space.fixed.sum())
    partly = int((~structure.space.movable).any(axis=1).sum()) - fixed
    state = structure.state
    facts = [
        atoms.get_chemical_formula(),
        _with_origin("charge", state.charge, state.charge_from),
        _with_origin("multiplicity", state.multiplicity, state.multiplicity_from),
        "the file's masses" if atoms.has("masses") else "",
        "periodic" if atoms.pbc.any() else "",
        f"{fixed} of {len(atoms)} atoms fixed" if fixed else "",
        f"{partly} fixed along some axes" if partly else "",
    ]
    lines = [f"{', '.join(filter(None, facts))}: {method} on {surface}"]
    count = piece_labels(structure.space, atoms.positions, CONTACT).max() + 1
    if ends:
        formed, broken = (bond_names(structure.space, b) for b in (ends.formed, ends.broken))
        lines.append(f"From reactant to product, {_changes(formed, broken)}")
    elif count > 1:
        pieces = piece_names(structure.space, atoms.positions, CONTACT)
        lines.append(f"The start has {count} separate fragments: {pieces}")
    return "\n".join(lines)


def _with_origin(name: str, value: int, origin: Origin) -> str:
    names = {"argument": f"--{name}", "structure": "the file", "calculator": "--surface-option"}
    return f"{name} {value} ({f'from {names[origin]}' if origin in names else origin})"


def summary(structure: Structure, ends: Ends | None, record: Record, unit: str, out: Path) -> str:
    rows = [("Result", _KINDS[record.kind] if record.success else f"no saddle ({record.status})")]
    if record.matches_ends is not None:
        rows.append(("Ends", _match(record)))
    elif record.success:
        rows.append(("Warning", _unused_bonds(structure, record)))
    rows.append(("Note", record.message))
    if record.energy_saddle is not None and record.energy_start is not None:
        change, origin = record.energy_saddle - record.energy_start, "guess" if ends else "start"
        rows.append(
            ("Energy", f"{record.energy_saddle:.5f} eV, {change:+.4f} eV from the {origin}")
        )
        rows.append(("Force", f"{record.force_norm:.4f} eV/Å"))
    rows.append(("Calls", _calls(record)))
    rows.append(("Time", f"{record.wall_s:.1f} s, {record.pes_s:.1f} s of it in the surface"))
    rows.append(("Index", _index(record)))
    if record.success:
        rows.append(("Bonds", _changes(record.bonds_formed, record.bonds_broken)))
    if record.success and record.thermo:
        rows += _thermo(record.thermo)
    if record.descents:
        rows += _connection(structure, record, unit)
    rows.append(("Files", f"{out}/"))
    rows += [("", f"  {name:16} {what}") for name, what in FILES.items() if (out / name).exists()]
    return "\n".join(f"{label:9} {text}" for label, text in rows if text)


def misses_the_ends(record: Record) -> bool:
    """The path decides where it reached both minima, and otherwise the mode."""
    if record.matches_ends is None or not _has_both_minima(record):
        return record.matches_ends is False
    return not are_both_ends(side.end for side in record.descents)


def _has_both_minima(record: Record) -> bool:
    return bool(record.descents) and not any(side.failure for side in record.descents)


def _match(record: Record) -> str:
    if _has_both_minima(record):
        verb = "does NOT join" if misses_the_ends(record) else "joins"
        return f"the path {verb} your reactant and product"
    if misses_the_ends(record):
        return "this is NOT the saddle between your two ends"
    hint = "" if record.descents else " (--connect shows what it joins)"
    return f"the mode changes bonds in which they differ{hint}"


def _unused_bonds(structure: Structure, record: Record) -> str:
    assert record.atoms is not None and record.mode is not None and record.curvature is not None
    space = structure.space
    meant = half_formed_bonds(space, structure.positions)
    shorter, longer = changing_bonds(space, record.atoms.positions, record.mode, record.curvature)
    if not meant or meant & (shorter | longer):
        return ""
    return f"the start had {bond_names(space, meant)} half formed, which this mode does not change"


def _thermo(thermo: Thermo) -> Rows:
    model = "harmonic solid"
    if thermo.symmetry_number is not None:
        model = f"ideal gas at 1 atm, rigid rotor with σ = {thermo.symmetry_number}, harmonic"
    energies = f"ZPE {thermo.zero_point:.4f} eV, free energy {thermo.free_energy:.5f} eV"
    rows = [("Thermo", f"{energies} at {thermo.temperature:g} K"), ("", f"  ({model})")]
    if low := sum(0 < frequency < LOW_MODE for frequency in thermo.frequencies_cm.tolist()):
        raised = f"{low} low mode{'s' * (low > 1)} raised to {LOW_MODE:g} cm⁻¹"
        rows.append(("", f"  {thermo.free_energy_raised:.5f} eV with {raised}"))
    return rows


def _connection(structure: Structure, record: Record, unit: str) -> Rows:
    def both(energy: float) -> str:
        return f"{energy:.4f} eV, {energy * UNITS[unit]:.2f} {unit}"

    rows = []
    for side in record.descents:
        rows.append((side.side.capitalize(), _minimum(structure, side)))
        if not side.failure:
            rows.append(("", f"  barrier {both(side.barrier)}"))
        if record.thermo and side.thermo:
            free = record.thermo.free_energy - side.thermo.free_energy
            rows.append(("", f"  free-energy barrier {both(free)}"))
    space = structure.space
    old, new = (bonded_pairs(space, side.path[-1].positions) for side in record.descents)
    changes = _changes(bond_names(space, new - old), bond_names(space, old - new))
    rows.append(("Reaction", f"from reverse to forward, {changes}"))
    kinds = [frame.info["surface"] for side in record.descents for frame in side.path[1:]]
    path = (
        f"{len(kinds) - kinds.count('model')} true points and {kinds.count('model')} of the model"
    )
    asked = any(side.hessian_calls for side in record.descents)
    return [
        *rows,
        ("Path", path + ("" if asked else " (--verify-minima gives free-energy barriers)")),
    ]


def _calls(record: Record) -> str:
    apart = (
        (record.verify_calls + sum(side.hessian_calls for side in record.descents), "to verify"),
        (sum(side.calls for side in record.descents), "to connect"),
        (record.prior_calls, f"to the cheap surface {record.prior}"),
    )
    others = ", ".join(f"{count} {purpose}" for count, purpose in apart if count)
    return f"{record.pes_calls} to {record.surface}" + (
        f"; apart from them {others}" if others else ""
    )


def _index(record: Record) -> str:
    if not record.verdict:
        hint = "" if record.verify_calls else " (--verify computes the Hessian)"
        return f"not verified{hint}" if record.success else ""
    verdict = {
        "first_order": "verified first order",
        "wrong_index": "not first order",
        "flat": "too flat to judge",
    }[record.verdict]
    modes = f"{record.negative_modes} negative mode{'' if record.negative_modes == 1 else 's'}"
    frequency = f", {record.imaginary_cm:.0f}i cm⁻¹" if record.imaginary_cm else ""
    return f"{verdict}: {modes}{frequency}"


def _changes(formed: str, broken: str) -> str:
    parts = [f"{verb} {bonds}" for verb, bonds in (("forms", formed), ("breaks", broken)) if bonds]
    return "; ".join(parts) or "none forms or breaks"


def _minimum(structure: Structure, descent: Descent) -> str:
    end = f"{piece_names(structure.space, descent.path[-1].positions)} at {descent.energy:.5f} eV"
    if descent.failure:
        return f"no minimum ({descent.failure}); stopped with {end}"
    return "; ".join(filter(None, (end, descent.end and f"your {descent.end}", descent.remark)))
