"""Keeping an engine to its deadline: by an alarm, or in a child process that can be stopped."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, ClassVar

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, SinglePoint, Solution
from saddlebench.errors import EngineLost, InputError, OutOfTime, SurfaceError
from saddlebench.processes.owned import OwnedProcess

_LONGEST_WAIT = 1e6
"""Seconds. Timers and sockets refuse far longer ones."""

# The child imports what this process would, wherever the package and the user's modules are.
_CHILD = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from saddlebench.engines.isolation import serve; serve(int(sys.argv[1]), sys.argv[2])"
)


class _Alarm(BaseException):
    """Not an Exception, so that a calculator's own handlers let it through."""


def seconds_until(deadline: float | None) -> float | None:
    """Return the time left, or raise OutOfTime if there is none."""
    if deadline is None:
        return None
    left = deadline - time.monotonic()
    if left <= 0:
        raise OutOfTime
    return left if left < _LONGEST_WAIT else None


@contextmanager
def interrupted_at(deadline: float | None) -> Iterator[None]:
    """Raise OutOfTime inside the block, if it is still running Python or waiting by then.

    Compiled code is not interrupted. Nor is anything outside the main thread, or in a program
    that uses the alarm signal itself.
    """
    seconds = seconds_until(deadline)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if seconds is None or not in_main_thread or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGALRM, _ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Alarm:
        raise OutOfTime from None
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _ring(*_: object) -> None:
    raise _Alarm


class IsolatedEngine(Engine):
    """The child loads its libraries while the caller goes on, until the first request."""

    may_fork: ClassVar[bool] = False
    """Set by a process that knows that it has one thread, and has the libraries loaded already."""

    def __init__(self, engine: type[Engine], job: Job) -> None:
        try:
            setup = pickle.dumps((engine, job))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(f"The surface options and atoms.info must pickle: {error}") from None
        self._seconds_to_exit = engine.seconds_to_exit
        self._state: bytes | None = None
        self._details: dict[str, str] = {}
        self._spin_squared: float | None = None
        self._process = OwnedProcess()
        setup_file = self._process.scratch / "setup.pickle"
        setup_file.write_bytes(setup)
        self._pipe, theirs = Pipe()

        def serve_in_fork() -> None:
            self._pipe.close()
            serve(os.dup(theirs.fileno()), str(setup_file))

        with theirs:
            if self.may_fork and not engine.seconds_to_exit:  # a fork runs no exit handlers
                self._process.fork(serve_in_fork)
            else:
                arguments = map(str, [theirs.fileno(), setup_file, *sys.path])
                command = [sys.executable, "-c", _CHILD, *arguments]
                self._process.start(command, job.threads, {}, pass_fds=[theirs.fileno()])

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        return self._request("evaluate", positions)

    def single_point(self, positions: Floats, like: Solution | None) -> SinglePoint:
        return self._request("single_point", positions, like)

    def hessian(self, positions: Floats) -> Floats | None:
        return self._request("hessian", positions)

    def spin_squared(self) -> float | None:
        return self._spin_squared

    def state(self) -> bytes | None:
        return self._state

    def restore(self, state: bytes) -> None:
        self._request("restore", state)

    def details(self) -> dict[str, str]:
        return self._details

    def close(self) -> None:
        self._pipe.close()
        self._process.exit_code(wait=self._seconds_to_exit)
        self._process.close()

    def _request(self, action: str, *arguments: object) -> Any:
        if self._pipe.closed:
            raise EngineLost("The engine's process has ended.")
        warned = "warning" in self._details
        try:
            self._pipe.send((action, arguments))
            while not self._pipe.poll(min(seconds_until(self.deadline) or 1.0, 1.0)):
                if self._process.exit_code() is not None:  # its children may hold the pipe open
                    raise EOFError
            result, self._state, self._details, self._spin_squared = self._pipe.recv()
        except (EOFError, OSError):
            last_words = "".join(self._process.output().strip().splitlines()[-1:])[:300]
            message = f"The engine's process {self._process.ending()}. {last_words}".strip()
            self.close()
            raise EngineLost(message) from None
        except (OutOfTime, KeyboardInterrupt):
            self._process.close()
            self.close()
            raise
        if "warning" in self._details and not warned:  # what the child prints is discarded
            logging.getLogger(__name__).warning(self._details["warning"])
        if isinstance(result, Exception):
            raise result
        return result


def serve(descriptor: int, setup: str) -> None:
    """Answer each request with its result or error, and what the engine holds after it."""
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    engine: Engine | None = None
    failure: Exception | None = None
    try:
        kind, job = pickle.loads(Path(setup).read_bytes())
        engine = kind(job)
    except Exception as error:
        failure = _portable(error)
    while True:
        try:
            action, arguments = pipe.recv()
        except EOFError:
            return
        if engine is None:
            pipe.send((failure, None, {}, None))
            continue
        try:
            result = getattr(engine, action)(*arguments)
        except Exception as error:
            result = _portable(error)
        pipe.send((result, engine.state(), engine.details(), engine.spin_squared()))


def _portable(error: Exception) -> Exception:
    """Return an error that the parent can unpickle, which an engine's own class may not be."""
    if isinstance(error, InputError | SurfaceError):
        return error
    return SurfaceError(f"The engine raised {type(error).__name__}: {error}")
