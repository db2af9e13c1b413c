"""The saddles around a minimum, from Python or for the command."""

import multiprocessing
import numbers
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, cast

from ase.calculators.calculator import BaseCalculator

from saddlebench.calls.settings import Settings
from saddlebench.contract import Method
from saddlebench.errors import InputError
from saddlebench.processes.owned import end_with_parent
from saddlebench.reactions.given import File, Geometry
from saddlebench.tasks.exploring.checkpoint import RESULTS
from saddlebench.tasks.exploring.exploration import Exploration, concluded
from saddlebench.tasks.exploring.worker import Limits, key_of, work
from saddlebench.tasks.folder import Folder
from saddlebench.tasks.problem import Problem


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
    problem = Problem.of(
        atoms,
        method,
        surface,
        Settings(seed=seed, fmax=fmax, temperature=temperature),
        parameters=parameters,
        surface_options=surface_options,
        charge=charge,
        multiplicity=multiplicity,
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        return explored(problem, folder, Limits(max_calls, max_seconds), cores, lambda _: None)


def explored(
    problem: Problem, out: Path, limits: Limits, cores: int, say: Callable[[str], None]
) -> Exploration:
    key_of(problem)
    if not isinstance(cores, numbers.Integral) or cores < 1:
        raise InputError(f"cores must be a whole number from 1 up, not {cores!r}.")
    if cores > 1 and not isinstance(problem.surface.source, str):
        raise InputError("One calculator cannot serve several cores. Name a 'module:factory'.")
    for file in problem.files:
        if any(file.resolve().is_relative_to((out / name).resolve()) for name in RESULTS):
            raise InputError(f"The results would replace {file}. Name another folder for them.")
    with Folder(out):
        if cores == 1:
            reason = work(problem, out, limits, say, is_shared=False)
        else:
            reason = _in_processes(lambda: work(problem, out, limits, say, is_shared=True), cores)
        return concluded(problem, out, reason)


def _in_processes(job: Callable[[], str], count: int) -> str:
    """Return what the last of them to end returns, or raise what the first raises."""

    def run(pipe: Connection) -> None:
        end_with_parent()
        try:
            pipe.send(job())
        except (InputError, OSError, KeyboardInterrupt) as error:
            pipe.send(error)

    context, answer = multiprocessing.get_context("fork"), ""
    running: dict[Any, BaseProcess] = {}
    try:
        for _ in range(count):
            ours, theirs = context.Pipe(duplex=False)
            running[ours] = context.Process(target=run, args=(theirs,))
            running[ours].start()
            theirs.close()
        while running:
            for pipe in wait(list(running)):
                try:
                    answer = cast(Connection, pipe).recv()
                except EOFError:
                    raise ChildProcessError("A worker's process died") from None
                if isinstance(answer, BaseException):
                    raise answer
                running.pop(pipe).join()
    finally:
        for process in running.values():
            process.terminate()
            process.join()
    return answer
