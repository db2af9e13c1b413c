"""An engine in a child process, where a hang can be stopped and a crash is only a failed run."""

import logging
import os
import pickle
import sys
from multiprocessing.connection import Pipe
from typing import Any, ClassVar

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job
from saddlebench.engines.isolation.child import serve
from saddlebench.engines.isolation.deadline import seconds_until
from saddlebench.errors import EngineLost, InputError, OutOfTime
from saddlebench.processes.owned import OwnedProcess

# The child imports what this process would, wherever the package and the user's modules are.
_CHILD = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from saddlebench.engines.isolation.child import serve; serve(int(sys.argv[1]), sys.argv[2])"
)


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

    def _request(self, action: str, argument: object) -> Any:
        if self._pipe.closed:
            raise EngineLost("The engine's process has ended.")
        warned = "warning" in self._details
        try:
            self._pipe.send((action, argument))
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
