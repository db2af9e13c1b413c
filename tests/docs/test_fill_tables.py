"""The result tables of the docs say what the committed runs say."""

import runpy

import pandas as pd
from fill_tables import PAGES, REFERENCE, REPOSITORY, TABLE, with_current_tables
from run_tables import among_the_others, paired_ratio

from saddlebench.analysis.scores import compare

AGAINST_PUBLISHED = runpy.run_path(str(REPOSITORY / "studies" / "against_published.py"))


def test_the_tables_are_those_of_the_committed_runs():
    pages = [path.read_text(encoding="utf-8") for path in PAGES]
    tables = sum(len(TABLE.findall(page)) for page in pages)
    assert tables == sum(page.count("<!-- table") for page in pages) > 0
    for page in pages:
        assert with_current_tables(page) == page, "run docs/fill_tables.py"


def test_the_comparison_with_the_authors_is_of_the_committed_runs(data_dir):
    stored = (REFERENCE / "studies" / "published.csv").read_text(encoding="utf-8")
    current = AGAINST_PUBLISHED["table"](REFERENCE / "hf").to_csv()
    assert stored == current, "run studies/against_published.py"


def test_the_authors_runs_count_only_on_our_systems_and_where_they_converged():
    columns = ["system", "success", "pes_calls", "energy_saddle"]
    ours = [("x", True, 10, 1.0), ("y", True, 20, 2.0), ("z", False, 900, 3.0)]
    theirs = [("w", True, 5, 0.0), ("x", True, 30, 1.005), ("y", True, 40, 2.5), ("z", True, 80, 3)]
    row = AGAINST_PUBLISHED["beside_theirs"](
        pd.DataFrame(ours, columns=columns), pd.DataFrame(theirs, columns=columns)
    )
    assert list(row.values()) == [3, 2, 3, "15", "40", "1 of 2"]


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
    mean, _, upper = paired_ratio(compare(runs, ["a", "b"]), "pes_calls").strip("]").split()
    assert mean == "2.00"
    assert abs(float(upper) / 2 ** (1 + 12.7062) - 1) < 1e-4


def test_a_method_is_held_to_the_others_only_where_they_all_converge_and_agree():
    runs = pd.DataFrame(
        {
            "method": [*"aaaaa", *"bbbbb", *"ccccc"],
            "system": [*"vwxyz"] * 3,
            "repeat": 0,
            "energy_saddle": [1, 2, 1, 1, 1] + [1, 1, 1, 1, 2] + [1, 1, 1, 1, 3],
        }
    )
    failed = (runs.method + runs.system).isin(["ax", "by", "az"])
    runs = runs.assign(converged=~failed)
    found = among_the_others(compare(runs, [*"abc"]), "a", 0.01)
    assert found == {"with_the_rest": "1 of 3"}


def test_the_committed_results_stay_small():
    files = [path for path in REFERENCE.rglob("*") if path.is_file()]
    assert 0 < sum(path.stat().st_size for path in files) < 10e6
