"""Snakemake with one progress bar in place of its job log: `python -m ...progress_bar ARGUMENTS`.

This module is a Snakemake logger plugin. It registers itself, so plain `snakemake` never sees it.
"""

import logging
import sys
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

from snakemake.cli import args_to_api, parse_args
from snakemake.exceptions import print_exception
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from saddlebench.benchmark.runs import Run
from saddlebench.benchmark.search_plan import SearchPlan
from saddlebench.cli.display import Display
from saddlebench.cli.summary_table import print_summary

_STAGES = {
    "download": "Downloading the systems",
    "select_systems": "Choosing the systems",
    "band": "Running the NEBs",
    "search": "Searching",
    "explore": "Exploring",
    "models": "Fitting the models",
    "figures": "Drawing the figures",
    "report_page": "Writing the report",
}
_WORTH_SHOWING = ("Nothing to be done", "Complete log", "Terminating", "Will exit", "Trying to")
_LOG_LINES = 8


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
