"""Snakemake with a progress bar and a closing table in place of its job log.

This module is a Snakemake logger plugin. It registers itself, so plain `snakemake` never sees it.
"""

import logging
import os
import sys
import threading
import time
from datetime import timedelta
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Table
from rich.text import Text
from snakemake.cli import args_to_api, parse_args
from snakemake.exceptions import print_exception
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from saddlebench.benchmark.runs import Run
from saddlebench.benchmark.search_plan import SearchPlan
from saddlebench.files.tables import Row, read_table

_PLAIN_LINES = 10

_MOST_COMPARISONS = 3

_STAGES = {
    "download": "Downloading the systems",
    "select_systems": "Choosing the systems",
    "band": "Guessing the saddles",
    "search": "Searching",
    "minimize": "Minimising",
    "single_points": "Computing single points",
    "mechanism": "Writing the mechanism",
    "explore": "Exploring",
    "models": "Fitting the models",
    "figures": "Drawing the figures",
    "report_page": "Writing the report",
}
_WORTH_SHOWING = ("Nothing to be done", "Complete log", "Terminating", "Will exit", "Trying to")
_LOG_LINES = 8


class Display:
    def __init__(self) -> None:
        # A descriptor of its own, since standard error is taken over while the bar shows.
        self._stream = os.fdopen(os.dup(sys.stderr.fileno()), "w", errors="replace")
        self._console = Console(file=self._stream, force_terminal=self._stream.isatty())
        self._bar: Progress | None = None
        self._stage, self._last_line = "", -1
        self._originals: dict[int, int] = {}

    def print(self, text: str) -> None:
        self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def stage(self, name: str) -> None:
        if self._console.is_interactive:
            bar = self._live_bar()
            bar.update(bar.task_ids[0], description=name)
        elif name != self._stage:
            self.print(name)
        self._stage = name

    def count(self, done: int, total: int, text: str) -> None:
        line = _PLAIN_LINES * done // total
        if self._console.is_interactive:
            bar = self._live_bar()
            bar.update(bar.task_ids[0], completed=done, total=total, counts=text, refresh=True)
        elif done and line > self._last_line:
            self._last_line = line
            self.print(f"  {text}")

    def close(self) -> None:
        if self._bar is None:
            return
        for descriptor, original in self._originals.items():
            os.dup2(original, descriptor)
        self._relay.join(timeout=1)  # a job that is still dying holds the pipe open
        counts = self._bar.tasks[0].fields["counts"]
        self._bar.stop()
        self._bar = None
        if counts:
            self.print(f"Searches: {counts}")

    def _live_bar(self) -> Progress:
        if self._bar is None:
            self._bar = Progress(
                SpinnerColumn(finished_text=" "),
                TextColumn("{task.description}"),
                BarColumn(bar_width=20),
                TextColumn("{task.fields[counts]}"),
                console=self._console,
                refresh_per_second=4,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=None, counts="")
            self._bar.start()
            self._print_output_above_bar()
        return self._bar

    def _print_output_above_bar(self) -> None:
        """Jobs write straight to the terminal, which would tear the bar."""
        reading, writing = os.pipe()
        for descriptor in filter(os.isatty, (1, 2)):
            self._originals[descriptor] = os.dup(descriptor)
            os.dup2(writing, descriptor)
        os.close(writing)

        def relay() -> None:
            with os.fdopen(reading, errors="replace") as lines:
                for line in lines:
                    self.print(line.rstrip())

        self._relay = threading.Thread(target=relay, daemon=True)
        self._relay.start()


def print_summary(results: Path) -> None:
    """Print nothing if the report is older than a run, as when only the searches were asked for."""
    if (page := results / "mechanism.html").exists():
        print(f"\nThe mechanism is in {page}")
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


