"""The manual's engine works once it has its file and its line in the table."""

import re

import pytest
from ase import Atoms
from ase.build import molecule
from scipy.spatial.distance import pdist

from saddlebench import InputError, find_saddle
from saddlebench.engines import catalogue


def test_one_file_and_one_line_make_a_surface(repository, tmp_path, monkeypatch):
    section = (repository / "CONTRIBUTING.md").read_text().partition("## Adding an engine")[2]
    (tmp_path / "argon.py").write_text(re.search("```python\n(.*?)```", section, re.DOTALL)[1])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(catalogue, "ENGINES", [*catalogue.ENGINES, "argon:ArgonEngine"])

    rhombus = Atoms("Ar4", [(-1.9, 0, 0), (1.9, 0, 0), (0, 3.3, 0.2), (0, -3.3, 0.2)])
    record = find_saddle(rhombus, "dimer", "argon", surface_options={"cutoff": 150}, max_calls=9)
    sixth_powers = (3.4 / pdist(record.atoms.positions)) ** 6
    assert record.pes_calls == 9
    assert record.energy_saddle == pytest.approx(4 * 0.0104 * sum(sixth_powers**2 - sixth_powers))
    with pytest.raises(InputError, match="no parameters for H, O"):
        find_saddle(molecule("H2O"), "dimer", "argon")
    with pytest.raises(InputError, match="Did you mean 'cutoff'"):
        find_saddle(rhombus, "dimer", "argon", surface_options={"cutof": 9})
