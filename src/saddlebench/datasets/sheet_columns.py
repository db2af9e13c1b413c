"""The columns of a sample sheet: their usual spellings, and how a cell of each is read."""

import difflib
import logging
import math
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.files.tables import Row, Table, letters_of
from saddlebench.structures.formats.known import SUFFIXES
from saddlebench.structures.frame_names import split_frame

_SUFFIXES = {*SUFFIXES, ".com", ".inp", ".in", ".log", ".out", ".gen", ".xsf", ".gro"}


def _name(row: Row, header: str) -> str:
    return unicodedata.normalize("NFC", row.text(header, required=True))


def _energy(row: Row, header: str) -> float | None:
    energy = row.number(header)
    if energy is not None and not math.isfinite(energy):
        raise row.error(header, "it must be finite.")
    return energy


def _molecules(row: Row, header: str) -> tuple[Path, ...]:
    """One file, or several with ` + ` between them."""
    try:
        return (_path(row, header),)
    except InputError:
        return tuple(_path(row, header, one) for one in re.split(r"\s+\+\s+", row.text(header)))


def _path(row: Row, header: str, written: str = "") -> Path:
    written = written or row.text(header, required=True)
    for spelling in (written, written.replace("\\", "/")):
        try:
            path = row.path.parent / Path(spelling).expanduser()
            if split_frame(path)[0].is_file():
                return path
        except (OSError, RuntimeError):  # too long a name; an unknown ~user
            continue
    raise row.error(header, f"there is no file {written!r}. Paths start at the sheet's folder.")


def _is_file(row: Row, header: str) -> bool:
    file = split_frame(Path(row.text(header).replace("\\", "/")))[0]
    return file.suffix.lower() in _SUFFIXES or os.path.isfile(row.path.parent / file)  # noqa: PTH113 (a note may be too long)


def _is_to_be_built(row: Row, header: str) -> bool:
    """Beside a file, the SMILES of one molecule is a note."""
    has_file = any(row.text(other) and _is_file(row, other) for other in row.cells)
    return row.text(header).count(">") >= 2 or not has_file


def _is_yes_or_no(row: Row, header: str) -> bool:
    return row.text(header).lower() in ("yes", "no", "true", "false", "y", "n", "1", "0")


def _is_bond(row: Row, header: str) -> bool:
    return bool(re.match(r"[A-Za-z]{0,2}\d+[-–,:][A-Za-z]{0,2}\d+", row.text(header)))


@dataclass(frozen=True)
class Column:
    field: str
    """Of `Sample`."""
    spellings: str
    """The manual's name, then the others. Case, spaces and punctuation do not count."""
    read: Callable[[Row, str], object]
    required: bool = False
    fits: Callable[[Row, str], bool] | None = None
    """A column in which no cell fits holds the user's notes, such as the products' names."""

    @property
    def names(self) -> list[str]:
        return self.spellings.split()


FILE = Column(
    "path",
    "file file_name path file_path structure structure_file geometry geometry_file xyz "
    "xyz_file start start_file input input_file reactant reactants reactant_file reactant_xyz",
    _molecules,
    required=True,
)
SMILES = Column(
    "smiles", "smiles reaction_smiles rxn_smiles rsmi mapped_smiles", Row.text, fits=_is_to_be_built
)
MOLECULE = Column("molecule", "molecule molecules molecule_file", _path, fits=_is_file)
COLUMNS = (
    Column("name", "name system system_name sample sample_name id label reaction", _name, True),
    FILE,
    SMILES,
    MOLECULE,
    Column("lowest_conformer", "lowest_conformer", Row.boolean, fits=_is_yes_or_no),
    Column("charge", "charge charges total_charge net_charge tot_charge chrg chg", Row.integer),
    Column("multiplicity", "multiplicity spin_multiplicity mult spin_mult 2S+1", Row.integer),
    Column("reference_energy", "reference_energy ref_energy e_ref", _energy),
    Column(
        "product",
        "product products product_file product_path product_xyz product_structure "
        "product_geometry end end_file final final_file final_state",
        _molecules,
        fits=_is_file,
    ),
    Column(
        "guess",
        "guess guess_file ts_guess ts_guess_file saddle_guess initial_guess",
        _path,
        fits=_is_file,
    ),
    Column("direction", "direction direction_file mode mode_file", _path, fits=_is_file),
    Column("form", "form forms forming formed form_bonds bonds_formed", Row.text, fits=_is_bond),
    Column(
        "break_", "break breaks breaking broken break_bonds bonds_broken", Row.text, fits=_is_bond
    ),
    Column("hold", "hold held holds constraint constraints", Row.text),
    Column("scan", "scan scanned scan_coordinate", Row.text, fits=_is_bond),
)
MEANINGS = {
    "name": "Letters, digits and `_ . + -`, starting with none of the last three",
    "file": "Any [structure file](formats.md), from the sheet's folder",
    "charge multiplicity": "They win over the file's own",
    "product": "Makes `file` the reactant. Either may hold several molecules, as `a.xyz + b.xyz`",
    "smiles": "A reaction, in place of `file` and `product`; or one molecule, to minimise",
    "molecule lowest_conformer": "A file to minimise; and whether its lowest conformer is wanted",
    "guess form break direction hold scan": "As on the command line",
    "reference_energy": "Of the right saddle in eV, for the report to score",
}
_FOR_NOTES = "description"
# Each may mean something else: S or 2S, or an energy in any unit.
_UNCLEAR = dict.fromkeys(("spin", "spinstate", "uhf", "unpaired", "nopen"), "multiplicity") | {
    "unpairedelectrons": "multiplicity",
    "reference": "referenceenergy",
}


def find_columns(table: Table) -> dict[Column, str]:
    """Return each column's header in this sheet, and warn of the headers that are left over."""
    found: dict[Column, str] = {}
    for column in COLUMNS:
        spelt = (h for n in column.names for h in table.columns if letters_of(h) == letters_of(n))
        if header := next((header for header in spelt if _holds(table, header, column)), None):
            found[column] = header
    absent = {letters_of(column.names[0]): column for column in COLUMNS if column not in found}
    ignored = []
    for header, written in zip(table.columns, table.headers, strict=True):
        if header in (*found.values(), _FOR_NOTES):
            continue
        # An ignored `multiplicty` would change the physics.
        meant = _UNCLEAR.get(letters_of(header), letters_of(header))
        for close in difflib.get_close_matches(meant, absent, cutoff=0.72):
            if _holds(table, header, absent[close]):
                name = absent[close].names[0]
                raise InputError(f"{table.path}: unknown column {header!r}. Did you mean {name!r}?")
        if not any(letters_of(header) in map(letters_of, c.names) for c in absent.values()):
            ignored.append(repr(written))
        elif any(row.text(header) for row in table):
            ignored.append(f"{written!r} (it names no file, bond or reaction)")
    if ignored:
        logging.getLogger(__name__).warning(
            "%s: these columns are ignored: %s.", table.path, ", ".join(ignored)
        )
    return found


def _holds(table: Table, header: str, column: Column) -> bool:
    fits = column.fits
    return fits is None or any(row.text(header) and fits(row, header) for row in table)
