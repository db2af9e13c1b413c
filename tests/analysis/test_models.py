import shutil
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

from saddlebench.analysis.models.fitting import fit_model, read_models, write_models
from saddlebench.analysis.models.numpyro_engine import spline_basis
from saddlebench.analysis.models.specs import model_specs
from saddlebench.analysis.models.summaries import convergence
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.errors import InputError

SHORT = {"chains": 2, "warmup": 250, "draws": 400}


def need_r(package):
    check = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    if not shutil.which("Rscript") or subprocess.run(check).returncode:
        pytest.skip(f"needs R with the package {package}")


@pytest.fixture(scope="module")
def benchmark(simulate, tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    return load_benchmark(simulate(folder, "abc", 60, (0, 1, 2), analysis={"models": SHORT}))


@pytest.fixture(scope="module")
def fitted(benchmark):
    write_models(benchmark, benchmark.folder)
    return read_models(benchmark.folder)


def of(tables, name, model):
    return tables[name][tables[name].model == model].reset_index(drop=True)


def assert_recovers(parameters, truth):
    found = parameters.set_index(parameters.parameter + parameters.method).loc[list(truth)]
    assert (abs(found["mean"] - list(truth.values())) < 3 * found.sd).all(), found


def test_the_calls_model_recovers_known_effects(fitted):
    truth = {"intercept": np.log(200), "methodb": -np.log(2), "methodc": -np.log(4)}
    assert_recovers(of(fitted, "parameters", "calls"), truth | {"sd_system": 0.3, "shape": 15})
    assert list(of(fitted, "effects", "calls")["median"]) == pytest.approx([0.5, 0.25], rel=0.1)
    assert list(of(fitted, "pairwise", "calls").p_better) == [0, 0, 1, 0, 1, 1]


def test_the_time_model_recovers_known_curves(fitted):
    assert "s(log_calls" in of(fitted, "fits", "time").formula[0]
    assert_recovers(of(fitted, "parameters", "time"), {"sd_system": 0.4, "shape": 10})
    curves = of(fitted, "predictions", "time")
    truth = 2 * curves.calls**1.2 * 1.5 ** curves.method.map("abc".index).astype(int) / 60
    error = np.log(curves["median"] / truth).abs()
    # 60 systems know their mean only to 0.05 on the log scale.
    assert error[curves.kind == "typical"].max() < 0.15
    assert error[curves.kind == "interpolated"].median() < 0.15
    assert (curves.kind == "extrapolated").any()


def test_the_success_model_recovers_known_odds(fitted):
    truth = {"intercept": np.log(3), "methodb": np.log(3), "methodc": 0}
    assert_recovers(of(fitted, "parameters", "success"), truth)
    assert of(fitted, "effects", "success").p_better[0] > 0.95


def test_the_predictive_check_passes_when_the_model_is_right(fitted):
    check = fitted["predictive_check"]
    assert len(check) == 21
    assert check.observed.between(check.lower, check.upper).mean() >= 0.85
    assert (check.upper < 1.6 * check.lower).all()


def test_brms_agrees_with_numpyro(benchmark, fitted):
    need_r("brms")
    settings = benchmark.settings.models.model_copy(update={"engine": "brms"})
    theirs = fit_model(model_specs(benchmark)[0], settings)
    assert theirs["fits"].engine[0].startswith("brms ")
    for name, table in theirs.items():
        assert table.shape == of(fitted, name, "calls").drop(columns="model").shape
    ours, theirs = of(fitted, "parameters", "calls"), theirs["parameters"]
    assert list(ours.parameter) == list(theirs.parameter)
    error = np.sqrt(ours.sd**2 / ours.ess_bulk + theirs.sd**2 / theirs.ess_bulk)
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()


def test_without_r_the_error_says_what_to_do(benchmark, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="needs Rscript.*numpyro"):
        fit_model(
            model_specs(benchmark)[0],
            benchmark.settings.models.model_copy(update={"engine": "brms"}),
        )


@pytest.mark.parametrize(
    ("methods", "n_systems", "formulas"),
    [
        ("ab", 10, ["method + (1 | system)", "method + log_calls + (1 | system)"]),
        ("ab", 4, ["method", "method + log_calls"]),
        ("a", 40, ["1", "1 + s(log_calls, k = 5)"]),
    ],
)
def test_few_data_give_simpler_models_that_say_so(tmp_path, simulate, methods, n_systems, formulas):
    calls, time, _ = model_specs(load_benchmark(simulate(tmp_path, methods, n_systems)))
    assert [spec.formula.split(" ~ ")[1] for spec in (calls, time)] == formulas
    assert time.notes


def test_too_few_runs_give_no_model(tmp_path, simulate):
    write_models(load_benchmark(simulate(tmp_path, "a", 2)), tmp_path)
    assert read_models(tmp_path)["fits"].note.str.startswith("Not fitted").tolist() == [True] * 3


def test_the_reference_level_comes_from_the_config(tmp_path, simulate):
    specs = model_specs(load_benchmark(simulate(tmp_path, "abc", analysis={"reference": "c"})))
    assert [spec.methods for spec in specs] == [list("cab")] * 3


def test_the_spline_is_the_one_that_brms_gets_from_mgcv(tmp_path):
    need_r("mgcv")
    x = np.log(np.random.default_rng(3).integers(10, 300, 90))
    np.savetxt(tmp_path / "x.txt", x)
    script = """
        d <- data.frame(x = scan("x.txt"), m = factor(rep(1:2, c(30, 60))))
        smooths <- mgcv::smoothCon(
          mgcv::s(x, by = m, k = 5), d, absorb.cons = TRUE, modCon = 3, diagonal.penalty = TRUE)
        parts <- lapply(smooths, mgcv::smooth2random, names(d), type = 2)
        write(t(Reduce(`+`, lapply(parts, function(p) cbind(p$Xf, p$rand[[1]])))), "basis.txt", 4)
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    theirs, ours = np.loadtxt(tmp_path / "basis.txt"), spline_basis(x, x, 5, np.arange(90) < 30)
    # Signs and rotations are arbitrary; the prior covariance of each part is not.
    for part in (slice(0, 1), slice(1, 4)):
        expected = theirs[:, part] @ theirs[:, part].T
        np.testing.assert_allclose(ours[:, part] @ ours[:, part].T, expected, atol=1e-6)


def test_diagnostics_of_chains_with_known_faults():
    noise = np.random.default_rng(5).normal(size=(4, 4000))
    sticky = lfilter([1], [1, -0.6], noise, axis=1)
    shifted, wider = noise + [[0], [0], [0], [1]], noise * [[1], [1], [1], [3]]
    found = convergence(np.stack([noise, sticky, shifted, wider], axis=-1))
    assert list(found["rhat"] < 1.01) == [True, True, False, False]
    assert found["ess_bulk"][:2] == pytest.approx([16000, 16000 * 0.4 / 1.6], rel=0.12)
    assert found["ess_tail"][0] == pytest.approx(16000, rel=0.12)
