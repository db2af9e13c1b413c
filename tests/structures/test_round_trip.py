"""A random state, written in any format that can hold it, is read back as the manual says."""

import re
import runpy
import zlib
from pathlib import Path

import numpy as np
import pytest

from saddlebench.errors import InputError
from saddlebench.structures.formats.known import FORMATS
from saddlebench.structures.reading import identify, read_frames, read_structure, two_ended_frames

WRITING = runpy.run_path(str(Path(__file__).with_name("writers.py")))
READ = [known for known in FORMATS if known.reader]
MANUAL = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
FACTS = {
    "charge": "charge",
    "spin": "spin",
    "fixed atoms": "fixed",
    "held coordinates": "constraints",
    "cell": "cell",
    "isotopes": "isotopes",
    "two ends": "ends",
}
"""By the manual's words for them."""


def manual_row(known):
    """Return the facts that the manual says are read, and its words on what is refused."""
    title = " ".join([known.name, *(f"`{name}`" for name in (*known.suffixes, *known.names))])
    ((read, refused),) = re.findall(rf"(?m)^\| {re.escape(title)} \| (.*) \| (.*) \|$", MANUAL)
    while "(" in read:
        read = re.sub(r" ?\([^()]*\)", "", read)
    return [FACTS[words] for words in read.split(", ")], refused


@pytest.mark.parametrize("known", READ, ids=lambda known: known.name)
def test_the_manual_names_what_is_refused(known):
    assert all(words in manual_row(known)[1] for words in known.refuses)


def random_state(facts, dice):
    def moved():
        return WRITING["METHANOL"] + dice.uniform(-0.04, 0.04, (6, 3))

    charge = int(dice.integers(-2, 3)) if "charge" in facts else None
    spin = 1 + (charge or 0) % 2 + 2 * int(dice.integers(2)) if "spin" in facts else None
    cell = np.diag(dice.uniform(6, 7, 3)) + np.tril(dice.uniform(-1, 1, (3, 3)), -1)
    return WRITING["State"](
        positions=moved(),
        charge=charge,
        spin=spin,
        fixed=sorted(dice.choice(6, dice.integers(1, 5), False).tolist()) * ("fixed" in facts),
        constraints=(0, int(dice.integers(1, 6))) if "constraints" in facts else None,
        cell=cell if "cell" in facts else None,
        isotopes="isotopes" in facts,
        occupancy="occupancy" in facts,
        ends=moved() if "ends" in facts else None,
        dice=dice,
    )


def save(files, folder):
    folder.mkdir()
    for name, content in files.items():
        content(folder / name) if callable(content) else (folder / name).write_text(content)
    return folder / next(iter(files))


def assert_same(structure, state, positions):
    atoms, wanted = structure.atoms, state.atoms()
    wanted.positions = positions
    assert atoms.numbers.tolist() == wanted.numbers.tolist()
    assert atoms.pbc.tolist() == wanted.pbc.tolist()
    if state.cell is not None:
        assert atoms.cell.array == pytest.approx(state.cell, abs=2e-3)
    assert structure.space.shortest(atoms.positions - positions) == pytest.approx(0, abs=1e-3)
    assert structure.charge == (state.charge or 0)
    assert structure.multiplicity == (state.spin or 1 + structure.charge % 2)
    assert np.flatnonzero(~structure.space.movable.all(axis=1)).tolist() == state.fixed
    assert atoms.get_masses() == pytest.approx(wanted.get_masses(), abs=0.02)


@pytest.mark.parametrize("known", READ, ids=lambda known: known.name)
def test_a_state_is_read_back_or_refused(known, tmp_path):
    writer, always, refused = WRITING["WRITERS"][known.name]
    reads = manual_row(known)[0]
    dice = np.random.default_rng(zlib.crc32(known.name.encode()))
    chances = dict.fromkeys(refused, 0.15) | dict.fromkeys(reads, 0.6)
    chances |= {"constraints": 0.2 * ("constraints" in chances)}
    for trial in range(40):
        facts = {*always, *(fact for fact, chance in chances.items() if dice.random() < chance)}
        if known.name == "Psi4 input" and facts & {"charge", "spin"}:  # they share a line
            facts |= {"charge", "spin"}
        state = random_state(facts, dice)
        path = save(writer(state), tmp_path / str(trial))
        assert identify(path)[0] is known
        if not facts <= set(reads):
            with pytest.raises(InputError):
                read_structure(f"{path}@0")
        elif state.constraints:
            (held,) = [c for c in read_frames(path)[0].build().constraints if hasattr(c, "bonds")]
            assert [list(bond[1]) for bond in held.bonds] == [list(state.constraints)]
        else:
            ends = [state.positions] + [state.ends] * ("ends" in facts)
            for name, positions in zip(two_ended_frames(path) or [path], ends, strict=True):
                assert_same(read_structure(name), state, positions)
