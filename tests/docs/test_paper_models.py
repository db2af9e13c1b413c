"""The study that fits the paper's models to our runs."""

import runpy

import pandas as pd
import pytest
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


@pytest.fixture(scope="module")
def fits():
    return [pd.read_csv(REFERENCE / "studies" / f"models_{e}.csv") for e in ("numpyro", "brms")]


def test_the_committed_fits_are_of_the_committed_runs(fits):
    specs = STUDY["papers_specs"](load_benchmark(REFERENCE / "hf"))
    for fit in fits:
        assert dict(zip(fit.model, fit.n_runs, strict=True)) == {s.name: len(s.rows) for s in specs}


def test_both_engines_give_the_same_posterior(fits):
    ours, theirs = (fit[["median", "lower", "upper"]] for fit in fits)
    assert (ours - theirs).abs().div(ours.upper - ours.lower, axis=0).max(axis=None) < 0.1


def test_brms_through_cmdstanr_gives_the_papers_coefficients_from_its_tables():
    folder = REFERENCE / "published" / "brms"
    assert pd.read_csv(folder / "fits.csv").engine.str.contains("cmdstanr").all()
    found = pd.read_csv(folder / "parameters.csv").query(
        "model == 'calls' or (model == 'time' and parameter in ['sd_system', 'shape'])"
    )
    printed = [5.61, -2.16, -2.26, 0.35, 11.26, 0.39, 7.73]
    monte_carlo_error, rounding = found.sd / found.ess_bulk**0.5, 0.005
    assert (abs(found["mean"] - printed) < 2 * monte_carlo_error + rounding).all()
