"""The result tables of the docs say what the committed runs say."""

import runpy
from pathlib import Path

import pandas as pd

from saddlebench.analysis.comparisons import compare

REPOSITORY = Path(__file__).resolve().parents[2]
SCRIPT = runpy.run_path(str(REPOSITORY / "docs" / "fill_tables.py"))


def test_the_tables_are_those_of_the_committed_runs():
    pages = [path.read_text(encoding="utf-8") for path in SCRIPT["PAGES"]]
    tables = sum(len(SCRIPT["TABLE"].findall(page)) for page in pages)
    assert tables == sum(page.count("<!-- table") for page in pages) > 0
    for page in pages:
        assert SCRIPT["with_current_tables"](page) == page, "run docs/fill_tables.py"


def test_a_paired_ratio_leaves_out_failures():
    runs = pd.DataFrame(
        {
            "method": [*"aaa", *"bbb"],
            "system": [*"xyz"] * 2,
            "repeat": 0,
            "pes_calls": [10, 40, 500, 10, 10, 10],
            "converged": [True, True, False, True, True, True],
        }
    )
    # The logarithms are ln 2 ± ln 2, and Student's t for one degree of freedom is 12.7062.
    mean, _, upper = (
        SCRIPT["paired_ratio"](compare(runs, ["a", "b"]), "pes_calls").strip("]").split()
    )
    assert mean == "2.00"
    assert abs(float(upper) / 2 ** (1 + 12.7062) - 1) < 1e-4


def test_the_committed_results_stay_small():
    files = [path for path in (REPOSITORY / "results" / "reference").rglob("*") if path.is_file()]
    assert 0 < sum(path.stat().st_size for path in files) < 10e6
