"""The table with which `saddlebench run` ends."""

from itertools import groupby, islice
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from saddlebench.files.tables import Row, read_table

_MOST_COMPARISONS = 3


def print_summary(results: Path) -> None:
    """Print nothing if the report is older than a run, as when only the searches were asked for."""
    report, table = results / "report.html", results / "tables" / "comparisons.csv"
    sources = [results / "runs.csv", *results.glob("runs/*/*/*/run.csv")]
    if not all(path.exists() for path in (report, table, *sources)):
        return
    if report.stat().st_mtime < max(path.stat().st_mtime for path in sources):
        return
    console = Console(highlight=False)
    comparisons = groupby(read_table(table), lambda row: row.text("comparison"))
    for heading, rows in islice(comparisons, _MOST_COMPARISONS):
        cells = [_cells(row) for row in rows]
        columns = [name for name in cells[0] if any(row[name] for row in cells)]
        shown = Table(
            title=Text(heading), title_justify="left", box=box.SIMPLE_HEAD, show_edge=False
        )
        for name in columns:
            shown.add_column(name, justify="left" if name == "Method" else "right", overflow="fold")
        for row in cells:
            shown.add_row(*(Text(row[name]) for name in columns))
        console.print()
        console.print(shown)
    print(f"\nThe report is {report}")
    if (barriers := results / "barriers.csv").exists():
        print(f"The barriers are in {barriers}")


def _cells(row: Row) -> dict[str, str]:
    def number(column: str, style: str) -> str:
        value = row.number(column)
        return "" if value is None else format(value, style)

    def share(part: str, whole: str) -> str:
        return row.text(part) and f"{number(part, 'g')} of {number(whole, 'g')}"

    # Times from another machine would invite a comparison that means nothing.
    timed_here = row.text("win_rate") and row.text("machine") == "this benchmark"
    return {
        "Method": row.text("method"),
        "Converged": share("n_converged", "n_runs"),
        "Solved": number("n_solved", "g"),
        "Joined\nthe ends": number("n_joined", "g"),
        "First\norder": number("n_verified", "g"),
        "Right\nsaddle": share("n_right_saddle", "n_with_reference"),
        "Median\ncalls": number("median_calls", "g"),
        "Mean\ncalls": number("mean_calls", ".1f"),
        "Median\ntime (s)": number("median_wall_s", ".1f") if timed_here else "",
    }
