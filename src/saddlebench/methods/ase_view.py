"""A surface as an ASE calculator, for optimisers that take one."""

from typing import Any

from ase.calculators.calculator import Calculator, all_changes

from saddlebench.contract import Prior


class SurfaceView(Calculator):
    implemented_properties = ["energy", "free_energy", "forces"]

    def __init__(self, surface: Prior, same_within: float = 1e-10) -> None:
        """ASE's band aligns its images whenever it is asked, which moves them by rounding (Å)."""
        super().__init__()
        self._surface, self._same_within = surface, same_within

    def check_state(self, atoms: Any, tol: float = 0.0) -> list[str]:
        return super().check_state(atoms, self._same_within)

    def calculate(
        self, atoms: Any = None, properties: Any = None, changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, changes)
        point = self._surface(atoms.get_positions())
        self.results = {"energy": point.energy, "free_energy": point.energy}
        self.results["forces"] = -point.gradient
