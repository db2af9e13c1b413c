"""A structure in words: its formula, charge, spin and constraints, and the source of each."""

import numpy as np

from saddlebench.arrays import Bools
from saddlebench.structures.checks import fixed_axes
from saddlebench.structures.holds import in_words
from saddlebench.structures.structure import Structure

_MAX_RANGES = 6


def describe(structure: Structure) -> str:
    """Return a line such as `CHN, charge 1 (from the file), multiplicity 2 (assumed), …`."""
    atoms, state = structure.atoms, structure.state

    def source(fact: str, origin: str = "structure") -> str:
        return {
            "argument": f"from --{fact}",
            "structure": f"from {structure.sources.get(fact) or 'the file'}",
            "moments": "from the initial magnetic moments",
            "calculator": "from the calculator's settings",
            "experiment": "its ground state, from experiment",
            "ground_states": "from the ground states of the molecules",
            "compared": "the lowest of those compared",
        }.get(origin, "assumed")

    axes = fixed_axes(atoms)
    whole, partly = axes.sum(axis=1) == 3, axes.sum(axis=1) % 3 > 0
    fixed = [
        f"{chosen.sum()} {words} ({_ranges(chosen)}, {source('fixed')})"
        for chosen, words in (
            (whole, f"of {len(atoms)} atoms fixed"),
            (partly, "fixed along some axes"),
        )
        if chosen.any()
    ]
    facts = [
        atoms.get_chemical_formula(),
        f"charge {state.charge} ({source('charge', state.charge_from)})",
        f"multiplicity {state.multiplicity} ({source('multiplicity', state.multiplicity_from)})",
        *(fixed or ["no fixed atoms (assumed)"]),
        *(f"holding {in_words(hold, atoms)}" for hold in structure.holds),
        "the file's masses" if atoms.has("masses") else "",
        "periodic" if atoms.pbc.any() else "",
    ]
    return ", ".join(filter(None, facts))


def _ranges(chosen: Bools) -> str:
    """Name the chosen atoms, as in `numbers 0-8 12`."""
    indices = np.flatnonzero(chosen)
    spans = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    names = [f"{span[0]}-{span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans]
    listed = " ".join(names[:_MAX_RANGES]) + " …" * (len(names) > _MAX_RANGES)
    return f"number{'s' * int(chosen.sum() > 1)} {listed}"
