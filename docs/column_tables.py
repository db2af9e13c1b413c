"""The manual's tables of columns and config keys, from the texts beside them in the source."""

import json
from collections.abc import Iterator
from dataclasses import fields

from saddlebench.benchmark import barriers
from saddlebench.benchmark.schema import BenchmarkConfig, Section
from saddlebench.cli.method_commands import field_docstrings
from saddlebench.datasets import sheet_columns
from saddlebench.results.exploration import EscapeRoute
from saddlebench.results.record import Record


def _grouped(kind: type, labels: dict[str, str]) -> Iterator[list[str]]:
    """A text describes all fields since the text before it."""
    texts, group = field_docstrings(kind), []
    for name, label in labels.items():
        group.append(label)
        if name in texts:
            yield [", ".join(group), texts[name].removesuffix(".")]
            group = []
    assert not group, f"{kind.__name__} does not describe {group}"


def _columns(kind: type) -> list[list[str]]:
    labels = {field.name: f"`{field.name}`" for field in fields(kind) if field.compare}
    return [["Columns", "Meaning"], *_grouped(kind, labels)]


def _keys(section: type[Section], prefix: str = "") -> Iterator[list[str]]:
    """The keys of its inner sections follow, if those describe theirs."""
    labels, inner = {}, []
    for name, field in section.model_fields.items():
        default = field.default
        if isinstance(default, Section) and vars(default).keys() & field_docstrings(type(default)):
            inner += _keys(type(default), f"{name}.")
            continue
        is_shown = isinstance(default, str | int | float | list)
        shown = default if isinstance(default, str) or not is_shown else json.dumps(default)
        labels[name] = f"`{prefix}{name}`" + f" ({shown})" * is_shown
    yield from (*_grouped(section, labels), *inner)


def _described(columns: set[str], meanings: dict[str, str]) -> list[list[str]]:
    assert set(" ".join(meanings).split()) == columns
    rows = ([f"`{'`, `'.join(names.split())}`", text] for names, text in meanings.items())
    return [["Columns", "Meaning"], *rows]


def _barriers() -> list[list[str]]:
    shared = {field.name for field in fields(Record)} - {"reaction_energy", "single_point", "steps"}
    return _described(set(barriers.COLUMNS) - shared, barriers.MEANINGS)


def _sheet() -> list[list[str]]:
    names = {column.names[0] for column in sheet_columns.COLUMNS}
    return _described(names, sheet_columns.MEANINGS)


COLUMN_TABLES = {
    "record": lambda: _columns(Record),
    "saddles": lambda: _columns(EscapeRoute),
    "barriers": _barriers,
    "sheet": _sheet,
    "config": lambda: [["Keys (default)", "Meaning"], *_keys(BenchmarkConfig)],
}
