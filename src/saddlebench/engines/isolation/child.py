"""The child's side of `parent.py`."""

import os
import pickle
from multiprocessing.connection import Connection
from pathlib import Path

from saddlebench.engines.base import Engine
from saddlebench.errors import InputError, SurfaceError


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
            action, argument = pipe.recv()
        except EOFError:
            return
        if engine is None:
            pipe.send((failure, None, {}, None))
            continue
        try:
            result = getattr(engine, action)(argument)
        except Exception as error:
            result = _portable(error)
        pipe.send((result, engine.state(), engine.details(), engine.spin_squared()))


def _portable(error: Exception) -> Exception:
    """The parent may be unable to unpickle an engine's own exception class."""
    if isinstance(error, InputError | SurfaceError):
        return error
    return SurfaceError(f"The engine raised {type(error).__name__}: {error}")
