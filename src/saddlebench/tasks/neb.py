"""The strategies that interpolate between two ends: an NEB, or the user's own guess."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.contract import Prior
from saddlebench.guesses.band import Band, best_band, first_bands
from saddlebench.reactions.ends import Ends
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.proposal import Cost, Guess, LowLevelStage, Proposal


def from_the_users_guess(problem: Problem, file: Path | None, shared: Path | None) -> Proposal:
    ends = problem.ends
    assert ends is not None and ends.guess is not None
    band = Band(np.array([ends.reactant.positions, ends.guess, ends.product]))
    return Proposal([_guess(ends, band, "your guess", "")])


def from_an_neb(problem: Problem, file: Path | None, shared: Path | None) -> Proposal:
    assert problem.ends is not None
    frames, cost = _stage(problem).frames(file, shared)
    energies = [frame.get_potential_energy() for frame in frames if frame.calc]
    images = np.array([frame.positions for frame in frames])
    band = Band(images, np.array(energies) if energies else None)
    return Proposal([_guess(problem.ends, band, "NEB", _remark(problem.ends, band, cost))], cost)


def was_the_only_strategy(problem: Problem, file: Path | None) -> bool:
    """Whether a release that had no other wrote this NEB. Its search goes on from there."""
    stored = _stage(problem).stored(file)
    return stored is not None and "strategy" not in stored[0][0].info


def _stage(problem: Problem) -> LowLevelStage:
    ends = problem.ends
    assert ends is not None

    def work(surface: Prior | None) -> list[Atoms]:
        band = (surface and best_band(ends, surface)) or next(first_bands(ends))
        frames = [ends.reactant.frame(image) for image in band.images]
        if band.energies is not None:
            for frame, energy in zip(frames, band.energies, strict=True):
                frame.calc = SinglePointCalculator(frame, energy=energy)
        frames[0].info["strategy"] = "neb"
        return frames

    return LowLevelStage(problem, "NEB", [ends.product], work)


def _guess(ends: Ends, band: Band, source: str, remark: str) -> Guess:
    """The bonds say more than a band that is unrelaxed, or lacks this barrier."""
    top, energies = band.images[band.top], band.energies
    if ends.differ_in_bonds and (energies is None or not band.shows_the_reaction(ends)):
        positions = top if energies is None else band.halfway(ends)
        return Guess(positions, ends.aim(positions), ends, source, remark)
    rise = 0.0 if energies is None else float(energies[band.top] - energies[0])
    return Guess(top, band.tangent(ends), ends, source, remark, rise if rise > 0 else None)


def _remark(ends: Ends, band: Band, cost: Cost) -> str:
    if cost.out_of_time:
        return ""
    if band.energies is None:
        return "with no low-level method for an NEB, the guess is halfway between the ends"
    if not band.crests:
        return f"the NEB has no barrier on {cost.prior}, so the guess is halfway along it"
    if wells := band.intermediates(ends):
        where = " and ".join(f"image {index}" for index in wells)
        return (
            f"the NEB has an intermediate on {cost.prior} ({where} of band.xyz, from 0), "
            "and its highest step is searched"
        )
    return ""
