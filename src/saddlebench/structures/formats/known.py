"""The table of formats, `formats.toml`: which one a file is, and what that one refuses."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.structures.formats.fields import quoted

PLAIN_FILE = "an XYZ file with `charge=` and `multiplicity=` in its comment line"
_FLAGS = re.IGNORECASE | re.MULTILINE
_HEAD = 10**6  # characters in which a mark is sought


@dataclass(frozen=True)
class Format:
    name: str
    reader: str = ""
    """`module:function` in this package. Without one, the format is refused by name."""
    instead: str = PLAIN_FILE
    suffixes: Sequence[str] = ()
    mark: str = "(?!)"
    names: Sequence[str] = ()
    comment: str = "(?!)"
    reads_neighbours: bool = False
    """Whether other files may add to what this one states."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """What the reader would pass over, in words, and the pattern that finds it."""

    def refuse_unread(self, text: str) -> None:
        """Raise InputError if the text states something that the reader would pass over."""
        if not self.reader:
            raise InputError(f"This format is not read. Give {self.instead}.")
        text = re.sub(self.comment, "", text, flags=_FLAGS)
        for words, pattern in self.refuses.items():
            if found := re.search(pattern, text, _FLAGS):
                line = text[text.rfind("\n", 0, found.start()) + 1 :].partition("\n")[0]
                raise InputError(
                    f"It states {words}, which is not read: {quoted(line)}. "
                    f"Remove that, or give {self.instead}."
                )


_TABLE = tomllib.loads(Path(__file__).with_name("formats.toml").read_text(encoding="utf-8"))
FORMATS = tuple(Format(**row) for row in _TABLE["format"])
SUFFIXES = {suffix for known in FORMATS if known.reader for suffix in known.suffixes}


def format_of(text: str, path: Path) -> Format | None:
    suffix, name, head = path.suffix.lower(), path.name.lower(), text[:_HEAD]
    for fits in (
        lambda known: suffix in known.suffixes,
        lambda known: re.search(known.mark, head, _FLAGS),
        lambda known: any(fnmatchcase(name, pattern.lower()) for pattern in known.names),
    ):
        if found := next(filter(fits, FORMATS), None):
            return found
    return None
