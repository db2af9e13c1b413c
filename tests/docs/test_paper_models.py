"""The study that fits the paper's models to our runs."""

import runpy

import pandas as pd
from fill_tables import REFERENCE, REPOSITORY

from saddlebench.analysis.results_folder import load_benchmark

STUDY = runpy.run_path(str(REPOSITORY / "studies" / "paper_models.py"))


def test_only_the_converged_runs_of_the_papers_methods_are_fitted():
    runs = pd.read_csv(REFERENCE / "hf" / "runs.csv").query(
        "method in ['dimer', 'gpdimer', 'otgpd']"
    )
    converged = (runs.status == "converged") | (runs.verdict == "wrong_index")
    specs = STUDY["papers_specs"](load_benchmark(REFERENCE / "hf"))
    assert [spec.name for spec in specs] == ["calls", "time"]
    for spec in specs:
        assert spec.methods == ["dimer", "gpdimer", "otgpd"]
        assert sorted(spec.rows.calls) == sorted(runs.pes_calls[converged])
