"""The models in brms: hand the rows to fit.R, and read its draws."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from saddlebench.analysis.analysis_plan import BRMS_REMEDY, FIT_SCRIPT, NO_RSCRIPT
from saddlebench.analysis.models.specs import ModelSpec, Posterior, thinned
from saddlebench.arrays import Floats
from saddlebench.benchmark.schema import ModelSettings
from saddlebench.errors import InputError


def fit_with_brms(spec: ModelSpec, settings: ModelSettings) -> Posterior:
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise InputError(NO_RSCRIPT)
    with tempfile.TemporaryDirectory() as scratch:
        jobs, draws = Path(scratch, "jobs"), Path(scratch, "draws")
        write_job(jobs, spec, settings)
        command = [rscript, str(FIT_SCRIPT), str(jobs), str(draws), str(os.cpu_count() or 1)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = " ".join(done.stderr.strip().splitlines()[-8:])
            raise InputError(f"brms could not fit the {spec.name} model: {said} {BRMS_REMEDY}")
        return read_posterior(draws, spec, settings)


def write_job(jobs: Path, spec: ModelSpec, settings: ModelSettings) -> None:
    folder = jobs / spec.name
    folder.mkdir(parents=True)

    def coded(frame: pd.DataFrame) -> pd.DataFrame:
        # R sees codes and never a user's text. They sort in the order of the methods.
        codes = [f"m{index:03d}" for index in spec.method_index(frame)]
        calls = {"log_calls": np.log(frame.calls)} if spec.calls_term else {}
        return pd.DataFrame({"method": codes, **calls})

    systems = [f"s{index}" for index in pd.factorize(spec.rows.system)[0]]
    rows = coded(spec.rows).assign(system=systems, **{spec.name: spec.rows.y})
    rows.to_csv(folder / "rows.csv", index=False)
    coded(spec.grid).to_csv(folder / "grid.csv", index=False)
    job = {"formula": spec.formula, "family": spec.family, **vars(settings)}
    job["acceptance"] = spec.target_acceptance
    pd.DataFrame([job]).to_csv(folder / "job.csv", index=False)
    np.savetxt(folder / "thinned.txt", thinned(settings.chains * settings.draws) + 1, fmt="%d")


def read_posterior(fitted: Path, spec: ModelSpec, settings: ModelSettings) -> Posterior:
    folder = fitted / spec.name

    def matrix(name: str, n_columns: int) -> Floats:
        return np.fromfile(folder / name).reshape(n_columns, -1).T

    names = (folder / "names.txt").read_text().splitlines()
    draws = matrix("draws.bin", len(names)).reshape(settings.chains, settings.draws, -1)

    def starting(*prefixes: str) -> Floats:
        return draws[..., [name.startswith(prefixes) for name in names]]

    renamed = {"b_log_calls": "log_calls", "sd_system__Intercept": "sd_system", "shape": "shape"}
    engine, divergences = (folder / "run.txt").read_text().splitlines()
    return Posterior(
        engine=engine,
        intercept=draws[..., names.index("b_Intercept")],
        method_effects=starting("b_method"),
        others={new: draws[..., names.index(old)] for old, new in renamed.items() if old in names},
        spline_sds=starting("sds_"),
        latent=starting("bs_", "s_", "r_"),
        grid=matrix("grid.bin", len(spec.grid)),
        fitted=matrix("fitted.bin", len(spec.rows)),
        divergences=int(divergences),
    )
