"""Where a task keeps what it has paid for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol


class Store(Protocol):
    def frames(self, name: str) -> Path:
        """The extended XYZ file of a stage that proposes guesses."""

    def journal(self, stage: str) -> Path: ...


@dataclass(frozen=True)
class _Part:
    whole: Store
    prefix: str

    def frames(self, name: str) -> Path:
        return self.whole.frames(f"{self.prefix}-{name}")

    def journal(self, stage: str) -> Path:
        return self.whole.journal(f"{self.prefix}-{stage}")


def part_of(store: Store | None, prefix: str) -> Store | None:
    """Keep the files of a later guess, a further step or one molecule apart, by their names."""
    return _Part(store, prefix) if store else None
