"""What `saddlebench search` prints of a whole reaction: its guesses, its steps and its barrier."""

from ase import Atoms

from saddlebench.chemistry.bond_changes import changes_in_words
from saddlebench.chemistry.separated import STANDARD_STATES, Separated
from saddlebench.cli.search_units import RAISED, UNITS, Rows, in_both_units, low_modes
from saddlebench.search.record import GuessRow, Record
from saddlebench.structures.structure import Structure
from saddlebench.tasks.results import step_rows

_LISTED = 5  # guesses, beside the first of each mapping and those that were searched
_FATES = {
    "solved": "joins your ends",
    "other_reaction": "does not join your ends",
    "incomplete": "its check did not finish",
    "wrong_index": "not first order",
}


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
    """From the separated molecules, there and back."""
    rows = []
    for side, label in zip(record.descents, ("Barrier", "Back"), strict=True):
        label = label if side.name != side.side else "Barrier"
        if (apart := side.separated) is None:
            continue
        if apart.failure:
            rows.append((label, f"none from the separated molecules: {apart.failure}"))
            continue
        height = in_both_units(side.energy + side.barrier - apart.energy, unit)
        rows.append((label, f"{height}, from {_origin(apart, side.name, side.side)}"))
        rows += _free_energies(record, apart, unit)
    return rows


def _origin(apart: Separated, name: str, side: str) -> str:
    whose = f"the {name}" if name != side else f"the {side} minimum"
    if len(apart.molecules) == 1:
        return f"the lowest conformer of {whose}"
    names = " + ".join(_name(molecule.atoms) for molecule in apart.molecules)
    return f"separated {names}, each in its lowest conformer"


def _name(atoms: Atoms) -> str:
    charge, multiplicity = atoms.info["charge"], atoms.info["multiplicity"]
    facts = [f"charge {charge:+}"] * bool(charge)
    facts += [f"multiplicity {multiplicity}"] * (multiplicity > 1)
    return atoms.get_chemical_formula() + (f" ({', '.join(facts)})" if facts else "")


def _free_energies(record: Record, apart: Separated, unit: str) -> Rows:
    plain = apart.free_energy_barrier(record.thermo)
    raised = apart.free_energy_barrier(record.thermo, raised=True)
    if not (plain and raised and record.thermo):
        return []
    state = f"{record.thermo.temperature:g} K and {STANDARD_STATES[apart.standard_state]}"
    rows = [("", f"  in free energy {in_both_units(plain[0], unit, plain[1])}, at {state}")]
    points = record.thermo, *(molecule.thermo for molecule in apart.molecules)
    if any(thermo and low_modes(thermo) for thermo in points):
        barrier = in_both_units(raised[0], unit, raised[1])
        rows.append(("", f"    or {barrier} with low modes {RAISED}"))
    return rows
