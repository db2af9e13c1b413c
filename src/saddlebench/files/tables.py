"""Tables as spreadsheets save them: any usual separator, encoding, letter case and title row."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.files.writing import unguard

_SEPARATORS = (",", ";", "\t")
_HEADER_SEARCH_ROWS = 20
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "none", "null"}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)")
_COMMA_NUMBER = re.compile(r"[+-]?[0-9][0-9. ]*,[0-9]+([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(\1[0-9]{3})*")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})


@dataclass(frozen=True)
class Row:
    """One row. Cells stay text until asked for; an absent column reads as an empty cell."""

    path: Path
    line: int
    cells: dict[str, str]
    decimal_comma: bool = False

    def error(self, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.line}, column {column!r}: {problem}")

    def text(self, column: str, *, required: bool = False) -> str:
        value = self.cells.get(column, "")
        if required and not value:
            raise self.error(column, "the cell is empty.")
        return value

    def number(self, column: str, *, required: bool = False) -> float | None:
        text = self._value(column, required)
        if text is None:
            return None
        try:
            return _parse_number(text, self.decimal_comma)
        except ValueError as problem:
            raise self.error(column, f"{self.text(column)!r} {problem}") from None

    def integer(self, column: str, *, required: bool = False) -> int | None:
        value = self.number(column, required=required)
        if value is None:
            return None
        if not math.isfinite(value) or value != int(value):
            raise self.error(column, f"{self.text(column)!r} is not a whole number.")
        return int(value)

    def boolean(self, column: str, *, required: bool = False) -> bool | None:
        text = self._value(column, required)
        if text is None:
            return None
        if text not in _BOOLEANS:
            raise self.error(column, f"{self.text(column)!r} is neither true nor false.")
        return _BOOLEANS[text]

    def with_numbers(self, *columns: str) -> dict[str, object]:
        """Return the cells for another table, where a negative number as text would be guarded."""
        return self.cells | {
            column: self.number(column) for column in columns if column in self.cells
        }

    def _value(self, column: str, required: bool) -> str | None:
        text = self.text(column, required=required).lower().translate(_TYPOGRAPHY)
        if text not in _NO_VALUE:
            return text
        if required:
            raise self.error(column, f"a value is needed, not {self.text(column)!r}.")
        return None


@dataclass(frozen=True)
class Table:
    path: Path
    columns: tuple[str, ...]
    """In lower case, with underscores for spaces. The keys of each row's cells."""
    headers: tuple[str, ...]
    """The same columns as the file spells them."""
    rows: tuple[Row, ...]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


def read_table(path: str | Path, required: Sequence[str | list[str]] = ()) -> Table:
    """Read the rows under the first line that has all `required` columns.

    A list stands for one column, by any of these spellings.
    """
    path = Path(path)
    text = read_text(path)
    separator, header_line = _find_header(path, text, required)
    (_, headers), *body = (r for r in _records(path, text, separator) if r[0] >= header_line)
    while not headers[-1]:
        headers.pop()
    keys = [_key(header) for header in headers]
    columns = [key for key in keys if key]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"{path}, row {header_line}: the column {column!r} occurs twice.")

    decimal_comma = _has_decimal_commas([cell for _, cells in body for cell in cells], separator)
    rows = []
    for line, cells in body:
        if any(cells[len(keys) :]):
            raise InputError(
                f"{path}, row {line}: {len(cells)} cells under {len(keys)} columns. "
                f"Put quotation marks around a cell that contains {separator!r}."
            )
        padded = cells + [""] * len(keys)
        named = {key: unguard(cell) for key, cell in zip(keys, padded, strict=False) if key}
        rows.append(Row(path, line, named, decimal_comma))
    return Table(path, tuple(columns), tuple(filter(None, headers)), tuple(rows))


def _key(header: str) -> str:
    """Return a column's name. Energies are in eV throughout, so a header may say so."""
    return "_".join(unguard(header).lower().removesuffix("(ev)").removesuffix("[ev]").split())


def letters_of(header: str) -> str:
    """`Total charge`, `total-charge` and `TotalCharge (e)` are one header."""
    return re.sub(r"\((e|2s\+1)\)$|[\W_]", "", header.lower())


def _missing(required: Sequence[str | list[str]], keys: list[str]) -> list[str]:
    letters = set(map(letters_of, keys))
    return [
        column if isinstance(column, str) else column[0]
        for column in required
        if not (column in keys if isinstance(column, str) else letters & {*map(letters_of, column)})
    ]


def _records(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not empty, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=separator, skipinitialspace=True)
    line, last = 1, text.count("\n") + 2
    try:
        for record in reader:
            if record and reader.line_num == last:  # it has swallowed the added empty line
                raise csv.Error("a quotation never ends")
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as problem:
        raise InputError(f"{path}, row {line}: {problem}. Check its quotation marks.") from None


def _find_header(path: Path, text: str, required: Sequence[str | list[str]]) -> tuple[str, int]:
    """Return the separator and line that give the most required columns."""
    candidates = []
    for separator in _SEPARATORS:
        with suppress(InputError):  # the quotation marks may make sense with another separator
            for line, cells in islice(_records(path, text, separator), _HEADER_SEARCH_ROWS):
                keys = [_key(cell) for cell in cells if cell]
                found = -len(_missing(required, keys))
                candidates.append(((found, len(keys) > 1, -line, len(keys)), separator, line, keys))
    if not candidates:
        raise InputError(f"{path} holds no table.")
    _, separator, line, keys = max(candidates, key=lambda candidate: candidate[0])
    if missing := _missing(required, keys):
        raise InputError(
            f"{path}, row {line}: no column {', '.join(map(repr, missing))}. "
            f"Its columns are: {', '.join(keys)[:300]}."
        )
    return separator, line


def _has_decimal_commas(cells: list[str], separator: str) -> bool:
    spelt = (cell.translate(_TYPOGRAPHY) for cell in cells if "," in cell)
    numbers = filter(_COMMA_NUMBER.fullmatch, spelt)
    # Outside a semicolon file, 1,234 alone proves nothing: it may be a thousand.
    return any(separator == ";" or not _GROUPED.fullmatch(number) for number in numbers)


def _parse_number(text: str, decimal_comma: bool) -> float:
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[2] or grouped[1] in " '"):
        return float(text.replace(grouped[1], ""))
    if grouped and grouped[1] == ("." if decimal_comma else ","):
        raise ValueError("could be a decimal or a thousand. Save it without digit grouping.")
    mark = max(text.rfind(","), text.rfind("."))
    if mark >= 0:
        whole = text[:mark]
        grouped = _GROUPED.fullmatch(whole)
        if grouped and grouped[1] != text[mark]:
            whole = whole.replace(grouped[1], "")
        text = f"{whole}.{text[mark + 1 :]}"
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number.")
    return float(text)
