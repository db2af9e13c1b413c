"""A benchmark's systems from a sample sheet or a folder of structures."""

from __future__ import annotations

import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saddlebench.datasets.sheet_columns import COLUMNS, FILE, MOLECULE, SMILES, find_columns
from saddlebench.errors import InputError
from saddlebench.files.tables import read_table
from saddlebench.structures.frame_names import split_frame

if TYPE_CHECKING:
    from saddlebench.structures.structure import Structure

BUILTIN_SHEET = Path(__file__).parent / "reactions" / "reactions.csv"
KNOWN_REACTIONS = Path(__file__).with_name("known_reactions.xyz")
"""Behind the rough starts. Each has three frames: a minimum, the saddle and the other minimum."""
BUILTIN_SURFACE = "hf/3-21g"
"""The surface of the reference energies in both."""

NAME_PATTERN = r"\w[\w.+-]*"
_MAX_NAME_BYTES = 100
_log = logging.getLogger(__name__)
_STRUCTURE_SUFFIXES = {
    *(".xyz", ".extxyz", ".con", ".vasp", ".poscar", ".cif", ".pdb", ".mol", ".sdf"),
    *(".traj", ".gen", ".gjf", ".com", ".xsf", ".gro"),
    *(".mol2", ".coord", ".tmol", ".sd", ".mdl", ".gau", ".gjc", ".ent"),
}
_TOLD_BY_CONTENT = (
    ".inp",
    ".log",
    ".out",
    ".in",
    ".nw",
    ".nwi",
    ".nwo",
    ".pwi",
    ".pwo",
    ".restart",
)


@dataclass(frozen=True)
class Sample:
    """One starting structure. A charge or multiplicity of None is left to the file."""

    name: str
    path: Path = Path()
    """It may end in `@N`, for one frame."""
    charge: int | None = None
    multiplicity: int | None = None
    reference_energy: float | None = None
    """Of the intended saddle, in eV."""
    product: Path | None = None
    """With one, `path` is the reactant."""
    guess: Path | None = None
    """Of the saddle between the two."""
    form: str = ""
    break_: str = ""
    direction: Path | None = None
    more_reactants: tuple[Path, ...] = ()
    """The other molecules, where each has a file."""
    more_products: tuple[Path, ...] = ()
    smiles: str = ""
    """A reaction or a molecule, in place of all files."""
    hold: str = ""
    scan: str = ""
    is_minimum: bool = False
    """Whether it is one molecule, to be minimised."""
    lowest_conformer: bool | None = None

    @property
    def is_aimed(self) -> bool:
        return bool(self.form or self.break_ or self.direction or self.scan)

    def content(self) -> bytes:
        """What the structure depends on, to tell when it has changed."""
        from saddlebench.structures.checks import fixed_axes
        from saddlebench.structures.reading import identify

        if self.smiles:
            return self.smiles.encode()
        file, index = split_frame(self.path)
        content = file.read_bytes()
        others = self.product, self.guess, self.direction, *self.more_reactants, *self.more_products
        for other in filter(None, others):
            content += Sample(self.name, other, self.charge, self.multiplicity).content()
        known = identify(file)[0]
        for structure in self.read_all() if known and known.reads_neighbours else []:
            atoms = structure.atoms
            parts = atoms.numbers, atoms.positions, atoms.get_masses(), fixed_axes(atoms)
            content += b"".join(part.tobytes() for part in parts) + repr(structure.state).encode()
        return content if index is None else content + f"@{index}".encode()

    def check(self) -> None:
        """Raise InputError for a fault. A SMILES is only parsed, since building it takes long."""
        if not self.smiles:
            self.read_all()
            return
        from saddlebench.reactions.smiles import balanced_sides, one_molecule

        with self._named_in_errors():
            (one_molecule if self.is_minimum else balanced_sides)(self.smiles)

    def read(self) -> Structure:
        return self.read_all()[0]

    def read_all(self) -> list[Structure]:
        """Return the start; or the reactant, the product and perhaps a guess."""
        from saddlebench.reactions.given import Stated, structure_to_relax, structures_of

        start = [] if self.smiles else [self.path, *self.more_reactants]
        product = [self.product, *self.more_products] if self.product else []
        with self._named_in_errors():
            stated = Stated(self.charge, self.multiplicity)
            if self.is_minimum:
                return [structure_to_relax(start, self.smiles or None, stated).holding(self.hold)]
            first, *others = structures_of(start, product, self.guess, self.smiles or None, stated)
            return [first.holding(self.hold), *others]

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            raise InputError(f"System {self.name!r}: {problem}") from None


def check_name(name: str) -> None:
    """Refuse a name that cannot serve unchanged as a folder and as a Snakemake wildcard."""
    if not re.fullmatch(NAME_PATTERN, name) or len(name.encode()) > _MAX_NAME_BYTES:
        raise InputError(
            f"The name {name!r} becomes a folder, so it may hold only letters, digits and _ . + -, "
            f"must not start with . + or -, and is at most {_MAX_NAME_BYTES} bytes long. "
            f"Try {_usable_name(name)!r}."
        )


