"""Rewrite the result tables of the README and the manual from results/reference/.

Run: python docs/fill_tables.py

A table follows one of these comments:
    <!-- table FOLDER: COLUMN ... -->                a row per method of the main comparison
    <!-- table FOLDER/METHOD,METHOD: COLUMN ... -->  these methods, on the systems that all ran
    <!-- table FOLDER/FILE.csv -->                   that file
    <!-- table studies/NAME -->                      one of the `STUDIES`
    <!-- table columns/NAME -->                      one of the `COLUMN_TABLES`
    <!-- table options/COMMAND -->                   its options, as in `--help`
"""

import csv
import re
from functools import cache
from pathlib import Path

from column_tables import COLUMN_TABLES
from option_tables import option_rows
from run_tables import method_rows
from study_tables import STUDIES

from saddlebench.analysis.results_folder import load_benchmark

REPOSITORY = Path(__file__).resolve().parents[1]
REFERENCE = REPOSITORY / "results" / "reference"
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
TABLE = re.compile(
    r"^(<!-- table ([\w-]+)(?:/([\w.,-]+))?(?:: ([\w ]+))? -->\n)(?:\|.*\n)*", re.MULTILINE
)

_loaded = cache(load_benchmark)


def _table(found: re.Match[str]) -> str:
    comment, folder, name, columns = found.groups()
    if columns:
        benchmark = _loaded(REFERENCE / folder)
        methods = name.split(",") if name else benchmark.comparisons[0].methods
        rows = method_rows(benchmark, methods, columns.split())
    elif folder == "columns":
        rows = COLUMN_TABLES[name]()
    elif folder == "options":
        rows = option_rows(name)
    elif name in STUDIES:
        rows = STUDIES[name](REFERENCE / folder)
    else:
        text = (REFERENCE / folder / name).read_text(encoding="utf-8")
        rows = list(csv.reader(text.splitlines()))
    head, *body = (f"| {' | '.join(map(str, row))} |\n" for row in rows)
    return "".join([comment, head, "|---" * len(rows[0]) + "|\n", *body])


def with_current_tables(page: str) -> str:
    return TABLE.sub(_table, page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_current_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
