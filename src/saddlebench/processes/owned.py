"""A program's process: private scratch, a thread limit, and no life beyond its owner's."""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from multiprocessing.context import ForkProcess
from pathlib import Path
from typing import Any

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NPROC",  # JAX
)


def available_cores() -> int:
    """Count those that this process may run on, unless OMP_NUM_THREADS names fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    named = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(named)) if named.isdigit() else cores or 1)


def thread_limits(threads: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


class _Fork(ForkProcess):
    def wait(self, timeout: float | None = None) -> int:
        """Wait for the exit code, as `subprocess.Popen` does."""
        self.join(timeout)
        if self.exitcode is None:
            raise subprocess.TimeoutExpired(self.name, timeout or 0)
        return self.exitcode


class OwnedProcess:
    """Owns `scratch` at once, and a process after `start`. `close` removes both."""

    def __init__(self, scratch_parent: str | None = None, also_remove: Sequence[Path] = ()) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="saddlebench-", dir=scratch_parent)).resolve()
        self._log = self.scratch / "engine.log"
        script = Path(__file__).with_name("watchdog.py")
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", script, self.scratch, *also_remove],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._children = [self._watchdog]
        self._close = weakref.finalize(self, _stop, self._children, os.getpid())

    def start(
        self, command: Sequence[str], threads: int, environment: Mapping[str, str], **popen: Any
    ) -> None:
        """Start the command in a session of its own. What it prints goes to `output`."""
        limits = thread_limits(threads)
        with self._log.open("wb") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **limits, "TMPDIR": str(self.scratch), **environment},
                start_new_session=True,
                **popen,
            )
        self._watch(process)

    def fork(self, work: Callable[[], None]) -> None:
        """As `start`, but a copy of this process does the work, with this one's thread limits."""

        def on_its_own() -> None:
            os.setsid()
            assert self._watchdog.stdin is not None
            self._watchdog.stdin.close()
            with self._log.open("wb") as log:
                for descriptor in (1, 2):
                    os.dup2(log.fileno(), descriptor)
            os.environ["TMPDIR"] = tempfile.tempdir = str(self.scratch)
            work()

        process = _Fork(target=on_its_own)
        process.start()
        self._watch(process)

    def _watch(self, process: Any) -> None:
        self._children.append(process)
        assert self._watchdog.stdin is not None
        self._watchdog.stdin.write(b"%d\n" % process.pid)

    @property
    def started(self) -> bool:
        return len(self._children) > 1

    def exit_code(self, wait: float | None = 0.0) -> int | None:
        """Return None if it still runs after `wait` seconds."""
        with suppress(subprocess.TimeoutExpired):
            return self._children[-1].wait(wait)
        return None

    def ending(self) -> str:
        """Say how it ended, such as `was killed by SIGKILL`."""
        code = self.exit_code(wait=2.0)
        if code is None:
            return "stopped answering"
        if -code in set(signal.Signals):
            return f"was killed by {signal.Signals(-code).name}"
        return f"ended with code {code}"

    def output(self, last_bytes: int = 20000) -> str:
        try:
            with self._log.open("rb") as log:
                log.seek(max(0, self._log.stat().st_size - last_bytes))
                return log.read().decode(errors="replace")
        except OSError:
            return ""

    def close(self) -> None:
        self._close()


def _stop(children: list[subprocess.Popen[bytes]], owner: int) -> None:
    if os.getpid() != owner:  # a forked copy is exiting
        return
    watchdog, *others = children
    watchdog.communicate(b"stop\n")
    for process in others:
        process.kill()  # in case the watchdog itself was killed
        process.wait()


def end_with_parent() -> None:
    """End this process with its parent, or it would go on writing to a reopened journal."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()
