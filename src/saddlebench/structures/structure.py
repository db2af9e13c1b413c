"""The checked structure, which is all that the code behind the edge ever receives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.errors import InputError
from saddlebench.structures.calculators import calculator_parameters
from saddlebench.structures.checks import (
    check_geometry,
    constraints_for,
    fixed_axes,
    out_of_its_box,
)
from saddlebench.structures.electrons import (
    FREE_SPIN,
    Origin,
    State,
    multiplicity_of_moments,
    resolve_state,
    restated,
)

if TYPE_CHECKING:
    from saddlebench.arrays import Floats
    from saddlebench.geometry.held import Hold
    from saddlebench.geometry.space import Space


@dataclass(frozen=True, eq=False)
class Structure:
    atoms: Atoms
    """Never changed. It has no calculator, and no constraints but FixAtoms and FixCartesian."""
    state: State
    overruled: bool = False
    """Whether the atoms showed another spin, by `info["spin"]` or by their moments."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """The file that states `charge`, `multiplicity` or `fixed`, where it is not the one given."""
    holds: tuple[Hold, ...] = ()

    @classmethod
    def of(
        cls,
        atoms: Atoms,
        *,
        charge: int | None = None,
        multiplicity: int | None = None,
        told: Any = None,
    ) -> Structure:
        """Check a user's atoms, or raise InputError. The arguments win over what they state.

        told: a mapping of the surface's parameters, which count as those of `atoms.calc` do.
        """
        if not isinstance(atoms, Atoms):
            raise InputError(f"Expected an ASE Atoms object, not {type(atoms).__name__}.")
        check_geometry(atoms)
        own = atoms.copy()
        own.set_constraint(constraints_for(fixed_axes(atoms)))
        told = calculator_parameters(atoms.calc) | dict(told or {})
        state = resolve_state(atoms, charge, multiplicity, told)
        own.info = restated(atoms.info, state)
        other_spin = not np.array_equal(own.info.get("spin"), atoms.info.get("spin"))
        structure = cls(own, state, other_spin or _other_moments(atoms, state))
        has_holds = "hold" in atoms.info or len(atoms.constraints) > 0
        return structure.holding(source=atoms) if has_holds else structure

    @classmethod
    def molecule(cls, atoms: Atoms, charge: int, multiplicity: int) -> Structure:
        """Keep only the nuclei of a piece of a checked structure. It may be a lone atom."""
        bare = Atoms(atoms.numbers, atoms.positions, masses=atoms.arrays.get("masses"))
        return cls(bare, resolve_state(bare, charge, multiplicity, {}))

    def holding(self, text: str = "", source: Atoms | None = None) -> Structure:
        """Also hold what `text` names and what the `source` states, moving onto their values."""
        from saddlebench.structures import holds

        stated = [(hold.atoms, hold.value * hold.scale) for hold in self.holds]
        new = [*(holds.stated_by(source) if source else ()), *holds.stated_in(text, self.atoms)]
        if not new:
            return self
        kept, positions = holds.checked_holds([*stated, *new], self.atoms, self.space)
        moved = self.moved_to(positions)
        moved.atoms.info["hold"] = holds.as_text(kept, self.atoms)
        return replace(moved, holds=kept)

    @property
    def charge(self) -> int:
        return self.state.charge

    @property
    def multiplicity(self) -> int:
        return self.state.multiplicity

    def __len__(self) -> int:
        return len(self.atoms)

    @property
    def positions(self) -> Floats:
        return self.atoms.get_positions()

    @property
    def periodic(self) -> bool:
        return bool(self.atoms.pbc.any())

    @cached_property
    def space(self) -> Space:
        from saddlebench.geometry.space import Space  # loads SciPy, which an engine may not need

        atoms, fixed = self.atoms, fixed_axes(self.atoms)
        space = Space(atoms.numbers, fixed.sum(axis=1) == 3, atoms.cell.array, atoms.pbc, fixed)
        return space.holding(self.holds)

    def moved_to(self, positions: Floats) -> Structure:
        atoms = self.atoms.copy()
        atoms.positions = positions
        return replace(self, atoms=atoms)

    def with_multiplicity(self, multiplicity: int, origin: Origin) -> Structure:
        state = replace(self.state, multiplicity=multiplicity, multiplicity_from=origin)
        atoms = self.atoms.copy()
        atoms.info = restated(atoms.info, state)
        return replace(self, atoms=atoms, state=state)

    def unboxed(self) -> Structure:
        """Return a molecule in a cell of vacuum as not periodic, and anything else as it is."""
        molecule = out_of_its_box(self.atoms) if self.periodic else None
        return self if molecule is None else replace(self, atoms=molecule)

    def to_atoms(self) -> Atoms:
        """Return a copy to hand out, with the charge and multiplicity added to its `info`."""
        atoms = self.atoms.copy()
        atoms.info |= self._stated()
        return atoms

    def _stated(self) -> dict[str, Any]:
        """A solid's unstated spin is left to the calculator, also when it is read back."""
        origin = self.state.multiplicity_from
        free = origin == "moments" or (origin == "assumed" and self.periodic)
        marks: dict[str, Any] = {FREE_SPIN: self.multiplicity} if free else {}
        marks |= {"hold": self.atoms.info["hold"]} if self.holds else {}
        return {"charge": self.charge, "multiplicity": self.multiplicity, **marks}

    def frame(
        self, positions: Floats, energy: float | None = None, gradient: Floats | None = None
    ) -> Atoms:
        """Return atoms to save. What the start said of its own energy or mode is left behind."""
        atoms = self.atoms.copy()
        atoms.positions = positions
        atoms.info = self._stated()
        atoms.arrays.pop("mode", None)
        if gradient is not None:
            atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=-gradient)
        return atoms


def _other_moments(atoms: Atoms, state: State) -> bool:
    """Moments that are only a first guess give way to an argument, and to nothing else."""
    moments = atoms.get_initial_magnetic_moments()
    binding = state.multiplicity_from == "argument" or multiplicity_of_moments(atoms, state.charge)
    return bool(
        binding and moments.any() and abs(abs(moments.sum()) + 1 - state.multiplicity) > 0.5
    )
