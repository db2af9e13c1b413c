"""One search of a benchmark, in a child process, so that even a crash of the method is a row."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from multiprocessing.process import BaseProcess
from typing import Any

from saddlebench.benchmark.runs import HEARTBEAT_S, Run, settings_file
from saddlebench.errors import InputError
from saddlebench.files.csv_out import write_csv
from saddlebench.search.record import COLUMNS, Record, Status

_GRACE_S = 60
_EXIT_BAD_INPUT = 75
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def job_seconds_limit(search: Mapping[str, Any]) -> float:
    """When a method that never returns to the harness is stopped. Verifying gets as long again."""
    return float(search["max_seconds"]) * (2 if search["verify"] else 1) + _GRACE_S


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
        ended = _wait(child, run, job_seconds_limit(settings["search"]))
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


def _end_with_parent() -> None:
    """An orphan would go on writing to the journal that the retry has opened."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _search(run: Run, settings: Mapping[str, Any], threads: int) -> None:
    import faulthandler

    from saddlebench.benchmark.systems import read_guess, read_start
    from saddlebench.engines.catalogue import SurfaceSpec
    from saddlebench.guesses.aim import stated_direction
    from saddlebench.methods.registry import build_method
    from saddlebench.search.settings import Settings
    from saddlebench.structures.structure import Structure
    from saddlebench.tasks.api import run_search

    faulthandler.enable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        # A fault of this machine's set-up fails the job, and must not be held against the method.
        surface = SurfaceSpec.of(settings["surface"], settings["surface_options"])
        start = read_start(run.results, run.system, surface)
        aimed = settings.get("aimed")
        record = run_search(
            start,
            build_method(settings["method"], settings["parameters"]),
            surface,
            Settings(seed=run.seed, threads=threads, **settings["search"]),
            direction=stated_direction(start) if aimed and isinstance(start, Structure) else None,
            guess=read_guess(run.results, run.system, settings),
            out=run.folder,
            name=run.system,
            label=run.method,
            on_step=lambda progress: print(progress, flush=True),
        )
    except InputError as problem:
        print(f"saddlebench: error: {problem}", file=sys.stderr)
        sys.exit(_EXIT_BAD_INPUT)
    print(f"{record.status} after {record.pes_calls} calls. {record.message}".strip())


def _write_failure(run: Run, settings: Mapping[str, Any], status: Status, message: str) -> None:
    from saddlebench.engines.catalogue import SurfaceSpec
    from saddlebench.search.journal import read_journal
    from saddlebench.tasks.folder import JOURNAL, RESULTS

    for name in RESULTS:
        (run.folder / name).unlink(missing_ok=True)  # of an earlier run with other settings
    _, calls, _ = read_journal(run.folder / JOURNAL)
    record = Record(
        system=run.system,
        method=run.method,
        surface=settings["surface"],
        solvent=SurfaceSpec.of(settings["surface"], settings.get("surface_options")).solvation,
        seed=run.seed,
        status=status,
        success=False,
        message=message,
        pes_calls=len(calls),
        wall_s=calls[-1].wall_s if calls else 0.0,
        pes_s=sum(call.seconds for call in calls),
    )
    write_csv(run.record_file, [record.row()], COLUMNS)
    print(f"{status}. {message}")