class Tally:
    """The searches of the whole benchmark, those of earlier starts included."""

    def __init__(self, runs: list[Run]) -> None:
        self.total, self._began, self._ended_here = len(runs), time.monotonic(), 0
        self._failed = {run: bool(run.failure()) for run in runs if run.is_finished()}

    @property
    def done(self) -> int:
        return len(self._failed)

    def begin(self, run: Run) -> None:
        self._failed.pop(run, None)

    def end(self, run: Run) -> None:
        self._failed[run] = not run.is_finished() or bool(run.failure())
        self._ended_here += 1

    def __str__(self) -> str:
        text = f"{self.done} of {self.total} done, {sum(self._failed.values())} failed"
        if not self._ended_here or self.done == self.total:
            return text
        each = (time.monotonic() - self._began) / self._ended_here
        return f"{text}, about {timedelta(seconds=round(each * (self.total - self.done)))} left"


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False
    has_run = False
    """Whether Snakemake has set about running jobs, and not such a task as `--unlock`."""

    def __post_init__(self) -> None:
        self._display = Display()
        self._tally: Tally | None = None
        self._searches: dict[int, Run] = {}
        self._reported: set[int] = set()

    def emit(self, record: logging.LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if event == LogEvent.WORKFLOW_STARTED:
            LogHandler.has_run = True
            self._display.stage("Planning")  # so that the bar stands before the first job prints
        elif event == LogEvent.JOB_INFO:
            self._begin(fields)
        elif event == LogEvent.JOB_FINISHED:
            self._end(fields["job_id"])
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR):
            self._report(fields.get("job_error_info", [fields]), fields.get("aux_logs", []))
        elif (
            not (self.has_run or record.getMessage().startswith("Assuming"))
            or record.levelno >= logging.WARNING
            or record.getMessage().startswith(_WORTH_SHOWING)
        ):
            self._display.print(self.format(record))

    def close(self) -> None:
        self._display.close()
        super().close()

    def _begin(self, job: dict[str, Any]) -> None:
        self._reported.discard(job["jobid"])  # a retry may fail again
        if job["rule_name"] == "search" and (plan := SearchPlan.loaded):
            names = job["wildcards"]
            run = Run(plan.results, names["method"], names["system"], int(names["seed"]))
            self._searches[job["jobid"]] = run
            self._tally = self._tally or Tally(plan.runs())
            self._tally.begin(run)
            self._display.count(self._tally.done, self._tally.total, str(self._tally))
        if job["rule_name"] in _STAGES:
            self._display.stage(_STAGES[job["rule_name"]])

    def _report(self, jobs: list[dict[str, Any]], other_logs: list[str]) -> None:
        """Snakemake reports a failed group, which is one SLURM job, and then each of its jobs."""
        if jobs := [job for job in jobs if job["jobid"] not in self._reported]:
            self._display.print(_failure(jobs, other_logs))
        for job in jobs:
            self._reported.add(job["jobid"])
            self._end(job["jobid"])

    def _end(self, job_id: int) -> None:
        if self._tally and job_id in self._searches:
            self._tally.end(self._searches.pop(job_id))
            self._display.count(self._tally.done, self._tally.total, str(self._tally))


def _failure(jobs: list[dict[str, Any]], other_logs: list[str]) -> str:
    first, logs = jobs[0], [Path(log) for job in jobs for log in job["log"]]
    subject = f"The job {first['rule_name']}"
    if len(jobs) > 1:
        subject = f"A group of {len(jobs)} jobs"
        # The one that wrote last was running when the group ended.
        logs = sorted(filter(Path.is_file, logs), key=lambda log: log.stat().st_mtime)[-1:]
    lines = [f"{subject} failed. {first.get('rule_msg') or ''}".strip()]
    for log in dict.fromkeys([*logs, *map(Path, other_logs)]):
        text = log.read_text(errors="replace") if log.is_file() else ""
        lines += [f"  Its log is {log}", *(f"    {x}" for x in text.splitlines()[-_LOG_LINES:])]
    return "\n".join(lines)


def main(arguments: list[str]) -> int:
    LoggerPluginRegistry().register_plugin("saddlebench", sys.modules[__name__])
    try:
        parser, asked = parse_args(arguments)
        own_log = asked.dryrun or asked.verbose or asked.printshellcmds or asked.quiet is not None
        if not own_log:
            asked.logger = asked.logger or ["saddlebench"]
        succeeded = args_to_api(asked, parser)
    except Exception as error:  # as Snakemake's own command does
        print_exception(error)
        return 1
    if succeeded and LogHandler.has_run and SearchPlan.loaded:
        print_summary(SearchPlan.loaded.results)
    return 0 if succeeded else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