def read_samples(source: Path) -> list[Sample]:
    if not source.exists():
        raise InputError(f"The sample sheet or folder {source} does not exist.")
    return _read_folder(source) if source.is_dir() else _read_sheet(source)


def molecules_of(samples: list[Sample]) -> list[Sample]:
    """Return each molecule that the reactions draw, so that it has a job of its own."""
    from rdkit import Chem
    from rdkit.Chem.rdMolDescriptors import CalcMolFormula

    from saddlebench.reactions.smiles import balanced_sides

    found = {}
    for sample in (one for one in samples if one.smiles and not one.is_minimum):
        sample.check()
        for molecule in (one for side in balanced_sides(sample.smiles) for one in side):
            for atom in molecule.GetAtoms():
                atom.SetAtomMapNum(0)
            smiles = Chem.MolToSmiles(Chem.RemoveHs(molecule))
            name = f"{CalcMolFormula(molecule)}-{zlib.crc32(smiles.encode()):08x}"
            found[name] = Sample(name, smiles=smiles, is_minimum=True)
    return list(found.values())


def _usable_name(text: str) -> str:
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", text)).lstrip("_.+-").rstrip("_")
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore") or "system"


def _read_folder(folder: Path) -> list[Sample]:
    samples: dict[str, Sample] = {}
    paths = sorted(folder.iterdir())
    named = {path.stem for path in paths if path.suffix.lower() in _STRUCTURE_SUFFIXES}
    for path in paths:
        is_vasp = path.name.upper().startswith(("POSCAR", "CONTCAR"))
        if path.name.startswith(".") or path.is_dir() or not (is_vasp or _is_structure(path)):
            continue
        if path.suffix.lower() in _TOLD_BY_CONTENT and path.stem in named:
            _log.warning(
                "%s is passed over, with its charge and spin, for a structure of that name.", path
            )
            continue
        sample = Sample(_usable_name(path.name if is_vasp else path.stem), path)
        other = samples.setdefault(sample.name.casefold(), sample)
        if other is not sample:
            raise InputError(f"{other.path} and {path} would both be named {sample.name!r}.")
    if not samples:
        raise InputError(
            f"The folder {folder} holds no structure file ({' '.join(sorted(_STRUCTURE_SUFFIXES))} "
            "POSCAR, coord, or a program's input or output). "
            "List files of other formats in a sample sheet."
        )
    return list(samples.values())


def _is_structure(path: Path) -> bool:
    """A folder also holds logs and inputs of other programs, which are passed over."""
    if path.suffix.lower() not in _TOLD_BY_CONTENT:
        return path.name == "coord" or path.suffix.lower() in _STRUCTURE_SUFFIXES
    from saddlebench.structures.reading import identify

    try:
        known = identify(path)[0]
    except InputError:
        return False
    if known and not known.reader:
        _log.warning("%s (%s) is passed over.", path, known.name)
    return bool(known and known.reader)


def _read_sheet(path: Path) -> list[Sample]:
    table = read_table(
        path, required=[COLUMNS[0].names, [*FILE.names, *SMILES.names, *MOLECULE.names]]
    )
    headers = find_columns(table)
    name_header = headers[COLUMNS[0]]
    samples = []
    first_rows: dict[str, int] = {}
    for row in table:
        has_other = any(row.text(headers[one]) for one in (SMILES, MOLECULE) if one in headers)
        cells: dict[str, Any] = {
            column.field: column.read(row, header)
            for column, header in headers.items()
            if row.text(header) or (column.required and not (column is FILE and has_other))
        }
        for field, more in (("path", "more_reactants"), ("product", "more_products")):
            if field in cells:
                cells[field], cells[more] = cells[field][0], cells[field][1:]
        if "path" in cells and cells.pop("smiles", ""):
            _log.warning("%s, row %d: the files are used, and not the SMILES.", path, row.line)
        if not (has_other or "path" in cells):
            raise InputError(f"{path}, row {row.line}: give a file, or a reaction SMILES.")
        molecule, is_reaction = (
            cells.pop("molecule", None),
            ">" in cells.get("smiles", "").replace("->", ""),
        )
        if "path" not in cells and not is_reaction:
            cells |= {"is_minimum": True} | ({"path": molecule, "smiles": ""} if molecule else {})
        sample = Sample(**cells)
        if sample.is_minimum and (sample.product or sample.guess or sample.is_aimed):
            raise InputError(
                f"{path}, row {row.line}: one molecule is minimised, and so takes no product, "
                "guess, bonds or scan. For a reaction, write REACTANTS>>PRODUCTS, or give its file."
            )
        try:
            check_name(sample.name)
        except InputError as problem:
            raise row.error(name_header, str(problem)) from None
        # Names that differ only in case are one folder on macOS.
        first = first_rows.setdefault(sample.name.casefold(), row.line)
        if first != row.line:
            raise row.error(name_header, f"{sample.name!r} is already the name of row {first}.")
        samples.append(sample)
    if not samples:
        raise InputError(f"{path} lists no systems.")
    return samples
