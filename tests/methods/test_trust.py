"""DLGP where its low-level method misleads it."""

from types import SimpleNamespace

import numpy as np
import pytest
from ase.io import read
from support import Watched, case, reaction, search_alone

from saddlebench.datasets import rough_starts
from saddlebench.methods import dlgp


def test_a_low_level_method_that_lacks_the_barrier_does_not_pull_the_molecule_apart(data_dir):
    """On xTB this carbon-carbon bond only breaks. It is not one of the 238."""
    start = read(data_dir / "sella_si/singlets/224.xyz")
    record = search_alone(start, "dlgp", "hf/3-21g", max_calls=20)
    with (data_dir / "sets/expected.csv").open() as table:
        consensus = next(line for line in table if line.startswith("S224")).split(",")[-1]
    assert record.energy_saddle == pytest.approx(float(consensus), abs=0.01)


def test_a_climb_along_half_formed_bonds_is_not_given_up_halfway(tmp_path):
    starts = {sample.name: sample for sample in rough_starts.samples(tmp_path, set_aside=False)}
    sample = starts["S241_loose"]
    record = search_alone(sample.read().to_atoms(), "dlgp", "hf/3-21g", max_calls=15)
    assert record.energy_saddle == pytest.approx(sample.reference_energy, abs=0.01)


def test_a_surrogate_that_is_contradicted_at_a_kink_begins_again():
    """GFN1 and GFN2 both have a sharp ridge here, but not the same one."""
    steps = []
    record = search_alone(case("ethylene_twisted.xyz"), "dlgp", "gfn2", on_step=steps.append)
    assert 1 in [step.diagnostics["n_points"] for step in steps[1:]]
    assert record.energy_saddle == pytest.approx(-167.03646, abs=2e-4)


def test_sella_finishes_a_search_that_takes_too_many_steps(monkeypatch):
    alone = search_alone(reaction("keto_enol"), "dlgp", Watched())
    monkeypatch.setattr(dlgp, "_MOST_STEPS", 2)
    record = search_alone(reaction("keto_enol"), "dlgp", Watched())
    assert "Sella's steps took over" in record.message and not alone.message
    assert record.energy_saddle == pytest.approx(alone.energy_saddle, abs=1e-3)


def test_one_call_on_another_scf_solution_is_refused_and_does_not_bend_the_fit():
    honest = search_alone(reaction("keto_enol"), "dlgp", Watched())

    def elsewhere(call, energy, gradient):
        if call != honest.pes_calls - 1:
            return energy, gradient
        return energy + 1.0, gradient + np.roll(np.eye(len(gradient), 3), 1, axis=0) * [9, -9, 5]

    steps = []
    record = search_alone(
        reaction("keto_enol"), "dlgp", Watched(fault=elsewhere), on_step=steps.append
    )
    assert record.energy_saddle == pytest.approx(honest.energy_saddle, abs=1e-4)
    assert record.pes_calls <= honest.pes_calls + 3
    assert steps[-1].diagnostics["n_points"] == record.pes_calls - 1


@pytest.mark.parametrize(
    ("curvatures", "is_lost"),
    [([-4] + [0.2] * 5, True), ([0.2] * 9, False), ([-4, 0.2, 0.2, 0.2, -1, 0.2, 0.2], False)],
)
def test_a_reaction_is_lost_only_if_its_steep_mode_stays_away(curvatures, is_lost):
    trust = dlgp.Trust()
    steps = (SimpleNamespace(reacts=True, curvature=one) for one in curvatures)
    assert any(map(trust.has_lost_the_reaction, steps)) is is_lost
