"""The package as a user has it: built into a wheel, and installed from that."""

import shutil
import subprocess
import sys

FOLDERS = ("src/saddlebench", "analysis", "workflow", "config", "envs", "results/reference/hf")
FILES = ("pyproject.toml", "Snakefile", "LICENSE", "README.md")


def copy_source(repository, source):
    """Builds are made in a copy, so that the repository gets no build products."""
    for folder in FOLDERS:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(repository / folder, source / folder, ignore=ignored)
    for name in FILES:
        shutil.copy(repository / name, source)


def built_wheel(repository, source):
    copy_source(repository, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=source, check=True)
    (wheel,) = source.glob("dist/*.whl")
    return wheel


def install(wheel, site):
    """The dependencies are those of the tests. The command goes to `site/bin`."""
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*pip, "--target", site, wheel], check=True)
