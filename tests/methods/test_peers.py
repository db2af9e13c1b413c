"""geomeTRIC and eOn. A stand-in for eOn's program plays the crashes and hangs."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from support import Watched, all_end, command, reaction, search_alone

from saddlebench import InputError
from saddlebench.cli.main import main
from saddlebench.cli.method_commands import check_method
from saddlebench.methods.geometric import import_library
from saddlebench.methods.registry import method_class

needs_geometric, needs_eon = (
    pytest.mark.skipif(bool(method_class(peer).missing()), reason=f"{peer} is not installed")
    for peer in ("geometric", "eon")
)


@pytest.mark.parametrize(
    "peer", [pytest.param("geometric", marks=needs_geometric), pytest.param("eon", marks=needs_eon)]
)
def test_a_peer_conforms(peer):
    assert [check for check in check_method(peer) if check[1]] == []


@needs_geometric
def test_geometric_finds_the_saddle_of_sella_and_pays_for_a_hessian_only_without_a_prior(capfd):
    atoms = reaction("formaldehyde_elimination")
    sella = search_alone(atoms, "sella", "gfn1")
    calls = {}
    for prior in ("auto", "none"):
        surface = Watched()
        record = search_alone(atoms, "geometric", surface, parameters={"prior": prior})
        assert record.success and record.pes_calls == len(surface.visited)
        assert np.array_equal(surface.visited[0], atoms.positions)
        assert record.energy_saddle == pytest.approx(sella.energy_saddle, abs=1e-4)
        calls[prior] = record.pes_calls
    assert calls["auto"] < 6 * len(atoms) < calls["none"]
    assert "Hessian" not in "".join(capfd.readouterr())


@needs_geometric
def test_geometric_keeps_an_exact_hessian_exact_through_its_coordinates_and_units():
    saddle = search_alone(reaction("formaldehyde_elimination"), "sella", "gfn1")
    atoms, steps = reaction("formaldehyde_elimination"), []
    atoms.positions = saddle.atoms.positions + np.random.default_rng(0).normal(0, 0.002, (4, 3))
    search_alone(atoms, "geometric", "gfn1", parameters={"prior": "none"}, on_step=steps.append)
    # The first step reports the Cartesian Hessian, and the second geomeTRIC's own.
    assert steps[1].curvature == pytest.approx(steps[0].curvature, rel=0.02)
    assert steps[1].point.force_norm < 0.05 * steps[0].point.force_norm


@needs_geometric
def test_a_gradient_of_another_level_does_not_bend_the_first_hessian(monkeypatch):
    library, seen = import_library(), []
    prepare = library.optimize.Optimizer.prepareFirstStep

    def note(optimizer):
        prepare(optimizer)
        seen.append(optimizer.H)

    monkeypatch.setattr(library.optimize.Optimizer, "prepareFirstStep", note)
    atoms = reaction("formaldehyde_elimination")
    for surface in ("gfn1", "hf/sto-3g"):
        search_alone(atoms, "geometric", surface, parameters={"prior": "gfn2"}, max_calls=2)
    assert seen[0] == pytest.approx(seen[1], abs=1e-6)


@needs_eon
def test_our_dimer_makes_the_calls_of_eon():
    ours, theirs = Watched(), Watched()
    assert search_alone(reaction("methoxy_shift"), "dimer", ours).success
    assert search_alone(reaction("methoxy_shift"), "eon", theirs).success
    assert np.array(ours.visited) == pytest.approx(np.array(theirs.visited), abs=1e-3)


@needs_eon
@pytest.mark.parametrize(
    ("parameters", "status", "words"),
    [
        ({"max_steps": 2}, "max_calls", "limit of steps"),
        ({"max_energy_rise": 1e-3}, "method_error", "the energy rose"),
    ],
)
def test_the_limits_of_eon_are_named(parameters, status, words):
    record = search_alone(reaction("acetaldehyde"), "eon", "gfn1", parameters=parameters)
    assert record.status == status and words in record.message


@pytest.mark.parametrize(
    ("trouble", "status", "words"),
    [
        ("echo out of memory; kill -SEGV $$", "method_error", "SIGSEGV. out of memory"),
        ("exit 0", "method_error", "ended with code 0"),
        ("trap '' TERM; wait", "timeout", "limit of 3 s"),
    ],
)
def test_a_program_that_crashes_or_hangs_is_a_failed_row_and_leaves_nothing(
    trouble, status, words, tmp_path, monkeypatch
):
    program = tmp_path / "eonclient"
    program.write_text(f"#!/bin/sh\nsleep 600 &\necho $$ $! $PWD > {tmp_path}/left\n{trouble}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    limit = 3 if status == "timeout" else 600
    record = search_alone(reaction("ammonia_inversion"), "eon", Watched(), max_seconds=limit)
    assert record.status == status and words in record.message
    *processes, folder = (tmp_path / "left").read_text().split()
    assert all_end(processes, patience=0) and not Path(folder).exists()


def test_a_missing_peer_is_refused_with_how_to_install_it(tmp_path, monkeypatch, capsys):
    without = [folder for folder in os.get_exec_path() if not Path(folder, "eonclient").exists()]
    monkeypatch.setenv("PATH", os.pathsep.join(without))
    monkeypatch.setitem(sys.modules, "geometric", None)
    with pytest.raises(InputError, match=r"pip install 'saddlebench\[geometric\]'"):
        search_alone(reaction("ammonia_inversion"), "geometric", "gfn1")
    assert main(["methods"]) == 0
    assert capsys.readouterr().out.count("(not installed)") == 2

    refused = command("run", "--preset", "quick", "--config", "methods=eon", cwd=tmp_path)
    assert refused.returncode == 2 and "envs/eon.yaml" in refused.stderr
    assert not (tmp_path / "results").exists()
