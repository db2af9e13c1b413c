"""Drawn reactions on their way into a benchmark."""

import pytest

from saddlebench.benchmark.systems import read_problem, start_text
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import source_of


@pytest.mark.parametrize(("name", "count"), [("bh9", 98), ("rdb7", 60)])
def test_every_second_reaction_is_set_aside(name, count):
    tuning, aside = (
        source_of({"systems": {"source": source}}).reactions() for source in (name, f"{name}-aside")
    )
    names = sorted(tuning | aside)
    assert (len(names), names[::2], names[1::2]) == (count, list(tuning), list(aside))
    for files in (tuning | aside).values():
        assert {role for role, _ in files} == {"R", "TS", "P"}


def test_a_start_file_keeps_what_the_smiles_says(tmp_path):
    sample = Sample("a", smiles="[OH-].CC(F)[CH2:1]Cl>>CC(F)[CH2:1]O.[Cl-]")
    (tmp_path / "a.xyz").write_text(start_text(sample, sample.read_all()))
    problem = read_problem(tmp_path / "a.xyz", {"surface": "gfn2", "surface_options": {}})
    assert (problem.structure.charge, problem.reaction.origin) == (-1, "numbers")
    assert problem.reaction.drawings[1].states == (("C3H7FO", 0, 0), ("Cl", -1, 0))
    assert not problem.ends.by_role["product"].skeleton.centres  # The SMILES leaves it open.
