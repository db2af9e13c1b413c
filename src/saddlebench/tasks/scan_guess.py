"""The strategy that starts from the top of a relaxed scan."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms

from saddlebench.contract import Prior
from saddlebench.errors import SurfaceError
from saddlebench.guesses.scan import top_of
from saddlebench.results.record import ScanPoint
from saddlebench.structures.holds import name_of
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.proposal import FAILURE, Guess, LowLevelStage, Proposal


def from_a_scan(problem: Problem, file: Path | None, shared: Path | None) -> Proposal:
    scan, structure, seed = problem.scan, problem.structure, problem.settings.seed
    assert scan is not None
    frames: list[Atoms] = []

    def work(surface: Prior | None) -> list[Atoms]:
        """Without a surface, as when a limit is reached, it returns what is done."""
        try:
            for point in scan.relaxed(structure, surface, seed) if surface else ():
                frames.append(structure.frame(**vars(point)))
        except SurfaceError as error:
            failure = {FAILURE: str(error)}
        else:
            failure = {}
        kept = frames or [structure.frame(structure.positions)]
        kept[0].info |= failure
        return kept

    name = name_of(scan.now, structure.atoms)
    inputs = [scan.now.atoms, scan.values, seed]
    stage = LowLevelStage(problem, f"Scan of {name}", inputs, work, or_on_the_target=True)
    done, cost = stage.frames(file, shared)
    energies = np.array([frame.get_potential_energy() for frame in done if frame.calc])
    top, level = top_of(energies), cost.prior or problem.surface.label
    points = tuple(
        ScanPoint(name, value, scan.now.unit, energy, level, index == top)
        for index, (value, energy) in enumerate(
            zip(scan.values.tolist(), energies.tolist(), strict=False)
        )
    )
    cut = f"the scan stopped after {len(points)} of its {len(scan.values)} points"
    cut += f" ({done[0].info[FAILURE]})" if FAILURE in done[0].info else ""
    guess = Guess(
        structure.positions, None, source="scan", remark=cut * (len(points) < len(scan.values))
    )
    if top is None:
        failure = f"the scan of {name} has no top on {level}, so there is nothing to refine"
        return Proposal([guess], cost, points, guess.remark or failure)
    direction = done[top + 1].positions - done[top - 1].positions
    return Proposal(
        [replace(guess, positions=done[top].positions, direction=direction)], cost, points
    )
