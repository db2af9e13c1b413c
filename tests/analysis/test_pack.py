import json
import shutil

import pandas as pd
import pytest

from saddlebench.analysis.figures.gallery import catalogue
from saddlebench.analysis.figures.style import NothingToDraw
from saddlebench.analysis.models.fitting import read_models
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.analysis.stages import run_stage
from saddlebench.analysis.tables import summary_table
from saddlebench.cli.main import main


def test_a_packed_folder_gives_the_same_tables_and_figures(tmp_path, simulate):
    unfitted = {"models": {"engine": "none"}}
    small = simulate(tmp_path / "small", "ab", 3, files=True, analysis=unfitted)
    large = simulate(tmp_path / "large", "b", 7, files=True)
    before = load_benchmark(small)
    for _ in range(2):
        assert main(["pack", str(small), str(large), "--out", str(tmp_path / "packed")]) == 0
    shutil.rmtree(large)

    after = load_benchmark(tmp_path / "packed")
    assert [found.heading for found in after.comparisons] == [
        "small: 3 systems",
        "large: 7 systems",
    ]
    pd.testing.assert_frame_equal(summary_table(after), summary_table(before))
    assert not after.partial and len(list(after.folder.rglob("trace.csv"))) <= 4
    assert all(RunFiles(after).geometry("final", run) for run in after.runs.itertuples())
    assert "Abacus 9" in json.dumps(after.description)
    run_stage("models", after, tmp_path)
    no_models = read_models(tmp_path)
    for name in ("trace", "variance", "structures"):
        old, new = (catalogue(found, no_models)[name][1]().numbers for found in (before, after))
        pd.testing.assert_frame_equal(old, new, atol=1e-3)
    with pytest.raises(NothingToDraw):
        catalogue(after, no_models)["effects"][1]()


def test_a_packed_folder_is_extended_in_place(tmp_path, simulate):
    small = simulate(tmp_path / "small", "ab", 3, files=True)
    large = simulate(tmp_path / "large", "b", 7, files=True)
    at_once, in_steps = tmp_path / "once" / "packed", tmp_path / "steps" / "packed"
    assert main(["pack", str(small), str(large), "--out", str(at_once)]) == 0
    assert main(["pack", str(small), "--out", str(in_steps)]) == 0
    shutil.rmtree(small)
    assert main(["pack", str(in_steps), str(large), "--out", str(in_steps)]) == 0

    for name in ("runs.csv", "systems.csv", "geometries.xyz.gz"):
        assert (in_steps / name).read_bytes() == (at_once / name).read_bytes()
    extended, expected = load_benchmark(in_steps), load_benchmark(at_once)
    assert extended.description["provenance"] == expected.description["provenance"]
    assert extended.settings.comparisons == expected.settings.comparisons
    assert len(list(in_steps.rglob("trace.csv"))) == len(list(at_once.rglob("trace.csv"))) > 0


def test_a_case_study_is_kept_from_a_packed_folder_that_is_not_the_first(tmp_path, simulate):
    packed = tmp_path / "packed"
    main(["pack", str(simulate(tmp_path / "old", "ab", 3, files=True)), "--out", str(packed)])
    before = RunFiles(load_benchmark(packed)).cases("structures")
    new = simulate(tmp_path / "new", "c", 3)
    assert main(["pack", str(new), str(packed), "--out", str(packed)]) == 0

    files = RunFiles(load_benchmark(packed))
    assert files.cases("structures") == before != []
    assert sum(bool(files.geometry("start", run)) for run in files.runs_on(before[0])) == 2


def test_packing_never_writes_over_a_benchmark(tmp_path, simulate, capsys):
    folder = simulate(tmp_path, files=True)
    assert main(["pack", str(folder), "--out", str(folder)]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert len(list(folder.rglob("trace.csv"))) == 12


def test_a_partial_folder_is_whole_once_its_missing_runs_are_added(tmp_path, simulate):
    packed = tmp_path / "packed"

    def extend(folder):
        earlier = [str(packed)] * packed.exists()
        assert main(["pack", *earlier, str(folder), "--out", str(packed)]) == 0
        return load_benchmark(packed)

    begun = simulate(tmp_path / "first" / "set", "ab", 4, coverage={"b": 1}, planned=8)
    assert extend(begun).description["waiting"] == ["b/001/0", "b/002/0", "b/003/0"]
    again = extend(begun)
    assert "5 of 8" in again.progress_note and len(again.description["sources"]) == 1
    assert "7 of 10" in extend(simulate(tmp_path / "other", "c", 2)).progress_note
    whole = extend(simulate(tmp_path / "second" / "set", "b", 5))
    assert not whole.partial
    assert whole.settings.comparisons["set"] == ["000", "001", "002", "003", "004"]


def test_whole_systems_leaves_a_half_finished_system_waiting(tmp_path, simulate):
    begun = simulate(tmp_path / "set", "ab", 3, coverage={"b": 2}, planned=6)
    assert main(["pack", str(begun), "--whole-systems", "--out", str(tmp_path / "packed")]) == 0
    packed = load_benchmark(tmp_path / "packed")
    assert packed.description["waiting"] == ["a/002/0", "b/002/0"]
    assert sorted(packed.runs.system) == ["000", "000", "001", "001"]


def test_reference_energies_come_from_any_folder_that_has_them(tmp_path, simulate):
    old, new = simulate(tmp_path / "old", "a", 3), simulate(tmp_path / "new", "a", 3)
    systems = pd.read_csv(new / "systems.csv", dtype=str)
    systems.drop(columns="reference_energy").to_csv(new / "systems.csv", index=False)
    assert main(["pack", str(new), str(old), "--out", str(tmp_path / "packed")]) == 0
    assert list(load_benchmark(tmp_path / "packed").runs.reference_energy) == [-101] * 3


def test_the_same_runs_on_another_surface_are_refused(tmp_path, simulate, capsys):
    one, other = simulate(tmp_path / "one", "a", 3), simulate(tmp_path / "other", "a", 3)
    (other / "runs.csv").write_text((other / "runs.csv").read_text().replace("gfn2", "gfn1"))
    assert main(["pack", str(one), str(other), "--out", str(tmp_path / "packed")]) == 2
    assert "different surfaces: gfn2, gfn1" in capsys.readouterr().err
