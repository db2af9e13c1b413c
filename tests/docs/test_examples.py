"""Runs every `python` and `sh` block of the README and the manual, from an installed wheel.

The blocks of a page run in order in one scratch folder, which holds only a copy of `examples/`.
A Python block sees the names of those before it; each `sh` block gets a new shell.
A `text` block shows lines that the page's examples print.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from installing import built_wheel, install
from manual import BLOCK, PAGES, REPOSITORY, examples

from saddlebench.cli.main import main

NUMBER, ENERGY = re.compile(r"(?<![\w.-])-?\d[\d.:]*"), re.compile(r"-?\d+\.\d{4,}")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

DRIVER = """
import importlib.util, json, subprocess, sys, types

print("imports", importlib.util.find_spec("saddlebench").origin)
main = sys.modules["__main__"] = types.ModuleType("__main__")
for language, where, code in json.load(sys.stdin):
    print("running", where, flush=True)
    if language == "python":
        exec(compile(code, where, "exec"), vars(main))
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""


def is_shown_by(printed, shown):
    """The words and the first energy must agree. Counts and error bars vary with the processor."""
    words = [NUMBER.sub("#", line).split() for line in (printed, shown)]
    energies = [list(map(float, ENERGY.findall(line)[:1])) for line in (printed, shown)]
    return words[0] == words[1] and energies[0] == pytest.approx(energies[1], abs=2e-3)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    install(built_wheel(REPOSITORY, folder / "source"), folder / "site")
    return folder / "site"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|sh)\n", page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, site, tmp_path):
    runnable = [example for example in examples(page) if example[0] in ("python", "sh")]
    if not shutil.which("nwchem"):
        runnable = [example for example in runnable if "calculators.nwchem" not in example[2]]
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    path = os.pathsep.join(
        [str(site / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    environment = {**os.environ, "PATH": path, "PYTHONPATH": str(site)}
    environment.pop("SADDLEBENCH_DATA", None)
    result = subprocess.run(
        [sys.executable, "-c", DRIVER],
        input=json.dumps(runnable),
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    assert result.stdout.count("running " + page.name) == len(runnable) > 0
    assert f"imports {site}" in result.stdout
    printed = (result.stdout + result.stderr).splitlines()
    outputs = "".join(text for kind, _, text in examples(page) if kind == "text")
    for shown in set(outputs.splitlines()) - {"..."}:
        assert any(is_shown_by(line, shown) for line in printed), shown


@each_page
def test_no_example_escapes_under_another_name(page):
    assert not [where for kind, where, _ in examples(page) if kind in ("py", "bash", "shell")]


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert not [target for target in targets if not (page.parent / target).exists()]
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#([^)]+)", prose):
        text = (page.parent / target if target else page).read_text(encoding="utf-8")
        headings = re.findall(r"(?m)^#+ (.*)", text.lower())
        assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_the_manuals_method_passes_its_check(tmp_path):
    _, _, code = next(examples(REPOSITORY / "docs/adding-a-method.md"))
    (tmp_path / "gentlest.py").write_text(code, encoding="utf-8")
    assert main(["check-method", f"{tmp_path}/gentlest.py:GentlestAscent"]) == 0
