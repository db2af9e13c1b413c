"""Compiling the loops once for each installation and kind of processor.

Numba's own cache misses changes in the files that a loop calls, and two unlike processors that
write to it at once can be handed each other's code. So each combination gets a folder of its own.
"""

import fcntl
import hashlib
import os
import pickletools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import codegen, config
from platformdirs import user_cache_path

from saddlebench.engines.pyscf.sp_kernel.shells import Unavailable

_SETTINGS: Any = config  # Numba fills this module at run time
_SOURCES = Path(__file__).parent
_loops: list[Any] = []

inlined = numba.njit(inline="always")


def compiled(loop: Callable[..., Any]) -> Any:
    # Without Numba's runtime a loop cannot allocate, and a view of an array counts no references.
    options: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    _loops.append(numba.njit(**options)(loop))
    return _loops[-1]


def processor_features() -> str:
    """Return the features that Numba compiles for, such as `+avx2,-avx512f`."""
    chosen = _SETTINGS.CPU_FEATURES
    return codegen.get_host_cpu_features() if chosen is None else chosen


@cache
def load(call_every_loop: Callable[[], None]) -> None:
    """Load the loops from the cache. The first process to come compiles, while the others wait."""
    if _SETTINGS.DISABLE_JIT:
        raise Unavailable("NUMBA_DISABLE_JIT is set")
    folder = _cache_folder()
    users_own, _SETTINGS.CACHE_DIR = _SETTINGS.CACHE_DIR, str(folder)
    try:
        for loop in _loops:
            loop.enable_caching()
            # Older releases of Numba go by the source's date, which a copy or a checkout changes.
            loop._cache._cache_file._source_stamp = folder.name
        with _alone_until_done(folder):
            _remove_damaged_files(folder)
            call_every_loop()
    except Exception as error:  # a full disk, a release of Numba that differs
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise Unavailable(f"it could not be compiled into {folder} ({cause})") from error
    finally:
        _SETTINGS.CACHE_DIR = users_own


def _remove_damaged_files(folder: Path) -> None:
    """Numba compiles what is missing, but fails on what it cannot unpickle."""
    for file in folder.rglob("*.nb[ic]"):
        try:
            with file.open("rb") as stream:
                while stream.peek(1):
                    list(pickletools.genops(stream))
                if not stream.tell():
                    raise ValueError("empty")
        except (ValueError, FileNotFoundError):
            file.unlink(missing_ok=True)


def _cache_folder() -> Path:
    sources = [path.read_bytes() for path in sorted(_SOURCES.glob("*.py"))]
    processor = _SETTINGS.CPU_NAME or get_host_cpu_name(), processor_features()
    build = repr([str(_SOURCES), sources, processor, numba.__version__, sys.version_info[:2]])
    name = f"sp-kernel-{hashlib.sha256(build.encode()).hexdigest()[:16]}"
    places = _SETTINGS.CACHE_DIR, _SOURCES / "__pycache__", user_cache_path("saddlebench")
    for folder in (Path(place, name) for place in places if place):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    raise Unavailable("no folder can hold its compiled code; name one in NUMBA_CACHE_DIR")


@contextmanager
def _alone_until_done(folder: Path) -> Iterator[None]:
    with (folder / "lock").open("a") as lock:
        # Some cluster file systems have no locks. Jobs then compile side by side, which is safe.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            if (folder / "done").exists():
                fcntl.flock(lock, fcntl.LOCK_UN)
        yield
        (folder / "done").touch()
