"""One search of a benchmark, in a child process, so that even a crash of the method is a row."""

import json
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from multiprocessing.process import BaseProcess
from typing import Any

from saddlebench.benchmark.runs import (
    HEARTBEAT_S,
    Run,
    frames_in,
    settings_file,
    start_file,
)
from saddlebench.calls.settings import estimates
from saddlebench.errors import InputError, Status, storage_failure
from saddlebench.files.writing import write_csv
from saddlebench.processes.owned import end_with_parent
from saddlebench.results.record import COLUMNS, Record

_GRACE_S = 60
_TRIES = 4  # From two ends, the stages come again for further guesses, steps and molecules.
_EXIT_BAD_INPUT = 75
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def job_seconds_limit(search: Mapping[str, Any], has_ends: bool) -> float:
    """When a method that never returns to the harness is stopped. Each stage has the limit."""
    minima = bool(search.get("verify_minima"))
    may_connect = minima or search.get("connect", has_ends)
    hessians = (minima or search["verify"]) + 2 * minima
    stages = 1 + has_ends + 2 * may_connect + hessians + estimates(search) * (1 + 2 * may_connect)
    return float(search["max_seconds"] * stages * (_TRIES if has_ends else 1)) + _GRACE_S


def run_job(run: Run, *, threads: int, retries_left: int) -> int:
    """Return the job's exit code: 0 if the run has its row, whatever that row says."""
    settings = json.loads(settings_file(run.results, run.method).read_bytes())
    run.record_file.unlink(missing_ok=True)
    run.stamp()
    child = multiprocessing.get_context("fork").Process(
        target=_search, args=(run, settings, threads)
    )
    child.start()
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave)
    try:
        ended = _wait(
            child,
            run,
            job_seconds_limit(
                settings["search"], frames_in(start_file(run.results, run.system)) > 1
            ),
        )
    finally:
        _stop(child)
        run.heartbeat_file.unlink(missing_ok=True)

    code = child.exitcode or 0
    if run.record_file.exists():
        return 0
    if not ended:
        _write_failure(run, settings, "timeout", "The method hung, and its process was stopped.")
        return 0
    if code == _EXIT_BAD_INPUT:
        return 2
    # SIGKILL is how a lack of memory shows, and a retry asks for more.
    if -code in _STOP_SIGNALS or (-code == signal.SIGKILL and retries_left > 0):
        print(f"The search was stopped ({signal.strsignal(-code)}), and can be resumed.")
        return 128 - code
    cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
    _write_failure(run, settings, "method_error", f"The search's process died ({cause}).")
    return 0


def _leave(number: int, _frame: object) -> None:
    sys.exit(128 + number)


def _wait(child: BaseProcess, run: Run, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while child.is_alive() and time.monotonic() < deadline:
        run.heartbeat_file.write_text(str(os.getpid()))
        child.join(min(HEARTBEAT_S, deadline - time.monotonic()))
    return not child.is_alive()


def _stop(child: BaseProcess) -> None:
    child.terminate()
    child.join(5)
    child.kill()
    child.join()


def _search(run: Run, settings: Mapping[str, Any], threads: int) -> None:
    import faulthandler

    from saddlebench.api.search import solve
    from saddlebench.benchmark.systems import folder_of, read_problem
    from saddlebench.calls.progress import Printer
    from saddlebench.structures.description import describe

    faulthandler.enable()
    end_with_parent()
    # A fault of this machine's set-up fails the job, and must not be held against the method.
    try:
        problem = read_problem(
            start_file(run.results, run.system), settings, run.method, run.seed, threads
        )
        print(describe(problem.structure), flush=True)
        with folder_of(run.results, run.folder, run.system) as folder, Printer() as printer:
            record = solve(replace(problem, is_benchmarked=True), folder, printer.show)
    except (InputError, OSError) as error:
        text = storage_failure(error) if isinstance(error, OSError) else error
        print(f"saddlebench: error: {text}", file=sys.stderr)
        sys.exit(_EXIT_BAD_INPUT)
    print(f"{record.outcome} after {record.pes_calls} calls. {record.reason}".strip())


def _write_failure(run: Run, settings: Mapping[str, Any], status: Status, message: str) -> None:
    from saddlebench.engines.catalogue import SurfaceSpec
    from saddlebench.results.folder import RESULTS, Folder
    from saddlebench.results.machine import processor

    for name in RESULTS:
        (run.folder / name).unlink(missing_ok=True)  # of an earlier run with other settings
    calls = Folder(run.folder).store.latest_calls()
    record = Record(
        system=run.system,
        method=run.method,
        surface=settings["surface"],
        solvent=SurfaceSpec.of(settings["surface"], settings.get("surface_options")).solvation,
        seed=run.seed,
        status=status,
        success=False,
        message=message,
        reason=message,
        revision=settings.get("revision", 1),
        processor=processor(),
        pes_calls=len(calls),
        wall_s=calls[-1].wall_s if calls else 0.0,
        pes_s=sum(call.seconds for call in calls),
    )
    write_csv(run.record_file, [record.row()], COLUMNS)
    print(f"{status}. {message}")
