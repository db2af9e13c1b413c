"""The strategy that builds conformers of the saddle from the bond graphs of both ends."""

from pathlib import Path

from ase import Atoms

from saddlebench.contract import Prior
from saddlebench.guesses.from_graph import guess_saddles
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.proposal import Guess, LowLevelStage, Proposal

_SOURCES = {
    "saddle": "low-level saddle",
    "held": "bonds held",
    "again": "the lowest again, with its bonds held",
    "uneven": "bonds held at other lengths",
    "elsewhere": "bonds held; may lead to another stereoisomer",
}


def from_the_graph(problem: Problem, file: Path | None, shared: Path | None) -> Proposal:
    assert problem.reaction is not None
    structure, seed = problem.structure, problem.settings.seed
    mappings = [ends for ends in problem.reaction.mappings if ends.differ_in_bonds]

    def work(surface: Prior | None) -> list[Atoms]:
        frames = []
        for one in guess_saddles(structure, [ends.sketch for ends in mappings], surface, seed):
            frames.append(frame := structure.frame(one.positions))
            frame.set_array("mode", one.direction)
            frame.info |= {"mapping": one.sketch, "kind": one.kind}
            if one.barrier is not None and one.kind not in ("again", "uneven"):  # mere reserves
                frame.info["low_level_barrier"] = one.barrier
        return frames

    inputs = [[ends.product, [sorted(own) for own in ends.unstated]] for ends in mappings]
    stage = LowLevelStage(problem, "Conformers of the saddle", [inputs, seed], work)
    frames, cost = stage.frames(file, shared)
    guesses = [
        Guess(
            frame.positions,
            frame.arrays["mode"],
            mappings[frame.info["mapping"]],
            _SOURCES[frame.info["kind"]],
            barrier=frame.info.get("low_level_barrier"),
        )
        for frame in frames
    ]
    return Proposal(guesses, cost)
