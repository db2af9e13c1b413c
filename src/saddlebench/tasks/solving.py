"""One problem in, one verdict out: its steps, then the separated molecules, then the files."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from saddlebench.calls.progress import Progress
from saddlebench.results.record import Record
from saddlebench.tasks import results
from saddlebench.tasks.folder import Folder
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.separation import with_separated_molecules
from saddlebench.tasks.steps import in_steps
from saddlebench.tasks.task import Task


def solve(
    problem: Problem,
    folder: Folder | None = None,
    on_step: Callable[[Progress], None] = lambda _: None,
    *,
    benchmarked: bool = False,
    shared: Path | None = None,
) -> Record:
    """Only an error in the input, in `on_step` or in saving is raised."""
    task = Task(problem, folder, shared=shared, own_revision=benchmarked)
    with closing(task):
        if folder:
            journal, first = task.surfaces.journal, next(iter(task.guesses.proposals))
            folder.clear(journal.superseded if journal else None, first.file, bool(problem.ends))
        task.run(on_step)
        details = task.surfaces.engine.details()
        if folder:
            results.write_steps(folder, task.surfaces.structure, task.attempts.steps)
            results.write_saddle(folder, problem.structure, task.record())
        record = completed(task, on_step)
        if folder:
            results.write_results(folder, problem, record, details)
    return record


def completed(task: Task, on_step: Callable[[Progress], None] = lambda _: None) -> Record:
    """Check a task that has ended, and go on past any intermediate."""
    return with_separated_molecules(task.problem, in_steps(task, on_step), task.store)
