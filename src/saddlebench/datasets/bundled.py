"""The sources whose structures come with the package."""

from pathlib import Path

from saddlebench.datasets.samples import (
    BUILTIN_SHEET,
    BUILTIN_SURFACE,
    KNOWN_REACTIONS,
    Sample,
    read_samples,
)
from saddlebench.datasets.source import Source, content_of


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
