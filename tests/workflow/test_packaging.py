import subprocess
import sys
import zipfile

from installing import built_wheel

PLACES_IN_WHEEL = {
    "src/saddlebench": "saddlebench",
    "analysis": "saddlebench/analysis",
    "workflow": "saddlebench/bundled/workflow",
    "config": "saddlebench/bundled/config",
    "envs": "saddlebench/bundled/envs",
}


def test_the_wheel_carries_every_file_and_finds_its_workflow(repository, tmp_path):
    wheel = built_wheel(repository, source := tmp_path / "source")
    expected = {"saddlebench/bundled/Snakefile"}
    for folder, place in PLACES_IN_WHEEL.items():
        files = (path for path in (source / folder).rglob("*") if path.is_file())
        expected |= {f"{place}/{file.relative_to(source / folder)}" for file in files}
    for file in repository.glob("results/reference/hf/*.*"):
        expected.add(f"saddlebench/bundled/{file.relative_to(repository)}")
    with zipfile.ZipFile(wheel) as members:
        assert {name for name in members.namelist() if ".dist-info" not in name} == expected
        members.extractall(tmp_path / "site")

    command = [sys.executable, "-m", "saddlebench.cli.main", "run", "--preset", "quick", "-n"]
    dry_run = subprocess.run(command, cwd=tmp_path / "site", capture_output=True, text=True)
    assert dry_run.returncode == 0, dry_run.stderr
    assert str(tmp_path / "site/saddlebench/bundled") in dry_run.stdout + dry_run.stderr
