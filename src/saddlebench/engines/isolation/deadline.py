"""Keeping an engine to its deadline, a `time.monotonic()` reading."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from saddlebench.errors import OutOfTime

_LONGEST_WAIT = 1e6
"""Seconds. Timers and sockets refuse far longer ones."""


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
