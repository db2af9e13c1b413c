"""Small systems and misbehaving calculators that the tests share."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.calculators.calculator import Calculator, all_changes

from saddlebench import find_saddle
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.methods.registry import method_names
from saddlebench.structures.structure import Structure

every_method = pytest.mark.parametrize("method", method_names())


def search_alone(atoms, method, surface, **options):
    """For tests of a method or an engine: with no checks, and with a limit that ends a lost one."""
    limit = 400 if method == "dimer" else 80
    bare = {"estimate": False, "separate": False, "max_calls": limit}
    return find_saddle(atoms, method, surface, **bare | options)


def journal_of(folder, stage="search"):
    (journal,) = Path(folder).glob(f"checkpoints/{stage}-*.jsonl")
    return journal


def open_engine(surface, structure, *, threads=1, isolated=False, options=None):
    spec = SurfaceSpec.of(surface, options)
    spec.check(structure)
    return spec.open(structure, threads, isolated=isolated)


def reaction_file(name):
    return Path(str(files("saddlebench.datasets") / "reactions" / f"{name}.xyz"))


def reaction(name):
    from ase.io import read

    return read(reaction_file(name))


class Watched(Calculator):
    """A named surface in this process. It keeps its calls, and passes each through `fault`."""

    implemented_properties = ["energy", "forces"]
    gets_state = True

    def __init__(self, surface="gfn1", fault=None):
        super().__init__()
        self.surface, self.fault, self.engine = surface, fault, None
        self.visited, self.changes = [], []

    def calculate(self, atoms=None, properties=None, system_changes=all_changes):
        super().calculate(atoms, properties, system_changes)
        self.engine = self.engine or open_engine(self.surface, Structure.of(atoms))
        self.visited.append(atoms.get_positions())
        self.changes.append(list(system_changes))
        energy, gradient = self.engine.evaluate(atoms.positions)
        if self.fault:
            energy, gradient = self.fault(len(self.visited), energy, gradient)
        self.results = {"energy": energy, "forces": -gradient}


def in_child(log, trouble="", at=0):
    """A surface factory. It logs each call and, once per log, makes `trouble` at call `at`."""
    print("chatter that must not reach the command's standard output", flush=True)
    log, done = Path(log), Path(f"{log}.done")

    def fault(call, energy, gradient):
        if call == at and not done.exists():
            helper = subprocess.Popen(["sleep", "600"], process_group=0)
            done.write_text(json.dumps([os.getpid(), helper.pid]))
            if trouble == "kill_search":
                os.kill(os.getppid(), signal.SIGKILL)
            if trouble == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            time.sleep(600)
        with log.open("a") as stream:
            stream.write(json.dumps(calculator.visited[-1].tolist()) + "\n")
        return energy, gradient

    calculator = Watched(fault=fault)
    return calculator


IN_CHILD = f"{__file__}:in_child"


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def all_end(pids, patience=30):
    give_up = time.monotonic() + patience
    while any(map(running, pids)) and time.monotonic() < give_up:
        time.sleep(0.1)
    return not any(map(running, pids))


def command(*arguments, **options):
    line = [sys.executable, "-m", "saddlebench.cli.main", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)


def command_as_stored(line, code=0):
    """Run it with the arithmetic of the processor that wrote the files of earlier releases.

    Those releases hashed every bit of a computed direction, which differs with AVX-512.
    """
    kernels = {
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    }
    done = command(*line.split(), env=os.environ | kernels)
    assert done.returncode == code, done.stderr
    return done.stdout


def calls_in(folder):
    """Every journalled call in a folder and below it."""
    journals = (file.read_text().splitlines() for file in Path(folder).rglob("*.jsonl"))
    return sorted(line for lines in journals for line in lines[1:])


def stationary(atoms, surface="gfn1"):
    """Go to the nearest stationary point with SciPy, which keeps any symmetry that `atoms` has."""
    from scipy.optimize import minimize

    engine = open_engine(surface, Structure.of(atoms))

    def energy_and_gradient(flat):
        energy, gradient = engine.evaluate(flat.reshape(-1, 3))
        return energy, gradient.ravel()

    result = minimize(energy_and_gradient, atoms.positions.ravel(), jac=True, tol=1e-3)
    assert np.linalg.norm(result.jac) < 3e-3
    relaxed = atoms.copy()
    relaxed.positions = result.x.reshape(-1, 3)
    return relaxed, result.fun


def case(name):
    """An input that an earlier release mishandled."""
    return Path(__file__).with_name("cases") / name


def read_rows(path):
    with Path(path).open(encoding="utf-8") as table:
        return list(csv.DictReader(table))


def from_zmatrix(text):
    from ase.io.zmatrix import parse_zmatrix

    return parse_zmatrix(text.replace(";", "\n"))


def butane(torsion, methyl=180):
    carbons = f"C;C 1 1.53;C 2 1.53 1 112;C 3 1.53 2 112 1 {torsion}"
    ends = [f"H 1 1.09 2 111 3 {methyl + turn}" for turn in (0, 120, 240)]
    ends += [f"H 4 1.09 3 111 2 {180 + turn}" for turn in (0, 120, 240)]
    middle = [f"H {c} 1.1 {b} 109 {a} {t}" for c, b, a in ("213", "342") for t in (122, -122)]
    return from_zmatrix(";".join([carbons, *ends, *middle]))


def halomethane(hand=1):
    """CHFClBr"""
    return from_zmatrix(
        f"C;H 1 1.09;F 1 1.35 2 109;Cl 1 1.77 2 109 3 {120 * hand};Br 1 1.94 2 109 3 {-120 * hand}"
    )


def eclipsed_propane():
    """Each methyl group is at the top of its barrier, so there are two soft negative modes."""
    propane = molecule("C3H8")
    for carbon in (1, 2):
        methyl = (propane.get_distances(carbon, range(11)) < 1.2).nonzero()[0]
        group = propane[methyl]
        group.rotate(60, propane.get_distance(0, carbon, vector=True), propane.positions[carbon])
        propane.positions[methyl] = group.positions
    return propane
