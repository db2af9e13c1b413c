"""The ways a search can go wrong, kept apart because each needs a different remedy."""

import difflib
from collections.abc import Iterable
from typing import Literal

Status = Literal[
    "converged",
    "not_a_saddle",
    "max_calls",
    "timeout",
    "energy_limit",
    "surface_error",
    "method_error",
    "declined",
]
"""How a search has ended."""


class InputError(ValueError):
    """The user's file, argument or setting is wrong. The message names the cause."""


class SurfaceError(RuntimeError):
    """An engine could not give an energy and a gradient."""


class EngineLost(SurfaceError):
    """The engine's process is gone, so another geometry would fail as well."""


class PriorError(SurfaceError):
    """It was the low-level method that failed, not the target level."""


class StorageError(OSError):
    """A journal could not be written, as on a full disk. It is no fault of the method."""


class OutOfTime(Exception):
    """The search's time limit passed."""


class OutOfCalls(Exception):
    """The search has spent the calls that it was allowed."""


class EnergyTooHigh(Exception):
    """The search climbed too far above its start."""


class Declined(Exception):
    """A method does not handle this kind of system. The message says why."""


class MethodError(RuntimeError):
    """A method gave up."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """Build the error for a misspelt name, with the nearest valid one."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(choices) or 'none'}.")


def storage_failure(error: OSError) -> str:
    """Say in one line what the system refused, such as more bytes on a full disk."""
    where = f" ({error.filename})" if error.filename else ""
    return f"{error.strerror or error}{where}. Once that is mended, the same command resumes."
