"""Our counterpart of each figure and table of the paper, in files named by its number."""

import os
import re
import shutil
from pathlib import Path

import pandas as pd
from ase import Atoms

from saddlebench.analysis import paper
from saddlebench.analysis.analysis_plan import shipped_data, shows_only_published
from saddlebench.analysis.figures.gallery import catalogue, read_index, save
from saddlebench.analysis.figures.start_and_end import starts
from saddlebench.analysis.figures.style import house_style
from saddlebench.analysis.models.store import read_models
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.analysis.writers import write_plain, write_table
from saddlebench.benchmark.bundle import ROOT
from saddlebench.benchmark.schema import Cases

Item = dict[str, str]
"""An entry of `items` in data/paper.yaml, or a row of the index."""

_COLUMNS = ["number", "shows", "file", "runs", "figure", "note"]
_COMMITTED = "saddlebench's committed runs"


def write_paper_index(benchmark: Benchmark, out: Path) -> None:
    """Write paper/index.csv and the files that it names."""
    folder = out / "paper"
    folder.mkdir(exist_ok=True)
    rows = []
    for item in shipped_data("paper")["items"]:
        stem = folder / re.sub(r"\W", "-", item["number"].lower())
        write = _link if "manual" in item else _table if "table" in item else _figure
        rows.append({key: item[key] for key in _COLUMNS[:2]} | write(item, stem, benchmark))
    write_plain(folder / "index.csv", pd.DataFrame(rows, columns=_COLUMNS))


def _link(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    return {"file": Path(os.path.relpath(ROOT / "docs" / item["manual"], stem.parent)).as_posix()}


def _table(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    make, path = getattr(paper, item["table"]), stem.with_suffix(".csv")
    if "system" in item:
        write_table(path, make(item["system"]), paper.committed("cases"))
        return {"file": path.name, "runs": _COMMITTED}
    table = make(read_models(stem.parents[1]))
    if table.empty:
        return {"note": "It needs a model of the paper's methods, and none was fitted."}
    write_table(path, table, benchmark)
    return {"file": path.name, "runs": _whose_runs(benchmark)}


def _figure(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    """Copy the report's own figure, unless that lacks the system which the paper shows."""
    name, system, out = item["figure"], item.get("system"), stem.parents[1]
    drawn, file = read_index(out).get(name, {}), f"{stem.name}.png"
    if "caption" in drawn and (not system or RunFiles(benchmark).cases(name) == [system]):
        for suffix in (".png", ".pdf", ".csv"):
            shutil.copyfile(out / "figures" / f"{name}{suffix}", stem.with_suffix(suffix))
        runs = "" if name == "distances" else _whose_runs(benchmark)
        return {"file": file, "runs": runs, "figure": name}
    if drawn and not system:
        return {"note": drawn["missing"]}
    cases = paper.committed("cases")
    with house_style():
        if system:
            cases = cases.with_settings(cases=Cases.model_validate({name: system}))
            drawing = catalogue(cases, {})[name][1]()
        else:
            drawing = starts({one: _starts(one) for one in shipped_data("paper")["either_start"]})
        save(drawing, stem, cases)
    return {"file": file, "runs": _COMMITTED, "note": drawing.caption}


def _starts(system: str) -> dict[str, Atoms]:
    looks, dimers = paper.committed("cases").looks, paper.first_dimers("starts", system)
    return {looks[method].title: start.to_atoms() for method, (start, _) in dimers.items()}


def _whose_runs(benchmark: Benchmark) -> str:
    return (
        "The authors' runs" if shows_only_published(benchmark.config) else "This benchmark's runs"
    )
