"""The adapter for optimisers that own their loop and call the surface themselves."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ase import Atoms
from greenlet import GreenletExit, getcurrent, greenlet

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Prior, Start, Step, Surface
from saddlebench.errors import EngineLost, SurfaceError
from saddlebench.methods.peers import atoms_on

Report = Callable[[Step], None]


class OwnLoop(Method):
    """Subclasses write `run` in place of `search`."""

    @abstractmethod
    def run(self, start: Start, surface: Surface, report: Report) -> None:
        """Run the optimiser to its end, and call `report` after each new midpoint.

        When the search ends, `report` or `surface` raises an exception that is no `Exception`.
        So an optimiser's own error handling cannot swallow it, and its `finally` blocks run.
        """

    @staticmethod
    def atoms(start: Start, surface: Surface) -> Atoms:
        """Return the start for an ASE optimiser. The forces on fixed atoms are zero."""
        return atoms_on(surface, start)

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        # A greenlet is a second call stack in this thread: it runs only while the harness waits.
        loop = greenlet(lambda: self.run(start, _Guarded(surface), _hand_back))
        try:
            while True:
                loop.parent = getcurrent()
                message = loop.switch()
                if loop.dead:
                    return
                if isinstance(message, _Ending):
                    raise message.error
                yield message
        finally:
            if not loop.dead:
                loop.parent = getcurrent()
                loop.throw(GreenletExit)


class _Ending:
    def __init__(self, error: Exception) -> None:
        self.error = error


def _hand_back(message: Any) -> None:
    getcurrent().parent.switch(message)  # type: ignore[union-attr]


def _guarded(call: Callable[..., Any], *arguments: Any) -> Any:
    """Take a limit straight to the harness. Only a failed geometry is the optimiser's business."""
    try:
        return call(*arguments)
    except Exception as error:
        if isinstance(error, EngineLost) or not isinstance(error, SurfaceError):
            _hand_back(_Ending(error))
        raise


class _Guarded:
    def __init__(self, surface: Surface) -> None:
        self._surface, self.warn = surface, surface.warn
        self.prior: Prior | None = surface.prior and partial(_guarded, surface.prior)

    def __call__(self, positions: Floats) -> Point:
        return _guarded(self._surface, positions)

    def advance(self, origin: Floats, target: Floats) -> Point:
        return _guarded(self._surface.advance, origin, target)

    def check_time(self) -> None:
        _guarded(self._surface.check_time)
