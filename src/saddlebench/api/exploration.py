"""The saddles around a minimum."""

import multiprocessing
import numbers
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ase.calculators.calculator import BaseCalculator

from saddlebench.calls.settings import Settings
from saddlebench.contract import Method
from saddlebench.errors import InputError
from saddlebench.jobs.exploring.checkpoint import RESULTS, Checkpoint
from saddlebench.jobs.exploring.worker import Limits, check_explorable, work
from saddlebench.jobs.problem import Problem
from saddlebench.processes.owned import end_with_parent
from saddlebench.reactions.given import File, Geometry
from saddlebench.results.exploration import Exploration, concluded
from saddlebench.results.folder import Folder


def explore(
    atoms: Geometry,
    method: str | type[Method] = "dlgp",
    surface: str | BaseCalculator | None = None,
    *,
    max_calls: int = Limits.max_calls,
    max_seconds: float = Limits.max_seconds,
    temperature: float = Settings.temperature,
    cores: int = 1,
    out: File | None = None,
    seed: int = Settings.seed,
    fmax: float = Settings.fmax,
    charge: int | None = None,
    multiplicity: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    surface_options: Mapping[str, Any] | None = None,
) -> Exploration:
    """Find the saddles around the minimum near `atoms`, lowest first. Bad input raises InputError.

    max_calls: at the target level, for all searches and checks together, and over all restarts.
    max_seconds: of this start.
    cores: how many searches run at once. More than one needs a named surface.
    The rest is as in `find_saddle`.
    """
    problem, limits = exploration_asked_for(atoms, locals())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        return explored(problem, folder, limits, cores, lambda _: None)


def exploration_asked_for(atoms: Geometry, arguments: Mapping[str, Any]) -> tuple[Problem, Limits]:
    """The limits are those of the whole, and not of each search."""
    own = dict(arguments)
    limits = Limits(own.pop("max_calls"), own.pop("max_seconds"))
    return Problem.asked_for(atoms, own), limits


def explored(
    problem: Problem, out: Path, limits: Limits, cores: int, say: Callable[[str], None]
) -> Exploration:
    check_explorable(problem)
    if not isinstance(cores, numbers.Integral) or cores < 1:
        raise InputError(f"cores must be a whole number from 1 up, not {cores!r}.")
    if cores > 1 and not isinstance(problem.surface.source, str):
        raise InputError("One calculator cannot serve several cores. Name a 'module:factory'.")
    for file in problem.files:
        if any(file.resolve().is_relative_to((out / name).resolve()) for name in RESULTS):
            raise InputError(f"The results would replace {file}. Name another folder for them.")
    with Folder(out) as folder:
        out = folder.path
        checkpoint = Checkpoint(problem, out, is_shared=cores > 1)
        job = partial(work, problem, checkpoint, limits, say)
        return concluded(
            problem, checkpoint, out, job() if cores == 1 else _in_processes(job, cores)
        )


_job: Callable[[], str]


def _take_job(job: Callable[[], str]) -> None:
    """A forked worker inherits its job, which could not be pickled."""
    global _job
    _job = job
    end_with_parent()


def _do_job() -> str:
    return _job()


def _in_processes(job: Callable[[], str], count: int) -> str:
    """Return what the last of them to end returns, or raise what the first raises."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _take_job, (job,)) as pool:
        try:
            running = [pool.submit(_do_job) for _ in range(count)]
            return [done.result() for done in as_completed(running)][-1]
        except BrokenProcessPool:
            raise ChildProcessError("A worker's process died") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
