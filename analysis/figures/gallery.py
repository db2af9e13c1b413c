"""Draw every figure that a benchmark allows, and keep an index of them."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from saddlebench.analysis.figures.efficiency import calls, price, profiles
from saddlebench.analysis.figures.posteriors import effects, time_model
from saddlebench.analysis.figures.reliability import agreement, fragments, reliability
from saddlebench.analysis.figures.structures import distances, structures
from saddlebench.analysis.figures.style import STYLE, Drawing, NothingToDraw, house_style
from saddlebench.analysis.figures.traces import trace, variance
from saddlebench.analysis.models.fitting import ModelTables, read_models
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.tables import write_frame
from saddlebench.files.writing import replacing, write_atomically

_FORMAT = 1
_IDENTITY = ("comparison", "cost", "model", "method", "other", "system", "repeat")
# Without a date and a version, a figure drawn again is the same file.
_METADATA: dict[str, dict] = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


def catalogue(
    benchmark: Benchmark, models: ModelTables
) -> dict[str, tuple[str, Callable[[], Drawing]]]:
    """Return each figure's file name, title and maker, in the report's order."""
    return {
        "profiles": ("Performance profiles", partial(profiles, benchmark)),
        "calls": ("Calls", partial(calls, benchmark)),
        "reliability": ("Reliability", partial(reliability, benchmark)),
        "fragments": ("Success by fragment count", partial(fragments, benchmark)),
        "agreement": ("Saddle agreement", partial(agreement, benchmark)),
        "trace": ("Trace of one system", partial(trace, benchmark)),
        "variance": ("Signal variance", partial(variance, benchmark)),
        "structures": ("Start and final structures", partial(structures, benchmark)),
        "distances": ("Two distances between structures", distances),
        "time_model": ("Time against calls", partial(time_model, benchmark, models)),
        "price": ("Time against the price of a call", partial(price, benchmark)),
        "effects": ("Posterior effects", partial(effects, benchmark, models)),
    }


def write_figures(benchmark: Benchmark, out: Path) -> None:
    folder = out / "figures"
    entries = []
    with house_style():
        for name, (title, draw) in catalogue(benchmark, read_models(out)).items():
            try:
                drawing = draw()
            except NothingToDraw as reason:
                for suffix in (*_METADATA, "csv"):
                    (folder / f"{name}.{suffix}").unlink(missing_ok=True)
                entries.append({"name": name, "title": title, "missing": str(reason)})
            else:
                save(drawing, folder / name, benchmark)
                entries.append({"name": name, "title": title, "caption": drawing.caption})
    index = {"format": _FORMAT, "figures": entries}
    write_atomically(folder / "index.json", json.dumps(index, indent=1) + "\n")


def read_index(out: Path) -> dict[str, dict[str, str]]:
    """Return each figure's `title`, and its `caption` or why it is `missing`, by its name."""
    figures = json.loads((out / "figures" / "index.json").read_bytes())["figures"]
    return {figure["name"]: figure for figure in figures}


def save(drawing: Drawing, stem: Path, benchmark: Benchmark) -> None:
    figure, numbers = drawing.figure, drawing.numbers
    if benchmark.partial:
        figure.suptitle(benchmark.progress_note, color="#b3261e")
    # With a layout engine, each save would draw the figure twice.
    figure.set_dpi(STYLE["savefig.dpi"])
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    figure.set_layout_engine(None)
    for suffix, metadata in _METADATA.items():
        with replacing(stem.with_suffix(f".{suffix}")) as scratch:
            figure.savefig(scratch, metadata=metadata)
    first = [column for column in _IDENTITY if column in numbers]
    ordered = numbers[[*first, *numbers.columns.drop(first)]]
    write_frame(stem.with_suffix(".csv"), ordered, benchmark)
