"""Keeping an engine to its deadline: by an alarm, or in a child process that can be stopped."""

import logging
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, ClassVar

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, SinglePoint, Solution
from saddlebench.errors import EngineLost, InputError, OutOfTime, SurfaceError
from saddlebench.processes.owned import OwnedProcess

_LONGEST_WAIT = 1e6
"""Seconds. Timers and sockets refuse far longer ones."""
_MOST_IDLE = 2

# The child imports what this process would, wherever the package and the user's modules are.
_CHILD = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from saddlebench.engines.isolation import serve; serve(int(sys.argv[1]))"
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


class _Server:
    """A child process that holds one engine at a time. Its `kind` says which ones it can hold."""

    def __init__(self, kind: object, threads: int, forks: bool) -> None:
        self.kind, self.process = kind, OwnedProcess()
        self.pipe, theirs = Pipe()

        def serve_in_fork() -> None:
            self.pipe.close()
            serve(os.dup(theirs.fileno()))

        with theirs:
            if forks:
                self.process.fork(serve_in_fork)
            else:
                command = [sys.executable, "-c", _CHILD, str(theirs.fileno()), *sys.path]
                self.process.start(command, threads, {}, pass_fds=[theirs.fileno()])

    def hold(self, setup: bytes) -> None:
        """It goes through a file, since a full pipe would wait for the child to start."""
        with tempfile.NamedTemporaryFile(dir=self.process.scratch, delete=False) as file:
            file.write(setup)
        with suppress(OSError):  # the first request says how the child has ended
            self.pipe.send(("hold", file.name))

    def close(self, wait: float = 0.0) -> None:
        self.pipe.close()
        self.process.exit_code(wait)
        self.process.close()


_idle: list[_Server] = []
"""Kept for the next stage of a job, since loading PySCF takes longer than a small relaxation."""
_idle_lock = threading.Lock()


def _idle_server(kind: object) -> _Server | None:
    with _idle_lock:
        for server in _idle:
            if server.kind == kind and server.process.exit_code() is None:
                _idle.remove(server)
                return server
    return None


def _keep_idle(server: _Server) -> None:
    server.hold(b"")
    with _idle_lock:
        _idle.append(server)
        if len(_idle) > _MOST_IDLE:
            _idle.pop(0).close()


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
        forks = self.may_fork and not engine.seconds_to_exit  # a fork runs no exit handlers
        self._is_reusable = engine.leaves_no_trace and not forks
        kind = os.getpid(), engine, job.model, job.threads
        self._server: _Server | None = _idle_server(kind) or _Server(kind, job.threads, forks)
        self._server.hold(setup)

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
        server, self._server = self._server, None
        if server and self._is_reusable:
            _keep_idle(server)
        elif server:
            server.close(wait=self._seconds_to_exit)

    def _request(self, action: str, *arguments: object) -> Any:
        if (server := self._server) is None:
            raise EngineLost("The engine's process has ended.")
        warned = "warning" in self._details
        was_reusable, self._is_reusable = self._is_reusable, False  # while an answer is due
        try:
            server.pipe.send((action, arguments))
            while not server.pipe.poll(min(seconds_until(self.deadline) or 1.0, 1.0)):
                if server.process.exit_code() is not None:  # its children may hold the pipe open
                    raise EOFError
            result, self._state, self._details, self._spin_squared = server.pipe.recv()
        except (EOFError, OSError):
            last_words = "".join(server.process.output().strip().splitlines()[-1:])[:300]
            message = f"The engine's process {server.process.ending()}. {last_words}".strip()
            self.close()
            raise EngineLost(message) from None
        except (OutOfTime, KeyboardInterrupt):
            server.process.close()
            self.close()
            raise
        self._is_reusable = was_reusable
        if "warning" in self._details and not warned:  # what the child prints is discarded
            logging.getLogger(__name__).warning(self._details["warning"])
        if isinstance(result, Exception):
            raise result
        return result


def serve(descriptor: int) -> None:
    """Answer each request with its result or error, and what the engine holds after it."""
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    engine: Engine | None = None
    failure: Exception | None = None
    while True:
        try:
            action, arguments = pipe.recv()
        except EOFError:
            return
        if action == "hold":
            engine, failure = _opened(Path(arguments))
            continue
        if engine is None:
            pipe.send((failure, None, {}, None))
            continue
        try:
            result = getattr(engine, action)(*arguments)
        except Exception as error:
            result = _portable(error)
        pipe.send((result, engine.state(), engine.details(), engine.spin_squared()))


def _opened(setup: Path) -> tuple[Engine | None, Exception | None]:
    """An empty file stands for no engine, which frees the memory of the last one."""
    try:
        kind, job = pickle.loads(setup.read_bytes())
        return kind(job), None
    except Exception as error:
        return None, _portable(error)
    finally:
        setup.unlink()


def _portable(error: Exception) -> Exception:
    """Return an error that the parent can unpickle, which an engine's own class may not be."""
    if isinstance(error, InputError | SurfaceError):
        return error
    return SurfaceError(f"The engine raised {type(error).__name__}: {error}")
