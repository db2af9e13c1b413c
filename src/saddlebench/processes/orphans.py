"""Ending a child process with its parent."""

import multiprocessing
import os
import signal
import threading


def end_with_parent() -> None:
    """An orphan would go on writing to the journal that a new start has opened."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()
