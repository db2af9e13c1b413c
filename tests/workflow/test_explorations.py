"""Exploring as a task of the workflow."""

import pytest
from ase.build import molecule


def test_two_jobs_share_an_exploration_and_a_larger_budget_goes_on(project):
    molecule("NH3").write(project.folder / "starts/nh3.xyz")
    totals = []
    for calls in (12, 60):
        explore = {"max_calls": calls, "workers": 2}
        systems = {"source": "starts", "names": ["nh3"]}
        project.configure(systems=systems, methods=["dlgp"], explore=explore)
        project.command("run", "--cores", "2")
        totals += project.rows("explorations.csv")
    assert totals[0]["calls"] == "12" and 12 < int(totals[1]["calls"]) <= 60
    inversion = project.rows("saddles.csv")[0]
    assert (inversion["system"], inversion["method"]) == ("nh3", "dlgp")
    assert float(inversion["barrier"]) == pytest.approx(0.265, abs=0.01)
    assert float(inversion["energy_saddle"]) < 0
    assert "1 of 1 explorations done" in project.command("status")
