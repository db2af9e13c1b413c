"""Thermochemistry, rates and isotope effects, against other programs and published tables."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ase import units
from support import calls_in, reaction_file, read_rows

from saddlebench import find_saddle, minimize
from saddlebench.cli.main import main
from saddlebench.kinetics.rates import Rate, eckart_factor, shape_of
from saddlebench.reactions.profile import UNITS, Conditions, Separated
from saddlebench.results.profile_file import read_profile, save_profile

KCAL = UNITS["kcal/mol"]


@pytest.fixture(scope="module")
def enol(tmp_path_factory):
    """On the defaults, and so with estimated Hessians."""
    out = tmp_path_factory.mktemp("enol")
    assert find_saddle(smiles="CC=O>>C=CO", surface="gfn1", out=out).solved
    return out


@pytest.mark.parametrize(
    ("temperature", "state", "scale"), [(298.15, "1atm", 1), (450, "1M", 0.96)]
)
def test_the_thermochemistry_is_that_of_goodvibes(temperature, state, scale, tmp_path):
    goodvibes = pytest.importorskip("goodvibes")
    from goodvibes.ase_helper import write_thermo_extxyz

    record = minimize(smiles="CC(C)=O", surface="gfn2", verify=True)
    (ours,) = record.profile.at(Conditions(temperature, state, scale)).molecules
    ours = replace(ours, both_hands=False)  # which GoodVibes does not count
    thermo, file = ours.thermo, str(tmp_path / "acetone.extxyz")
    assert 0 < thermo.frequencies_cm[0] < 100
    atoms = ours.atoms.copy()
    atoms.info = {}
    energy = ours.energy / units.Hartree
    facts = {"symmno": thermo.symmetry_number, "zpe": 1.0}  # it only asks that there is one
    write_thermo_extxyz(file, atoms, energy, thermo.frequencies_cm, **facts)
    at = {"temperature": temperature, "concentration": 1.0 if state == "1M" else None}
    theirs = goodvibes.compute_thermo(file, freq_scale_factor=scale, **at)
    for quantity, value in (
        ("with_zero_point", energy + theirs.zpe),
        ("enthalpy", theirs.enthalpy),
        ("harmonic", theirs.gibbs_free_energy),
        ("free_energy", theirs.qh_gibbs_free_energy),
    ):
        assert abs(ours.estimate(quantity)[0] - value * units.Hartree) * KCAL < 0.02, quantity
    assert abs(theirs.qh_gibbs_free_energy - theirs.gibbs_free_energy) * 627.5 > 0.1


@pytest.mark.parametrize(
    ("alphas", "factors"),
    [
        ((0.5, 0.5), (1.16, 1.34, 1.55, 2.09)),
        ((0.5, 1), (1.13, 1.29, 1.47, 1.93)),
        ((1, 1), (1.27, 1.62, 2.09, 3.56)),
        ((2, 2), (1.32, 1.91, 2.90, 7.34)),
        ((4, 4), (1.30, 2.02, 3.69, 17.3)),
    ],
)
def test_eckarts_factor_is_that_of_johnston_and_heicklens_table(alphas, factors):
    """J. Phys. Chem. 66, 532 (1962), at hν/kT = 2, 4, 6 and 10, with α = 2πV/hν."""
    quanta = np.array([2, 4, 6, 10]) * units.kB * 300
    ours = [eckart_factor(one, *np.multiply(alphas, one / (2 * math.pi)), 300) for one in quanta]
    assert ours == pytest.approx(factors, rel=0.015)


@pytest.mark.parametrize(("there", "back"), [(0.0082, 0.0082), (0.3, 0.5), (0.6, 0.2)])
def test_eckarts_factor_is_that_of_schroedingers_equation(there, back):
    """A wave is taken through the barrier in thin slices, with ħ = m = 1 and energies in eV."""
    quantum, heat = 0.0517 if there < 0.01 else 0.15, units.kB * 300
    a, b = there - back, (there**0.5 + back**0.5) ** 2
    width = math.sqrt(2 * there * back / b) / quantum
    x, slice_ = np.linspace(14, -14, 6000, retstep=True)
    y = 1 / (1 + np.exp(-x))
    above = np.linspace(1e-4, math.sqrt(min(there, back) + 25 * heat), 1500) ** 2
    energies = above + max(a, 0)
    wave, slope = np.ones(len(above), complex), 1j * np.sqrt(2 * (energies - a))
    for potential in a * y + b * y * (1 - y):
        k = np.emath.sqrt(2 * (energies - potential))
        cos, sin = np.cos(k * slice_ * width), np.sin(k * slice_ * width)
        wave, slope = wave * cos + slope * sin / k, slope * cos - wave * k * sin
    incoming = (wave + slope / (1j * np.sqrt(2 * energies))) / 2
    passing = np.sqrt((energies - a) / energies) / np.abs(incoming) ** 2
    theirs = np.trapezoid(passing * np.exp((there - energies) / heat), energies) / heat
    assert eckart_factor(quantum, there, back, 300) == pytest.approx(theirs, rel=1e-3)


def test_eckarts_factor_of_a_high_and_broad_barrier_is_wigners():
    assert eckart_factor(0.01, 3.0, 4.0, 300) == pytest.approx(1 + (0.01 / 0.02585) ** 2 / 24, 2e-4)


def test_the_isotope_effects_are_those_of_pyquiver(tmp_path):
    pyquiver = pytest.importorskip("pyquiver")
    start, checks = reaction_file("keto_enol"), {"verify_minima": True, "fmax": 0.001}
    record = find_saddle(start, surface="gfn1", out=tmp_path, **checks)
    line = "--temperature 600 --frequency-scale 0.96 --isotope all"
    assert main(["rates", str(tmp_path), *line.split()]) == 0
    systems = []
    for one in (*record.profile.wells[0].quoted.molecules, *record.profile.saddles):
        matrix = one.point.hessian.cartesian * units.Bohr**2 / units.Hartree
        atoms = [",".join(map(str, (a.index, a.number, *a.position))) for a in one.atoms]
        lower = "".join(f"{value}," for value in matrix[np.tril_indices(len(matrix))])
        systems.append(file := tmp_path / f"{len(systems)}.qin")
        file.write_text("\n".join([str(len(atoms)), *atoms, lower]))
    heavy = {"H": "2D", "C": "13C", "O": "18O"}
    labels = {f"a{a.index}": [(a.index + 1, a.index + 1, heavy[a.symbol])] for a in record.atoms}
    config = pyquiver.Config.from_dict(labels, 600, 0.96, 50)
    theirs = pyquiver.KIE_Calculation(config, *map(str, systems), style="pyquiver").results
    rows = read_rows(tmp_path / "isotope_effects.csv")
    assert max(float(row["without_tunnelling"]) for row in rows) > 1.8
    for row, other in zip(rows, theirs, strict=True):
        ours = float(row["without_tunnelling"]), float(row["bell"])
        assert ours == pytest.approx((other.uncorrected, other.infinite_parabola), abs=0.001)


def test_isotope_effects_take_one_pair_of_full_hessians_once(enol):
    assert main(["rates", str(enol), "--isotope", "all"]) == 0
    effects = {
        row["label"]: float(row["eckart"]) for row in read_rows(enol / "isotope_effects.csv")
    }
    (moving,) = (
        atom for atom in read_rows(enol / "run.csv")[0]["bonds_formed"].split("-") if "H" in atom
    )
    assert max(effects, key=effects.get) == f"{moving}=2"
    assert len(list(enol.glob("checkpoints/stored-point-*.jsonl"))) == 2
    calls = calls_in(enol)
    assert main(["rates", str(enol), "--isotope", f"{moving}=3 O2=17", "--temperature", "700"]) == 0
    assert calls_in(enol) == calls


def test_the_rates_obey_eyrings_equation_and_detailed_balance(enol):
    assert main(["rates", str(enol), "--temperature", "298.15", "900", "1000"]) == 0
    rows, sides = read_rows(enol / "rates.csv"), read_rows(enol / "connect.csv")
    there, back = rows[0], rows[3]
    free, heat = [float(side["separated_free_energy_barrier"]) for side in sides], 0.0256926
    eyring = 6.2124e12 * math.exp(-free[0] / heat) * float(there["tunnelling_factor"])
    assert (float(there["k"]), there["k_unit"]) == (pytest.approx(eyring, rel=0.01), "s⁻¹")
    balance = math.exp((free[1] - free[0]) / heat)
    assert float(there["k"]) / float(back["k"]) == pytest.approx(balance, rel=0.01)
    assert [row["below_crossover"] for row in rows[:3]] == ["True", "False", "False"]
    assert (enol / "rates.png").stat().st_size > 10_000


def test_two_molecules_have_a_rate_in_litres_per_mole_whatever_the_standard_state():
    profile = find_saddle(smiles="[H].[H][H]>>[H][H].[H]", surface="hf/3-21g").profile
    rate, molar = Rate.of(profile, 298.15), replace(profile.conditions, standard_state="1M")
    assert (
        rate.unit == "L mol⁻¹ s⁻¹"
        and rate.log_constant == Rate.of(profile.at(molar), 298.15).log_constant
    )
    assert (profile.barrier.estimate()[0] - rate.free_energy) * KCAL == pytest.approx(
        1.894, abs=2e-3
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--isotope C9", "the last is 6"),
        ("--isotope H0", "atom 0 is C"),
        ("--isotope C0=99", "an isotope of C"),
        ("--isotope 0-1", "Write an isotope as"),
        ("--temperature 25", "in K"),
        ("--frequency-scale 0", "above zero"),
    ],
)
def test_bad_input_is_named(enol, line, cause, capsys):
    assert main(["rates", str(enol), *line.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_search_without_its_irc_has_no_rate(tmp_path, capsys):
    assert main(["rates", str(tmp_path)]) == 2
    find_saddle(reaction_file("hcn_isomerisation"), surface="gfn1", out=tmp_path)
    assert main(["rates", str(tmp_path)]) == 2 and "--connect" in capsys.readouterr().err


def test_a_molecule_with_no_minimum_by_itself_costs_only_the_rate_from_it(enol, tmp_path, capsys):
    stored = read_profile(enol)
    first, last = stored.profile.wells
    profile = replace(stored.profile, wells=(first, replace(last, apart=Separated(()))))
    save_profile(tmp_path / "profile.npz", replace(stored, profile=profile))
    assert main(["rates", str(tmp_path), "--temperature", "900"]) == 0
    assert "no reverse rate, since the search found no minimum" in capsys.readouterr().out
    (row,), whole = read_rows(tmp_path / "rates.csv"), Rate.of(stored.profile, 900)
    assert float(row["k"]) == pytest.approx(math.exp(whole.log_constant), rel=0.01)
    # Eckart's barrier then ends where the IRC does, and is not taken to be symmetric.
    _, there, back = shape_of(profile.barrier)
    assert back == pytest.approx(shape_of(whole.barrier)[2], abs=0.1) and abs(there - back) > 0.2
    assert main(["rates", str(tmp_path), "--isotope", "all", "--reverse"]) == 2


def test_the_supplement_has_modes_and_hessians_that_give_its_frequencies(enol, tmp_path):
    from ase.vibrations import VibrationsData

    assert main(["supplement", str(enol), "--out", str(tmp_path)]) == 0
    (saddle,), text = read_profile(enol).profile.saddles, (tmp_path / "supplement.md").read_text()
    assert f"E(gfn1) = {saddle.energy / units.Hartree:.6f}" in text and "tblite" in text
    assert f"{saddle.point.imaginary_cm:.0f}i cm-1" in text and "product `C=CO`" in text
    (molden,) = tmp_path.glob("supplement/*saddle.molden")
    listed = list(map(float, molden.read_text().split("[FREQ]")[1].split("[")[0].split()))
    matrix = np.loadtxt(molden.with_suffix(".hessian.txt")) * units.Hartree / units.Bohr**2
    theirs = VibrationsData.from_2d(saddle.atoms, matrix).get_frequencies()
    assert listed[1:] == pytest.approx(theirs.real[7:], abs=0.1)
    assert listed[0] == pytest.approx(-theirs[0].imag, abs=0.1)
