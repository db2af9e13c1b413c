"""Before a search from two ends: an NEB on the low-level method, whose top is the guess."""

import hashlib
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase.calculators.singlepoint import SinglePointCalculator
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.errors import OutOfTime
from saddlebench.files.atomic import write_frames
from saddlebench.guesses.band import Band, best_band, first_bands
from saddlebench.guesses.ends import Ends
from saddlebench.search.counted import CountedSurface
from saddlebench.search.fingerprint import to_json
from saddlebench.search.journal import Journal
from saddlebench.search.priors import open_prior, prior_candidates
from saddlebench.search.progress import announce
from saddlebench.search.record import FORMAT
from saddlebench.tasks.problem import Problem


@dataclass(frozen=True, eq=False)
class Guess:
    ends: Ends
    band: Band
    prior: str = ""
    calls: int = 0
    seconds: float = 0.0
    out_of_time: bool = False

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

    @property
    def remark(self) -> str:
        if self.ends.guess is not None or self.out_of_time:
            return ""
        if self.band.energies is None:
            return "with no low-level method for an NEB, the guess is halfway between the ends"
        if not self.band.crests:
            return f"the NEB has no barrier on {self.prior}, so the guess is halfway along it"
        if wells := self.band.intermediates(self.ends):
            where = " and ".join(f"image {index}" for index in wells)
            return (
                f"the NEB has an intermediate on {self.prior} ({where} of band.xyz, from 0), "
                "and its highest step is searched"
            )
        return ""


def guess_between(problem: Problem, file: Path | None, shared: Path | None = None) -> Guess:
    """Run the NEB and save it as `file`, unless that or `shared` holds the one for this input."""
    ends, structure, wanted = problem.ends, problem.structure, problem.low_level
    assert ends is not None
    if ends.guess is not None:
        return Guess(ends, Band(np.array([structure.positions, ends.guess, ends.product])))
    candidates = prior_candidates(wanted, problem.surface, structure)
    atoms, priors = structure.atoms, [(spec.source, spec.keywords) for spec in candidates]
    described = [atoms.numbers, atoms.positions, ends.product, atoms.cell.array, atoms.pbc]
    described += [structure.space.movable, structure.charge, structure.multiplicity, priors]
    key = hashlib.sha256(to_json(described).encode()).hexdigest()
    if stored := _read(shared, key, ends) or _read(file, key, ends):
        return stored

    journal, began = file and file.with_suffix(".jsonl"), time.monotonic()
    with threadpool_limits(1):
        prior = open_prior(wanted, candidates, problem.surface, structure, lambda _: None)
        if prior is None:
            guess = Guess(ends, next(first_bands(ends)), seconds=time.monotonic() - began)
        else:
            announce(f"NEB on {prior.name}")
            with closing(prior.engine):
                counted = CountedSurface(
                    prior.engine,
                    structure.space,
                    journal=Journal(journal, f"{key} {prior.name}", durable=False)
                    if journal
                    else None,
                    max_seconds=problem.settings.max_seconds,
                )
                band, out_of_time = None, False
                try:
                    band = best_band(ends, counted)
                except OutOfTime:
                    out_of_time = True
            costs = prior.calls + counted.calls, counted.wall_s
            guess = Guess(ends, band or next(first_bands(ends)), prior.name, *costs, out_of_time)
    if file and journal:
        _write(file, "unfinished" if guess.out_of_time else key, guess)
        if not guess.out_of_time:
            journal.unlink(missing_ok=True)
    return _read(file, key, ends) or guess  # rounded, as a resumed search will find it


def _write(file: Path, key: str, guess: Guess) -> None:
    frames = [guess.ends.reactant.frame(image) for image in guess.band.images]
    if guess.band.energies is not None:
        for frame, energy in zip(frames, guess.band.energies, strict=True):
            frame.calc = SinglePointCalculator(frame, energy=energy)
    facts = {"format": FORMAT, "key": f"sha256:{key}", "prior": guess.prior or "none"}
    frames[0].info |= facts | {"calls": guess.calls, "seconds": guess.seconds}
    write_frames(file, frames)


def _read(file: Path | None, key: str, ends: Ends) -> Guess | None:
    from ase.io.extxyz import read_extxyz

    if file is None:
        return None
    with suppress(OSError, ValueError, KeyError, IndexError, RuntimeError), file.open() as stream:
        frames = list(read_extxyz(stream, slice(None)))
        facts = frames[0].info
        if (facts["format"], facts["key"]) == (FORMAT, f"sha256:{key}"):
            energies = [frame.get_potential_energy() for frame in frames if frame.calc]
            images = np.array([frame.positions for frame in frames])
            band = Band(images, np.array(energies) if energies else None)
            prior = str(facts["prior"]) if facts["calls"] else ""
            return Guess(ends, band, prior, int(facts["calls"]), float(facts["seconds"]))
    return None
