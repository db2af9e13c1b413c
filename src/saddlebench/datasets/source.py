"""What a source of systems provides. A new source is one class, named in `SOURCES`.

The workflow's rules load it, so its module imports NumPy and ASE late.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar

from saddlebench.datasets.samples import (
    BUILTIN_SHEET,
    BUILTIN_SURFACE,
    KNOWN_REACTIONS,
    Sample,
    molecules_of,
    read_samples,
)

_NO_MORE: dict[str, Any] = {"more_reactants": (), "more_products": ()}

SOURCES = {
    "builtin": "source:Builtin",
    "sella": "published_sets:SellaSet",
    "rough": "source:RoughStarts",
    "rough-aside": "source:RoughStartsSetAside",
    "heptamer": "published_sets:Heptamer",
    "zimmerman": "published_sets:Zimmerman",
    "zimmerman-xtb": "published_sets:ZimmermanXtb",
    "mobh35": "published_sets:MOBH35",
    "cheula": "published_sets:Cheula",
    "cheula-aside": "published_sets:CheulaSetAside",
    "bh9": "published_sets:BH9",
    "bh9-aside": "published_sets:BH9SetAside",
    "rdb7": "published_sets:RDB7",
    "rdb7-aside": "published_sets:RDB7SetAside",
}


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

    def jobs(self) -> set[str]:
        """Return what is done with its systems: `search`, `minimize` or both."""
        return {"search"}


class Sheet(Source):
    """The user's sample sheet, or folder of structures."""

    @property
    def path(self) -> Path:
        return Path(self.config["systems"]["source"])

    def samples(self, scratch: Path) -> list[Sample]:
        return self._samples

    def content(self) -> bytes:
        return content_of(self._samples)

    def check(self) -> None:
        for sample in self._samples:
            sample.check()

    def jobs(self) -> set[str]:
        return {"minimize" if sample.is_minimum else "search" for sample in self._samples}

    @cached_property
    def _samples(self) -> list[Sample]:
        samples = read_samples(self.path)
        return [*samples, *molecules_of(samples)] if "mechanism" in self.config else samples


def content_of(samples: list[Sample]) -> bytes:
    """Structures count by what they hold, and not by where they are."""
    placeless = (
        replace(one, path=Path(), product=None, guess=None, direction=None, **_NO_MORE)
        for one in samples
    )
    return b"".join([*(repr(one).encode() for one in placeless), *map(Sample.content, samples)])


class Builtin(Source):
    reference_surface = BUILTIN_SURFACE

    def samples(self, scratch: Path) -> list[Sample]:
        return read_samples(BUILTIN_SHEET)

    def content(self) -> bytes:
        return content_of(read_samples(BUILTIN_SHEET))


class RoughStarts(Source):
    reference_surface = BUILTIN_SURFACE
    set_aside = False

    def samples(self, scratch: Path) -> list[Sample]:
        from saddlebench.datasets import rough_starts

        return rough_starts.samples(scratch, set_aside=self.set_aside)

    def content(self) -> bytes:
        return KNOWN_REACTIONS.read_bytes()


class RoughStartsSetAside(RoughStarts):
    set_aside = True


def source_of(config: Mapping[str, Any]) -> Source:
    """A name that is not listed is the path of a sample sheet or a folder."""
    home = SOURCES.get(config["systems"]["source"])
    kind: type[Source] = resolve_name(f"saddlebench.datasets.{home}") if home else Sheet
    return kind(config)
