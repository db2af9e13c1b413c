"""A study's table. It grows by finished rows, so that the same command resumes the study."""

from pathlib import Path
from typing import Any

import pandas as pd

from saddlebench.files.writing import write_atomically

Row = dict[str, Any]


class StudyTable:
    def __init__(self, path: Path, float_format: str | None = None) -> None:
        self._path, self._float_format = path, float_format
        self.rows: list[Row] = pd.read_csv(path).to_dict("records") if path.exists() else []

    def find(self, **cells: object) -> Row:
        """Return the first row that has these cells, or an empty one."""
        return next((row for row in self.rows if cells.items() <= row.items()), {})

    def add(self, *rows: Row) -> None:
        self.rows += rows
        table = pd.DataFrame(self.rows).convert_dtypes()
        text = table.to_csv(index=False, lineterminator="\n", float_format=self._float_format)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path, text)
