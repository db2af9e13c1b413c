"""The table from a file's format to its reader."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from saddlebench.structures.formats.frame import Frame

Reader = Callable[[str, Path], list[Frame]]


@dataclass(frozen=True)
class Format:
    reader: str
    """`module:function` in this package, imported when it is needed."""
    suffixes: tuple[str, ...] = ()
    mark: str = "(?!)"
    """What tells the format under any other name."""


# An output repeats its input, so outputs come first.
FORMATS = (
    Format(
        "gaussian_output:read_gaussian_output",
        mark=r"Entering Gaussian System|Gaussian, Inc\.|^ +(Input|Standard) orientation:",
    ),
    Format("orca_output:read_orca_output", mark=r"O   R   C   A|COORDINATES \(ANGSTROEM\)"),
    Format(
        "orca_input:read_orca_input",
        mark=r"^[ \t]*(\*[ \t]*(xyz|int|gzmt|pdb)\w*\s+[+-]?\d|%coords)",
    ),
    Format("turbomole:read_turbomole", (".coord", ".tmol"), r"^[ \t]*\$coord\b"),
    Format("mol2:read_mol2", (".mol2",), "^@<TRIPOS>MOLECULE"),
    Format("molfile:read_molfile", (".mol", ".sdf", ".sd", ".mdl"), r"\d V[23]000[ \t]*$"),
    Format(
        "gaussian_input:read_gaussian_input",
        (".gjf", ".gau", ".gjc"),
        r"\A\s*(%\w+=.*\n\s*)+#|\A\s*#[pnt]? .*\w/\w(.*\n){3,9} *-?\d +\d *$",
    ),
    Format("pdb_file:read_pdb", (".pdb", ".ent")),
    Format("xyz:read_xyz", (".xyz", ".extxyz")),
)
# Other programs use these too, so the content has the first word.
_SHARED_SUFFIXES = {".com": ".gjf", ".txt": ".xyz"}
SUFFIXES = {suffix for known in FORMATS for suffix in known.suffixes}


def reader_for(text: str, path: Path) -> Reader | None:
    """Return None for a format that is left to ASE."""
    suffix = path.suffix.lower()
    found = (
        [known for known in FORMATS if suffix in known.suffixes]
        or [known for known in FORMATS if re.search(known.mark, text, re.I | re.M)]
        or [known for known in FORMATS if _SHARED_SUFFIXES.get(suffix) in known.suffixes]
    )
    return resolve_name(f"{__package__}.{found[0].reader}") if found else None
