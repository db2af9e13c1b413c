"""Ends a program's processes and removes its folders, however its owner ends.

Run as a script, with the folders as arguments. Standard input is a pipe from the owner, which
sends the id of the program's session and later `stop`. The pipe also closes when the owner is
killed, which no handler inside the owner could notice. Standard library only, to start quickly.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

_GRACE_SECONDS = 1.0
"""For a launcher such as mpirun or srun to end its ranks on other nodes."""


def _members(session: int) -> list[int]:
    """Live processes of the session. MPI ranks leave its first process group, but not it."""
    if not Path("/proc/self/stat").exists():
        return [-session]
    members = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError):
            state, _, _, its_session = path.read_bytes().rpartition(b")")[2].split()[:4]
            if int(its_session) == session and state != b"Z":
                members.append(int(path.parent.name))
    return members


def _send(session: int, number: int) -> bool:
    reached = False
    for member in _members(session):
        with suppress(OSError):
            os.kill(member, number)
            reached = True
    return reached


def _end(session: int) -> None:
    for first, then in ((signal.SIGTERM, 0), (signal.SIGKILL, signal.SIGKILL)):
        give_up = time.monotonic() + _GRACE_SECONDS
        alive = _send(session, first)
        while alive and time.monotonic() < give_up:
            time.sleep(0.005)
            alive = _send(session, then)
        if not alive:
            return


def main() -> None:
    # A scheduler signals every process of a job, and this one has to outlive the others.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    session = sys.stdin.readline().strip()
    if session.isdigit():
        sys.stdin.readline()
        _end(int(session))
    for folder in sys.argv[1:]:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
