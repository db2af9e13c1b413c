"""The tables of scores; and any frame as CSV, as LaTeX, and as a reader sees its cells."""

import math
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from saddlebench.analysis.analysis_plan import shipped_data
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import (
    Comparison,
    head_to_head,
    pairs_of,
    success_by_fragments,
    summarise,
)
from saddlebench.files.writing import write_atomically, write_csv

NO_VALUE = "–"
_METHOD_COLUMNS = ("method", "other", "reference")
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break or a rule, LaTeX would take these for an argument.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
        "\N{NO-BREAK SPACE}": "~",
        NO_VALUE: "--",
    }
)


def write_frame(path: Path, frame: pd.DataFrame, benchmark: Benchmark) -> None:
    """Write a CSV file. That of a partly finished benchmark says so in a last column."""
    if benchmark.partial:
        frame = frame.assign(partial=benchmark.progress_note)
    write_plain(path, frame)


def write_plain(path: Path, frame: pd.DataFrame) -> None:
    cells = frame.astype(object).where(frame.notna(), None)
    write_csv(path, cells.to_dict("records"), list(frame.columns))


def write_table(path: Path, frame: pd.DataFrame, benchmark: Benchmark) -> None:
    """Write the CSV file at `path`, and a booktabs table beside it."""
    write_frame(path, frame, benchmark)
    shown = readable(frame.drop(columns="note", errors="ignore"), benchmark)
    alignment = "".join("r" if numeric else "l" for numeric in shown.attrs["numeric"]) or "l"
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _latex_row(shown.columns)]
    lines += [r"\midrule", *map(_latex_row, shown.to_numpy()), r"\bottomrule"]
    if benchmark.partial:
        lines.append(rf"\multicolumn{{{len(alignment)}}}{{l}}{{{benchmark.progress_note}}} \\")
    write_atomically(path.with_suffix(".tex"), "\n".join([*lines, r"\end{tabular}", ""]))


def _latex_row(cells: Any) -> str:
    return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"


def readable(frame: pd.DataFrame, benchmark: Benchmark) -> pd.DataFrame:
    """Return text under headings, without the empty columns; `attrs` says which hold numbers."""
    known = shipped_data("columns")
    columns, numeric = {}, []
    for column, values in frame.items():
        if len(values) and (values.isna() | (values.astype(object) == "")).all():
            continue
        heading, style = known.get(column, (str(column).capitalize(), None))
        numeric.append(pd.api.types.is_numeric_dtype(values))
        if numeric[-1]:
            columns[heading] = [format_number(value, style) for value in values]
        elif column in _METHOD_COLUMNS:
            looks = benchmark.looks
            columns[heading] = [looks[m].title if m in looks else "" for m in values]
        else:
            columns[heading] = ["" if pd.isna(value) else str(value) for value in values]
    shown = pd.DataFrame(columns, dtype=object)
    shown.attrs["numeric"] = numeric
    return shown


def format_number(value: Any, style: str | None = None) -> str:
    """Apply a format specification; without one, give three significant digits or more."""
    if pd.isna(value):
        return NO_VALUE
    if style is None:
        size = abs(value)
        decimals = 2 - math.floor(math.log10(size)) if 0 < size < math.inf else 0
        style = f".{min(max(decimals, 0), 6)}f"
    return format(float(value), style)


def with_intervals(frame: pd.DataFrame) -> pd.Series:
    """Write each row's `median [lower, upper]`."""
    cells = frame[["median", "lower", "upper"]].to_numpy()
    texts = ["{} [{}, {}]".format(*map(format_number, row)) for row in cells]
    return pd.Series(texts, index=frame.index, dtype=object)


def per_comparison(
    comparisons: list[Comparison], table: Callable[[Comparison], pd.DataFrame]
) -> pd.DataFrame:
    """Stack one table per comparison, with a first column that says which."""
    frames = {comparison.heading: table(comparison) for comparison in comparisons}
    return pd.concat(frames, names=["comparison", None]).reset_index(0).reset_index(drop=True)


def summary_table(benchmark: Benchmark) -> pd.DataFrame:
    """Return a row per method, on the main comparison. It is empty for a method outside it."""
    summary = summarise(benchmark.comparisons[0]).set_index("method").reindex(benchmark.methods)
    return summary.fillna({"n_systems": 0, "n_runs": 0}).reset_index()


def pair_table(benchmark: Benchmark) -> pd.DataFrame:
    pairs = pairs_of(benchmark.runs, combinations(benchmark.methods, 2))
    return head_to_head(pairs, benchmark.settings.same_saddle_ev)


def write_tables(benchmark: Benchmark, out: Path) -> None:
    tables = {
        "summary": summary_table(benchmark),
        "comparisons": per_comparison(benchmark.comparisons, summarise),
        "pairs": pair_table(benchmark),
        "fragments": per_comparison(benchmark.comparisons, success_by_fragments),
    }
    for name, frame in tables.items():
        write_table(out / "tables" / f"{name}.csv", frame, benchmark)
