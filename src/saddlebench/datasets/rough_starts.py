"""Rough guesses of known HF/3-21G saddles, perturbed in the ways that people's guesses are."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import FULL_BOND, bonded_pairs, piece_labels
from saddlebench.datasets.samples import KNOWN_REACTIONS, Sample
from saddlebench.geometry.space import Space, superposed, unit

_SIDES = ("reactant", "product")
_BOTH_SIDES = 16  # atoms at most, since larger ones would take most of the time
_TOWARDS_A_MINIMUM = 0.2  # of the straight way there
_TOWARDS_A_CONFORMER = 0.3
_SQUEEZE = 0.22  # of a bond's length
_NOISE = 0.08  # Å in each component
_LOOSENING = 0.15  # Å


@dataclass(frozen=True, eq=False)
class _Reaction:
    saddle: Atoms
    minima: tuple[Floats, Floats]
    """Both are laid over the saddle."""

    @property
    def space(self) -> Space:
        return Space(self.saddle.numbers, np.zeros(len(self.saddle), dtype=bool))

    @property
    def aim(self) -> dict[str, str]:
        bonds = {"aim_form": self.saddle.info["formed"], "aim_break": self.saddle.info["broken"]}
        return {key: text for key, text in bonds.items() if text != "none"}

    def towards(self, side: int, share: float) -> Floats:
        return (1 - share) * self.saddle.positions + share * self.minima[side]


def samples(folder: Path, *, set_aside: bool) -> list[Sample]:
    """Write the starts into `folder`, the same every time. Every third reaction is set aside."""
    import ase.io

    frames = ase.io.read(KNOWN_REACTIONS, ":")
    found = []
    for index, (one, saddle, other) in enumerate(zip(*[iter(frames)] * 3, strict=True)):
        if (index % 3 == 2) != set_aside:
            continue
        reaction, info = _Reaction(saddle, (one.positions, other.positions)), saddle.info
        for kind, positions in _starts(reaction).items():
            path = folder / f"{info['name']}_{kind}.xyz"
            ase.io.write(path, Atoms(saddle.numbers, positions, info=reaction.aim))
            found.append(Sample(path.stem, path, 0, int(info["multiplicity"]), info["saddle_ev"]))
    return found


def _starts(reaction: _Reaction) -> dict[str, Floats]:
    seed = zlib.crc32(reaction.saddle.info["name"].encode())
    rng = np.random.default_rng(seed)
    if not reaction.aim:
        twisted = reaction.towards(seed % 2, _TOWARDS_A_CONFORMER)
        return {"twisted": twisted, "noise": _noisy(reaction, rng)}
    perturbations = [("squeezed", _squeezed), ("noise", _noisy)]
    if _most_split(reaction)[1].any():
        perturbations += [("loose", _loose)] * 2
    kind, perturb = perturbations[seed % len(perturbations)]
    sides = [0, 1] if len(reaction.saddle) <= _BOTH_SIDES else [seed // 4 % 2]
    starts = {_SIDES[side]: reaction.towards(side, _TOWARDS_A_MINIMUM) for side in sides}
    return starts | {kind: perturb(reaction, rng)}


def _noisy(reaction: _Reaction, rng: np.random.Generator) -> Floats:
    return reaction.saddle.positions + rng.normal(0, _NOISE, (len(reaction.saddle), 3))


def _squeezed(reaction: _Reaction, rng: np.random.Generator) -> Floats:
    """Shorten three bonds that take no part in the reaction. The lighter atom of each moves."""
    positions, numbers = reaction.saddle.get_positions(), reaction.saddle.numbers
    bonds = sorted(bonded_pairs(reaction.space, positions, FULL_BOND))
    for bond in rng.permutation(bonds)[:3]:
        light, heavy = sorted(bond, key=numbers.__getitem__)
        positions[light] += _SQUEEZE * (positions[heavy] - positions[light])
    return positions


def _loose(reaction: _Reaction, rng: np.random.Generator) -> Floats:
    """Set relaxed molecules where they are at the saddle, and draw them a little apart."""
    minimum, labels = _most_split(reaction)
    top, positions = reaction.saddle.positions, np.empty_like(minimum)
    for piece in (labels == label for label in np.unique(labels)):
        outwards = unit(top[piece].mean(axis=0) - top[~piece].mean(axis=0))
        positions[piece] = superposed(minimum[piece], top[piece]) + 0.5 * _LOOSENING * outwards
    return positions


def _most_split(reaction: _Reaction) -> tuple[Floats, np.ndarray]:
    """Return the minimum with more molecules, and the molecule of each atom."""
    labelled = [(minimum, piece_labels(reaction.space, minimum)) for minimum in reaction.minima]
    return max(labelled, key=lambda pair: pair[1].max())
