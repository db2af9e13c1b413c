import re

import numpy as np
import pytest

from saddlebench.analysis.analysis_plan import shipped_data
from saddlebench.analysis.appearance import looks_for
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.scores import performance_profile, ratios_to_best
from saddlebench.analysis.tables import pair_table, summary_table

BUILT_IN = list(shipped_data("methods")["methods"])

RUNS = """system,method,status,verdict,pes_calls,wall_s,energy_saddle
w,a,converged,first_order,10,4,-1.000
w,b,converged,flat,10,1,-1.005
x,a,not_a_saddle,wrong_index,20,2,-2.5
x,b,converged,first_order,80,20000,-2.0
y,a,converged,first_order,60,3,-3.0
y,b,max_calls,,5,0.1,-3.0
z,a,timeout,,1,9,
z,b,declined,,0,0,
"""


@pytest.fixture
def by_hand(tmp_path):
    (tmp_path / "runs.csv").write_text(RUNS)
    (tmp_path / "systems.csv").write_text("system,reference_energy\nw,\nx,-2\ny,-3\nz,\n")
    return load_benchmark(tmp_path)


def test_summary_against_a_count_by_hand(by_hand):
    summary = summary_table(by_hand).set_index("method")
    expected = {
        "n_converged": [3, 2],
        "n_within_4h": [3, 1],
        "n_verified": [2, 1],
        "n_wrong_index": [1, 0],
        "n_flat": [0, 1],
        "n_with_reference": [2, 2],
        "n_right_saddle": [1, 1],
        "median_calls": [20, 45],
        "mean_wall_s": [3, 10000.5],
        "win_rate": [0.5, 0.25],
        "calls_win_rate": [0.75, 0.25],
    }
    assert {column: list(summary[column]) for column in expected} == expected


def test_a_failure_has_an_infinite_ratio_and_stays_in_the_profile(by_hand):
    steps = performance_profile(by_hand.comparisons[0], "pes_calls")
    assert steps.to_numpy().tolist() == [["a", 1, 0.75], ["b", 1, 0.25], ["b", 4, 0.5]]


def test_pairs_against_a_count_by_hand(by_hand):
    (pair,) = pair_table(by_hand).to_dict("records")
    assert (pair["method"], pair["other"]) == ("b", "a")
    assert [pair[key] for key in ("both", "only_method", "only_other", "neither")] == [1, 0, 2, 1]
    assert [pair[key] for key in ("same_saddle", "other_lower", "max_gap_ev")] == [1, 1, 0.5]


def test_each_comparison_covers_the_systems_that_all_its_methods_ran(tmp_path, simulate):
    named = {"comparisons": {"two": ["000", "007"]}}
    simulate(tmp_path, "abc", 12, (3, 4), coverage={"a": 5, "b": 8}, analysis=named)
    benchmark = load_benchmark(tmp_path)
    found = [("".join(c.methods), c.n_systems, len(c.runs)) for c in benchmark.comparisons]
    assert found == [("abc", 5, 30), ("bc", 8, 32), ("bc", 2, 8), ("c", 12, 24)]
    assert list(summary_table(benchmark).n_systems) == [5, 5, 5]
    assert list(pair_table(benchmark).n_systems) == [5, 5, 8]


def test_methods_with_no_system_in_common_each_keep_their_row(tmp_path):
    (tmp_path / "runs.csv").write_text(
        "system,method,status,pes_calls,wall_s\nx,a,converged,3,1\ny,b,timeout,4,2\n"
    )
    benchmark = load_benchmark(tmp_path)
    assert list(summary_table(benchmark).method) == ["a", "b"]
    assert [comparison.methods for comparison in benchmark.comparisons] == [["a"], ["b"]]


def test_scores_do_not_depend_on_the_order_of_rows(tmp_path, simulate):
    before = load_benchmark(simulate(tmp_path, "abc", 9, (0, 1)))
    header, *rows = (tmp_path / "runs.csv").read_text().splitlines()
    (tmp_path / "runs.csv").write_text(
        "\n".join([header, *np.random.default_rng(1).permutation(rows)])
    )
    after = load_benchmark(tmp_path)
    assert pair_table(after).equals(pair_table(before))
    ratios = [ratios_to_best(found.comparisons[0], "wall_s") for found in (before, after)]
    assert ratios[0].equals(ratios[1])


@pytest.mark.parametrize("built_in", range(6))
def test_eight_methods_differ_in_colour_and_marker(built_in):
    known = BUILT_IN[:built_in]
    looks = looks_for([*"stuvwxyz"[built_in:], *known], {})
    assert len({look.colour for look in looks.values()}) == 8
    assert len({look.marker for look in looks.values()}) == 8
    assert all(looks[method] == looks_for([method], {})[method] for method in known)


def test_no_method_is_named_in_the_analysis_code(repository):
    names = re.compile(rf"\b({'|'.join(BUILT_IN)})\b", re.IGNORECASE)
    code = [f for f in (repository / "analysis").rglob("*") if f.suffix in (".py", ".R", ".html")]
    assert code and not [file for file in code if names.search(file.read_text(encoding="utf-8"))]


def test_pairs_are_with_the_baseline_and_among_the_papers_three(tmp_path, simulate):
    methods = ["dimer", "gpdimer", "otgpd", *"abcdef"]
    benchmark = load_benchmark(simulate(tmp_path, methods, 2, analysis={"reference": "c"}))
    assert [pair.methods for pair in benchmark.shown_pairs] == [
        *([method, "c"] for method in methods if method != "c"),
        *(["gpdimer", "dimer"], ["otgpd", "dimer"], ["otgpd", "gpdimer"]),
    ]
    assert len(pair_table(benchmark)) == 36


def test_a_method_with_few_systems_does_not_cut_the_others_down(tmp_path, simulate):
    main, small = load_benchmark(simulate(tmp_path, "abc", 20, coverage={"c": 4})).comparisons
    assert (main.methods, main.n_systems, small.n_systems) == (["a", "b"], 20, 4)
