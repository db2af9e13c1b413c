"""What `saddlebench search` prints."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ase import Atoms

from saddlebench.cli.search_files import FILES, fragments
from saddlebench.geometry.connectivity import CONTACT, bonded_pairs, piece_labels
from saddlebench.search.record import Record
from saddlebench.structures.electrons import Origin
from saddlebench.structures.structure import Structure

if TYPE_CHECKING:
    from saddlebench.search.connect import Descent


def heading(structure: Structure, method: str, surface: str) -> str:
    atoms, fixed = structure.atoms, int(structure.space.fixed.sum())
    state = structure.state
    facts = [
        atoms.get_chemical_formula(),
        _with_origin("charge", state.charge, state.charge_from),
        _with_origin("multiplicity", state.multiplicity, state.multiplicity_from),
        "the file's masses" if atoms.has("masses") else "",
        "periodic" if atoms.pbc.any() else "",
        f"{fixed} of {len(atoms)} atoms fixed" if fixed else "",
    ]
    lines = [f"{', '.join(filter(None, facts))}: {method} on {surface}"]
    count = piece_labels(structure.space, atoms.positions, CONTACT).max() + 1
    if count > 1:
        pieces = fragments(structure, atoms.positions, CONTACT)
        lines.append(f"The start has {count} separate fragments: {pieces}")
    return "\n".join(lines)


def _with_origin(name: str, value: int, origin: Origin) -> str:
    names = {"argument": f"--{name}", "structure": "the file", "calculator": "--surface-option"}
    return f"{name} {value} ({f'from {names[origin]}' if origin in names else origin})"


def summary(structure: Structure, record: Record, descents: Sequence[Descent], out: Path) -> str:
    rows = [("Result", "converged" if record.success else f"no saddle ({record.status})")]
    rows.append(("Note", record.message))
    if record.energy_saddle is not None and record.energy_start is not None:
        change = record.energy_saddle - record.energy_start
        rows.append(("Energy", f"{record.energy_saddle:.5f} eV, {change:+.4f} eV from the start"))
        rows.append(("Force", f"{record.force_norm:.4f} eV/Å"))
    rows.append(("Calls", _calls(record, descents)))
    rows.append(("Time", f"{record.wall_s:.1f} s, {record.pes_s:.1f} s of it in the surface"))
    rows.append(("Index", _index(record)))
    if record.success:
        rows.append(("Bonds", _changes(record.bonds_formed, record.bonds_broken)))
    rows += [(descent.side.capitalize(), _minimum(structure, descent)) for descent in descents]
    if descents:
        rows.append(("Reaction", _reaction(structure, descents[0].path[-1], descents[1].path[-1])))
    rows.append(("Files", f"{out}/"))
    rows += [("", f"  {name:16} {what}") for name, what in FILES.items() if (out / name).exists()]
    return "\n".join(f"{label:9} {text}" for label, text in rows if text)


def _calls(record: Record, descents: Sequence[Descent]) -> str:
    apart = (
        (record.verify_calls, "to verify"),
        (sum(descent.calls for descent in descents), "to connect"),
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
    end = f"{fragments(structure, descent.path[-1].positions)} at {descent.energy:.5f} eV"
    if descent.failure:
        return f"no minimum ({descent.failure}); stopped with {end}"
    return f"{end}, barrier {descent.barrier:.4f} eV"


def _reaction(structure: Structure, before: Atoms, after: Atoms) -> str:
    old, new = (bonded_pairs(structure.space, atoms.positions) for atoms in (before, after))
    formed, broken = (
        " ".join(f"{before.symbols[i]}{i}-{before.symbols[j]}{j}" for i, j in sorted(bonds))
        for bonds in (new - old, old - new)
    )
    return f"from reverse to forward, {_changes(formed, broken)}"
