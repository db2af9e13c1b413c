"""Earlier runs beside a benchmark's own, and the figure of time against the price of a call."""

import json

import pandas as pd
import pytest

from saddlebench.analysis.analysis_plan import earlier_folder
from saddlebench.analysis.figures.efficiency import time_by_price
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.benchmark.config import load_config
from saddlebench.errors import InputError


def configured(**keys):
    base = {"name": "x", "methods": "dlgp", "systems": "sella", "analysis": {"beside": "committed"}}
    return load_config(base | keys)


@pytest.mark.parametrize("surface", ["HF/3-21G", "nwchem:hf/3-21g"])
def test_the_committed_runs_serve_their_level_under_any_name(surface):
    assert earlier_folder(configured(surface=surface)) == REFERENCE / "hf"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"surface": "gfn1"}, "surface hf/3-21g, not gfn1"),
        ({"surface": "df-hf/3-21g"}, "not df-hf/3-21g"),
        ({"surface_options": {"solvent": "water"}}, "solvent"),
        ({"search": {"fmax": 0.1}}, "search.fmax 0.01, not 0.1"),
        ({"systems": "builtin"}, "sella, not builtin"),
        ({"analysis": {"beside": "nowhere"}}, "not a folder that `saddlebench pack` wrote"),
    ],
)
def test_runs_that_answer_another_question_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        earlier_folder(configured(**keys))


def test_only_the_new_method_runs_and_is_reported_beside_the_committed_rows(project, data_dir):
    (project.folder / "data/sella_si/doublets").mkdir(parents=True)
    start = "sella_si/doublets/000.xyz"
    (project.folder / "data" / start).write_bytes((data_dir / start).read_bytes())
    (project.folder / "mine.py").write_text("from saddlebench.methods.dlgp import DLGP as Mine\n")
    settings = ["data_dir=data", "analysis={models: {engine: none}}"]
    output = project.command(
        "run", "--preset", "compare", "--config", "methods=mine.py:Mine", *settings
    )
    results = project.folder / "results/compare"
    assert [folder.name for folder in (results / "runs").iterdir()] == ["Mine"]
    summary = pd.read_csv(results / "tables/summary.csv").set_index("method")
    committed = pd.read_csv(REFERENCE / "hf/runs.csv").query("system == 'D000'").set_index("method")
    methods = json.loads((REFERENCE / "hf/benchmark.json").read_text())["methods"]
    assert list(summary.index) == ["Mine", *methods]
    assert summary.median_calls[methods].tolist() == committed.pes_calls[methods].tolist()
    assert pd.isna(summary.win_rate["Mine"])  # nothing else was timed here
    assert "made earlier" in (results / "report.html").read_text()
    assert "Mine" in output and output.endswith("The report is results/compare/report.html\n")
    assert len(output.splitlines()) <= 40


def test_time_at_a_price_is_own_time_plus_calls():
    runs = pd.DataFrame(
        [
            ("plain", True, 300, 31.0, 30.0),
            ("clever", True, 20, 32.0, 2.0),
            ("clever", True, 40, 54.0, 4.0),
            ("clever", False, 900, 999.0, 90.0),
        ],
        columns=["method", "converged", "pes_calls", "wall_s", "pes_s"],
    )
    table = time_by_price(runs).groupby("method").total_s.agg(["first", "last"])
    assert table.loc["plain"].tolist() == pytest.approx([1.3, 1 + 300 * 3600])
    assert table.loc["clever"].tolist() == pytest.approx([40.03, 40 + 30 * 3600])
