import shutil
import subprocess
import sys
import zipfile

PLACES_IN_WHEEL = {
    "src/saddlebench": "saddlebench",
    "analysis": "saddlebench/analysis",
    "workflow": "saddlebench/bundled/workflow",
    "config": "saddlebench/bundled/config",
    "envs": "saddlebench/bundled/envs",
}


def test_the_wheel_carries_every_file_and_finds_its_workflow(repository, tmp_path):
    source = tmp_path / "source"
    expected = {"saddlebench/bundled/Snakefile"}
    for folder, place in PLACES_IN_WHEEL.items():
        copy = source / folder
        shutil.copytree(repository / folder, copy, ignore=shutil.ignore_patterns("__pycache__"))
        files = (path.relative_to(copy) for path in copy.rglob("*") if path.is_file())
        expected |= {f"{place}/{file}" for file in files}
    for file in repository.glob("results/reference/hf/*.*"):
        place = file.relative_to(repository)
        (source / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, source / place)
        expected.add(f"saddlebench/bundled/{place}")
    for name in ("pyproject.toml", "Snakefile", "LICENSE", "README.md"):
        if (repository / name).exists():
            shutil.copy(repository / name, source)

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=source, check=True)
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as members:
        assert {name for name in members.namelist() if ".dist-info" not in name} == expected
        members.extractall(tmp_path / "site")

    command = [sys.executable, "-m", "saddlebench.cli.main", "run", "--preset", "quick", "-n"]
    dry_run = subprocess.run(command, cwd=tmp_path / "site", capture_output=True, text=True)
    assert dry_run.returncode == 0, dry_run.stderr
    assert str(tmp_path / "site/saddlebench/bundled") in dry_run.stdout + dry_run.stderr
