"""A higher level for energies alone: whether it fits, and one stored call for each point."""

import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

import psutil

from saddlebench.calls import keys
from saddlebench.calls.progress import announce
from saddlebench.calls.store import Store
from saddlebench.engines.base import SinglePoint, Solution
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.structures.structure import Structure

_SHARE_OF_MEMORY = 0.6


@dataclass(frozen=True, eq=False)
class HighLevel:
    spec: SurfaceSpec
    threads: int
    max_seconds: float

    @classmethod
    def of(
        cls,
        level: Any,
        options: Mapping[str, Any] | None,
        low: SurfaceSpec,
        threads: int,
        max_seconds: float,
        memory_mb: float = 0,
    ) -> "HighLevel":
        """It is in the solvent of the `low` level, unless its own options say otherwise."""
        options = ({"solvent": low.solvent} if low.solvent else {}) | dict(options or {})
        options = {name: value for name, value in options.items() if value is not None}
        try:
            spec = SurfaceSpec.of(level, options, forces=False)
            if hasattr(spec.options, "memory_mb") and "memory_mb" not in options:
                spec = SurfaceSpec.of(
                    level, options | {"memory_mb": memory_mb or _memory_mb()}, forces=False
                )
        except InputError as error:
            raise InputError(f"The single point: {error}") from None
        return cls(spec, threads, max_seconds)

    @property
    def label(self) -> str:
        return self.spec.label + (f" in {self.spec.solvation}" if self.spec.solvation else "")

    def check(self, structure: Structure) -> None:
        """Raise InputError if it cannot be computed within the memory and the time."""
        self.spec.check(structure)
        megabytes, seconds = self.spec.engine.needs(self.spec.job(structure, self.threads))
        subject = f"One single point at {self.spec.label} would need about"
        if megabytes > (allowed := getattr(self.spec.options, "memory_mb", megabytes)):
            raise InputError(
                f"{subject} {megabytes:.0f} MB, and has {allowed:.0f}. Take a cheaper level, or "
                "raise its option memory_mb."
            )
        if seconds > self.max_seconds:
            raise InputError(
                f"{subject} {seconds:.0f} s, and the limit is {self.max_seconds:g}. Take a cheaper "
                "level or more threads, or raise max_seconds."
            )

    def energy(
        self, structure: Structure, is_open: bool, like: Solution | None, store: Store
    ) -> SinglePoint:
        """With `is_open`, a singlet is unrestricted. Raises SurfaceError or OutOfTime."""
        spec, key = self.spec, keys.high_level_energy(structure, self.spec)
        if is_open and spec.model.basis and not spec.model.reference:
            spec = replace(spec, model=replace(spec.model, reference="u"))
        with store.sharing(key) as shared:
            if saved := shared.arrays(key):
                return SinglePoint(**saved)
            announce(f"Single point of {structure.atoms.get_chemical_formula()} on {self.label}")
            with closing(spec.open(structure, self.threads, isolated=True)) as engine:
                engine.deadline = time.monotonic() + self.max_seconds
                like = like if spec.model.reference in ("", "u") else None
                found = engine.single_point(structure.positions, like)
            shared.save_arrays(key, {k: v for k, v in asdict(found).items() if v is not None})
        return found


def _memory_mb() -> int:
    """Return most of what a cluster has granted, or else of the machine's."""
    granted = os.environ.get("SLURM_MEM_PER_NODE", "")
    total = int(granted) if granted.isdigit() else psutil.virtual_memory().total / 1e6
    return round(_SHARE_OF_MEMORY * total)
