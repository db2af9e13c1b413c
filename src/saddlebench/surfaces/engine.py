"""What every engine provides."""

from abc import ABC, abstractmethod

from saddlebench.arrays import Floats


class Engine(ABC):
    """The energy of one fixed set of atoms as a function of their positions (eV, Å)."""

    deadline: float | None = None
    """A `time.monotonic()` reading. An engine that can be interrupted raises OutOfTime past it."""

    @abstractmethod
    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        """Return the energy and the (N, 3) gradient.

        Raises SurfaceError once the engine's own safer settings have failed too. A failure leaves
        the carried state as it was after the last good call.
        """

    def hessian(self, positions: Floats) -> Floats | None:
        """Return the analytic (3N, 3N) Hessian, or None if the engine has none."""
        return None

    def state(self) -> bytes | None:
        """Return what a new engine needs to stay on this SCF solution, if anything."""
        return None

    def restore(self, state: bytes) -> None:  # noqa: B027 (stateless engines keep the default)
        """Continue from what `state` returned."""

    def details(self) -> dict[str, str]:
        """Return what a reader of `settings.json` should know about how the calls were made."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release processes and scratch files. Safe to call twice."""
