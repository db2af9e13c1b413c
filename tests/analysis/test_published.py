"""The values here were computed from the published tables apart from this project's code."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
import yaml
from support import open_engine

from saddlebench.analysis import paper
from saddlebench.analysis.models.fitting import fit_model
from saddlebench.analysis.models.specs import model_specs
from saddlebench.analysis.paper import paper_against_run
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.stages import STAGES, run_stage
from saddlebench.analysis.tables import summary_table
from saddlebench.datasets import published
from saddlebench.errors import InputError


@pytest.fixture(scope="module")
def results(data_dir, repository, tmp_path_factory):
    """The published config's tables, through the workflow, with the Sella table switched on."""
    folder = tmp_path_factory.mktemp("published")
    config = yaml.safe_load((repository / "config/published.yaml").read_text(encoding="utf-8"))
    config["published"]["methods"].append("sella")
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "results/published/tables/summary.csv"]
    command += ["-s", repository / "Snakefile", "--configfile", "config.yaml", "--cores", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "rule search" not in done.stderr
    return folder / "results" / "published"


def test_the_summary_has_the_papers_values(results):
    summary = pd.read_csv(results / "tables/summary.csv")
    assert list(summary.method) == ["dimer", "gpdimer", "otgpd", "sella"]
    assert list(summary.n_systems) == [238] * 4
    assert list(summary.n_converged) == [229, 230, 233, 236]
    assert list(summary.median_calls) == [254, 30, 28, 30]
    assert list(summary.n_with_reference) == list(summary.n_right_saddle) == [144] * 4
    three = summary[:3]
    assert list(three.n_within_4h) == [228, 225, 233]
    assert list(three.mean_calls.round(1)) == [309.1, 32.4, 29.0]
    assert list((three.mean_wall_s / 60).round(1)) == [23.7, 28.3, 12.6]
    assert list(three.win_rate.round(3)) == [0.088, 0.206, 0.706]
    assert list(three.median_time_ratio.round(2)) == [2.65, 1.39, 1.00]


def test_the_pairs_have_the_papers_values(results):
    pairs = pd.read_csv(results / "tables/pairs.csv", index_col=["method", "other"])
    pairs = pairs.loc[[("otgpd", "gpdimer"), ("otgpd", "dimer")]]
    outcomes = pairs[["both", "only_method", "only_other", "neither"]]
    assert outcomes.to_numpy().tolist() == [[222, 11, 3, 2], [224, 9, 4, 1]]
    assert list(pairs.n_compared) == [226, 224]
    assert list((pairs.same_saddle / pairs.n_compared).round(3)) == [0.757, 0.897]
    assert list(pairs.iloc[1][["median_gap_ev", "max_gap_ev"]].round(2)) == [0.75, 1.98]


def test_the_papers_values_in_the_report_are_those_of_its_tables(results):
    no_models = pd.DataFrame(columns=["model", "kind", "method", "median"])
    table = paper_against_run(load_benchmark(results), no_models)
    table = table[~table.quantity.str.startswith("Modelled")]
    assert len(table) == 23
    assert list(table.this_run) == list(table.paper)


def test_short_chains_reach_the_papers_models(results):
    benchmark = load_benchmark(results)
    three = benchmark.all_runs[benchmark.all_runs.method != "sella"]
    specs = model_specs(replace(benchmark, all_runs=three))
    assert [len(spec.rows) for spec in specs] == [692, 1433, 714]
    short = benchmark.settings.models.model_copy(update={"chains": 1, "warmup": 300, "draws": 700})
    calls, time = (fit_model(spec, short) for spec in specs[:2])
    *effects, shape = calls["parameters"]["mean"]
    assert effects == pytest.approx([5.61, -2.16, -2.26, 0.35], abs=0.02)
    assert shape == pytest.approx(11.26, rel=0.03)
    *_, sd, shape = time["parameters"]["mean"]
    assert (sd, shape) == (pytest.approx(0.39, abs=0.02), pytest.approx(7.73, rel=0.03))
    assert list(time["predictions"]["median"][:3]) == pytest.approx([20.5, 12.8, 9.0], abs=0.3)


def test_the_index_has_a_file_for_every_result_of_the_paper(results, tmp_path):
    benchmark = load_benchmark(results)
    short = benchmark.settings.models.model_copy(update={"chains": 1, "warmup": 50, "draws": 50})
    benchmark = benchmark.with_settings(models=short)
    for stage in STAGES:
        run_stage(stage, benchmark, tmp_path)
    index = pd.read_csv(tmp_path / "paper/index.csv", index_col="number")
    for file in index.file:
        assert (tmp_path / "paper" / file.partition("#")[0]).stat().st_size > 100, file
    in_manual = index.index[index.file.str.contains("docs/")]
    assert list(in_manual) == ["Figure 1", "Figure 2", "Table 2"]  # flow charts and priors
    assert list(index.runs[["Figure 4", "Figure 5"]]) == [
        "The authors' runs",
        "saddlebench's committed runs",
    ]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    anchors = re.findall(r'<td><a href="#([^"]+)"', page)
    assert len(anchors) == len(index) - 3 and all(f'id="{one}"' in page for one in anchors)

    # The paper has ten figures, three numbered tables, and five more in its supplement's text.
    numbers = {re.sub("(?<=[0-9])[A-E–]+$", "", number) for number in index.index}
    assert numbers == {
        *(f"Figure {number}" for number in range(1, 11)),
        *(f"Table {number}" for number in range(1, 4)),
        *(f"Section {number}" for number in ("F.2", "H.1", "H.2", "H.3", "H.4")),
    }


def test_the_drawn_starts_are_those_of_the_committed_runs():
    runs = paper.committed("starts").runs.query("system == 'S242' and seed == 0")
    stored = runs.set_index("method").energy_start[["otgpd-gpdimer-start", "otgpd"]]
    starts = [start for start, _ in paper.first_dimers("starts", "S242").values()]
    energies = [open_engine("hf/3-21g", one).evaluate(one.positions)[0] for one in starts]
    assert energies == pytest.approx(list(stored), abs=1e-4)


def test_the_consensus_is_the_expected_one(data_dir):
    expected = pd.read_csv(data_dir / "sets/expected.csv", index_col="system").consensus_energy
    assert published.consensus_energies(None) == pytest.approx(
        expected.dropna().to_dict(), abs=1e-6
    )


def test_traces_have_a_row_per_step_under_our_names(results):
    trace = pd.read_csv(results / "runs/otgpd/D136/0/trace.csv")
    assert list(trace.step) == list(range(len(trace)))
    assert list(trace.trust_radius[[0, 2, 22]]) == [0.164258, 0.173438, 0.252513]
    assert trace["length_scale_C-H"][0] == 0.417811


@pytest.mark.parametrize(("surface", "references"), [("hf/3-21g", 1), ("gfn2", 0)])
def test_published_runs_beside_our_own(results, tmp_path, surface, references):
    (tmp_path / "published").mkdir()
    shutil.copy(results / "runs.csv", tmp_path / "published")
    shutil.copy(results / "consensus.csv", tmp_path)
    (tmp_path / "runs.csv").write_text(
        "system,method,seed,surface,status,pes_calls,wall_s,energy_saddle\n"
        f"D000,otgpd,5,{surface},converged,9,2,-3148.0334\n"
        f"D000,mine,5,{surface},converged,7,1,-3147.5\n"
    )
    config = {"methods": {"otgpd": {}, "mine": {}}, "published": {"methods": ["dimer"]}}
    (tmp_path / "benchmark.json").write_text(json.dumps({"config": config}))
    summary = summary_table(load_benchmark(tmp_path)).set_index("method")
    assert list(summary.n_systems) == [1] * 6
    # The fastest of each machine wins, and a method alone on its machine has no win rate.
    assert list(summary.index[summary.win_rate == 1]) == ["mine", "otgpd (published)"]
    assert pd.isna(summary.win_rate["sella (published)"])
    right = summary.n_right_saddle.fillna(0)
    assert list(right[["otgpd", "mine", "otgpd (published)"]]) == [references, 0, 1]


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("1,triplets,true,9,1,-1,0.001,GOOD", "spin"),
        ("1,singlets,true,9,,-1,0.001,GOOD", "tot_time"),
        ("1,singlets,false,,,,,Lost", "termination_status"),
    ],
)
def test_a_malformed_published_table_names_its_cell(tmp_path, row, column):
    header = "mol_id,spin,success,pes_calls,tot_time,saddle_energy,saddle_fmax,termination_status"
    (tmp_path / "data.csv").write_text(f"{header}\n{row}\n")
    with pytest.raises(InputError, match=f"data.csv, row 2, column '{column}'"):
        published.read_published_runs(tmp_path / "data.csv", "dimer")


def test_each_download_asks_for_the_checksum_of_its_file(data_dir, monkeypatch):
    from saddlebench.datasets.download import check_checksum

    checked = []

    def fetch(url, sha256, destination):
        check_checksum(destination.read_bytes(), sha256, url)
        checked.append(url.endswith(f"/{destination.name}"))

    monkeypatch.setattr(published, "fetch", fetch)
    for file in (data_dir / "published").rglob("*.csv"):
        published.download(file)
    assert checked == [True] * 8
