"""What a source of systems provides. A new source is one class, named in `catalogue.py`.

The workflow's rules load it, so its module imports NumPy and ASE late.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from saddlebench.datasets.samples import Sample, read_samples

_NO_MORE: dict[str, Any] = {"more_reactants": (), "more_products": ()}


@dataclass(frozen=True)
class Download:
    path: Path
    """Where the file is, or will be."""
    url: str
    sha256: str


class Source(ABC):
    reference_surface: ClassVar[str | None] = None
    """The level of its reference energies. On any other they are dropped."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config, self.data_dir = config, config.get("data_dir")

    def downloads(self) -> list[Download]:
        return []

    @abstractmethod
    def samples(self, scratch: Path) -> list[Sample]:
        """Return the systems, once the downloads are there. Their files may go in `scratch`."""

    def content(self) -> bytes:
        """Return what the systems depend on, apart from the downloads. A change selects anew."""
        return b""

    def check(self) -> None:
        """Raise InputError for a fault of the user's files, before any job starts."""


class Sheet(Source):
    """The user's sample sheet, or folder of structures."""

    @property
    def path(self) -> Path:
        return Path(self.config["systems"]["source"])

    def samples(self, scratch: Path) -> list[Sample]:
        return read_samples(self.path)

    def content(self) -> bytes:
        return content_of(read_samples(self.path))

    def check(self) -> None:
        for sample in read_samples(self.path):
            sample.check()


def content_of(samples: list[Sample]) -> bytes:
    """Structures count by what they hold, and not by where they are."""
    placeless = (
        replace(one, path=Path(), product=None, guess=None, direction=None, **_NO_MORE)
        for one in samples
    )
    return b"".join([*(repr(one).encode() for one in placeless), *map(Sample.content, samples)])
