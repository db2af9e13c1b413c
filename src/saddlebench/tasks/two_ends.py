"""The stage before a search from two ends: a band on the cheap surface, whose top is the guess."""

import hashlib
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from ase.calculators.singlepoint import SinglePointCalculator
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.contract import Prior, Step
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import PriorError
from saddlebench.files.atomic import write_frames
from saddlebench.guesses.band import Band, first_bands, relaxed
from saddlebench.guesses.ends import Ends
from saddlebench.guesses.rehearsal import Rehearsal
from saddlebench.search.convergence import Ending, run_to_end
from saddlebench.search.driver import Search
from saddlebench.search.fingerprint import to_json
from saddlebench.search.priors import open_prior, prior_candidates
from saddlebench.search.progress import Progress
from saddlebench.search.record import FORMAT, Record
from saddlebench.tasks.outcome import joined


@dataclass(frozen=True, eq=False)
class Guess:
    ends: Ends
    band: Band
    prior: str
    calls: int
    seconds: float
    remarks: str

    @property
    def _by_bonds(self) -> bool:
        """Whether the bonds say more than the band: it is unrelaxed, or lacks this barrier."""
        return self.ends.differ_in_bonds and (
            self.band.energies is None or not self.band.shows_the_reaction(self.ends)
        )

    @property
    def positions(self) -> Floats:
        if self._by_bonds and self.band.energies is not None:
            return self.band.halfway(self.ends)
        return self.band.images[self.band.top]

    @property
    def direction(self) -> Floats:
        """Towards the product."""
        return self.ends.aim(self.positions) if self._by_bonds else self.band.tangent(self.ends)


def guess_between(ends: Ends, wanted: Any, true: SurfaceSpec, file: Path | None) -> Guess:
    """Make the band on the prior `wanted`, unless `file` holds the one for this input."""
    if ends.guess is not None:
        images = np.array([ends.reactant.positions, ends.guess, ends.product])
        return Guess(ends, Band(images), "", 0, 0.0, "")
    structure = ends.reactant
    candidates = [] if wanted == "none" else prior_candidates(wanted, true, structure)
    atoms, priors = structure.atoms, [(spec.source, spec.keywords) for spec in candidates]
    described = [atoms.numbers, atoms.positions, ends.product, atoms.cell.array, atoms.pbc]
    described += [structure.space.movable, structure.charge, structure.multiplicity, priors]
    key = hashlib.sha256(to_json(described).encode()).hexdigest()
    if file and (stored := _read(file, key, ends)):
        return stored

    began, band = time.monotonic(), None
    with threadpool_limits(1):
        if prior := open_prior(wanted, candidates, true, structure, lambda _: None):
            with closing(prior.engine):
                band = _best_band(ends, prior)
        band = band or next(first_bands(ends))
    name, calls = (prior.name, prior.calls) if prior else ("", 0)
    guess = Guess(ends, band, name, calls, time.monotonic() - began, _remarks(ends, band, name))
    if file:
        _write(file, key, guess)
    return (file and _read(file, key, ends)) or guess  # rounded, as a resumed search will find it


def after_second_attempt(
    guess: Guess, search: Search, ending: Ending, on_step: Callable[[Progress], None]
) -> Ending:
    """If the search has ended elsewhere, try once more. The better of the two endings stands."""
    if not search.history or ending[0] not in ("converged", "not_a_saddle", "energy_limit"):
        return ending
    first, start, converged = _last_step(search), search.start, ending[0] == "converged"
    rehearsal = _rehearsal(guess.ends, search)
    if rehearsal is None or (converged and not rehearsal.strays()):
        return ending
    if second := rehearsal.other_saddle():
        search.surface.warn("the first attempt ended elsewhere, so a second was made")
        search.start_again(second.positions, second.mode)
        again = run_to_end(search, on_step)
        rehearsal = _rehearsal(guess.ends, search) if again[0] == "converged" else None
        if rehearsal and not rehearsal.strays():
            return again
        if converged:
            search.start = start
            on_step(search.accept(first))
        else:
            ending = again
    if ending[0] == "converged" and guess.ends.changed_by(_last_step(search)):
        search.surface.warn("on the model, this saddle does not join the two ends in one step")
    return ending


def with_guess(record: Record, guess: Guess) -> Record:
    """Add what the band cost and showed, and whether the saddle is one between the ends."""
    matches, doubt = None, ""
    if record.success:
        assert record.atoms is not None and record.mode is not None and record.curvature is not None
        matches = guess.ends.changed_by(Step(record.atoms.positions, record.mode, record.curvature))
        doubt = "" if matches else "the mode does not change the bonds in which the two ends differ"
    return replace(
        record,
        prior=record.prior or guess.prior,
        prior_calls=record.prior_calls + guess.calls,
        wall_s=round(record.wall_s + guess.seconds, 4),
        message=joined(record.message, doubt, guess.remarks),
        matches_ends=matches,
    )


def _last_step(search: Search) -> Step:
    last = search.history[-1]
    return Step(last.point.positions, last.mode, last.curvature)


def _rehearsal(ends: Ends, search: Search) -> Rehearsal | None:
    if (prior := search.cheap_surface()) is None:
        return None
    return Rehearsal(ends, search.surface.points(), _last_step(search), prior)


def _best_band(ends: Ends, surface: Prior) -> Band | None:
    """Take the first band that is free of doubt, or else the likeliest."""
    ranked: list[tuple[tuple[bool, bool, bool, float], Band]] = []
    for first in first_bands(ends):
        with suppress(PriorError):
            band = relaxed(ends.reactant, first, surface)
            assert band.energies is not None
            in_steps = bool(band.intermediates(ends))
            doubts = not band.crests, not band.shows_the_reaction(ends), in_steps
            if not any(doubts):
                return band
            ranked.append(((*doubts, band.energies[band.top]), band))
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _remarks(ends: Ends, band: Band, prior: str) -> str:
    if band.energies is None:
        return "with no cheap surface for a band, the guess is halfway between the ends"
    if not band.crests:
        return f"the band has no barrier on {prior}, so the guess is halfway along it"
    if wells := band.intermediates(ends):
        where = " and ".join(f"band.xyz@{index}" for index in wells)
        return f"the band has an intermediate on {prior} ({where}); its highest step is searched"
    return ""


def _write(file: Path, key: str, guess: Guess) -> None:
    frames = [guess.ends.reactant.frame(image) for image in guess.band.images]
    if guess.band.energies is not None:
        for frame, energy in zip(frames, guess.band.energies, strict=True):
            frame.calc = SinglePointCalculator(frame, energy=energy)
    facts = {
        "format": FORMAT,
        "key": f"sha256:{key}",
        "calls": guess.calls,
        "seconds": guess.seconds,
    }
    frames[0].info |= facts | {"prior": guess.prior or "none"}
    write_frames(file, frames)


def _read(file: Path, key: str, ends: Ends) -> Guess | None:
    from ase.io.extxyz import read_extxyz

    with suppress(OSError, ValueError, KeyError, IndexError, RuntimeError), file.open() as stream:
        frames = list(read_extxyz(stream, slice(None)))
        facts = frames[0].info
        if (facts["format"], facts["key"]) == (FORMAT, f"sha256:{key}"):
            energies = [frame.get_potential_energy() for frame in frames if frame.calc]
            images = np.array([frame.positions for frame in frames])
            band = Band(images, np.array(energies) if energies else None)
            prior = str(facts["prior"]) if facts["calls"] else ""
            costs = int(facts["calls"]), float(facts["seconds"])
            return Guess(ends, band, prior, *costs, _remarks(ends, band, prior))
    return None
