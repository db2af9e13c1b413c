"""Held bonds, angles and torsions, against Sella's own constraints and ASE's measures."""

import numpy as np
import pytest
from ase.build import molecule
from ase.constraints import FixAtoms, FixBondLength, FixInternals
from ase.io import read
from support import Watched, case, reaction, reaction_file

from saddlebench import DLGP, InputError, find_saddle
from saddlebench.benchmark.systems import read_problem, start_text
from saddlebench.calls.counted import CountedPrior
from saddlebench.datasets.samples import read_samples
from saddlebench.methods.sella import import_library
from saddlebench.structures.structure import Structure

HOLDS = {"bond": ((0, 1), 1.55), "angle": ((0, 1, 2), 104.0), "torsion": ((3, 0, 1, 2), None)}


def measured(atoms, indices):
    measure = {2: atoms.get_distance, 3: atoms.get_angle, 4: atoms.get_dihedral}[len(indices)]
    return measure(*indices)


def text_of(indices, value):
    return "-".join(map(str, indices)) + f"={value}" * (value is not None)


@pytest.fixture(scope="module")
def start():
    """Out of its mirror plane, so that a held torsion bears a force."""
    atoms = reaction("keto_enol")
    atoms.rattle(0.06, seed=3)
    return atoms


@pytest.mark.parametrize("kind", HOLDS)
def test_a_constrained_saddle_is_sellas(start, kind):
    indices, value = HOLDS[kind]
    record = find_saddle(start, "dlgp", Watched(), hold=text_of(indices, value), estimate=True)
    value = value or measured(start, indices)
    assert record.solved and record.verdict == "first_order" and "constrained" in record.reason
    assert measured(record.atoms, indices) == pytest.approx(value, abs=1e-6)
    assert len(record.thermo.frequencies_cm) == 3 * len(start) - 7

    sella, theirs = import_library(), start.copy()
    theirs.calc, constraints = Watched(), sella.Constraints(theirs)
    fix = {2: constraints.fix_bond, 3: constraints.fix_angle, 4: constraints.fix_dihedral}
    fix[len(indices)](indices, target=value)
    assert sella.Sella(theirs, constraints=constraints, logfile=None).run(1e-3, 200)
    assert record.energy_saddle == pytest.approx(theirs.get_potential_energy(), abs=1e-3)

    change = 0.01 if kind == "bond" else 1.0
    more, less = (
        find_saddle(record.atoms.copy(), "dlgp", Watched(), fmax=1e-3, **shifted).energy_saddle
        for shifted in _shifted(record, indices, value, change)
    )
    slope = (more - less) / (2 * (change if kind == "bond" else np.radians(change)))
    assert abs(slope) > 0.03 and float(record.held_forces) == pytest.approx(-slope, abs=0.01)


def _shifted(record, indices, value, change):
    del record.atoms.info["hold"]
    return [{"hold": text_of(indices, value + way * change)} for way in (1, -1)]


@pytest.mark.parametrize("method", ["dimer", "gpdimer", "otgpd", "sella"])
def test_every_method_holds_them(method):
    atoms = reaction("hcn_isomerisation")
    ours, other = (find_saddle(atoms, one, Watched(), hold="0-1=1.3") for one in ("dlgp", method))
    assert other.energy_saddle == pytest.approx(ours.energy_saddle, abs=1e-3)
    assert other.atoms.get_distance(0, 1) == pytest.approx(1.3, abs=1e-6)


def test_the_surface_that_a_method_sees_has_exact_gradients(start):
    start = start.copy()
    start.set_constraint(FixAtoms([0]))
    structure = Structure.of(start).holding(" ".join(text_of(*hold) for hold in HOLDS.values()))

    class Bowl:
        def evaluate(self, positions):
            return float(np.sin(positions).sum()), np.cos(positions)

    surface, rng = CountedPrior("", Bowl(), structure.space), np.random.default_rng(0)
    for _ in range(5):
        place, way = (structure.space.masked(rng.normal(0, 0.05, (7, 3))) for _ in range(2))
        ahead, here, behind = (
            surface(structure.positions + place + h * way) for h in (1e-3, 0, -1e-3)
        )
        slope = (ahead.energy - behind.energy) / 2e-3
        assert slope == pytest.approx(np.vdot(here.gradient, way), abs=1e-5)


def test_the_irc_and_the_full_hessian_keep_to_it(run_command, tmp_path):
    options = "--surface", "gfn1", "--hold", "C0-N1 = 1.3", "--verify-minima", "--out", "out"
    code, row, printed = run_command(reaction_file("hcn_isomerisation"), *options)
    assert (code, row["held"], row["verdict"]) == (0, "C0-N1=1.3", "first_order")
    assert "holding C0-N1 at 1.3000 Å" in printed and "eV/Å on it" in printed
    assert [len(point["frequencies_cm"]) for point in row["thermo"].values()] == [2, 3, 3]
    path = read(tmp_path / "out/path.xyz", ":")
    true = [frame.get_distance(0, 1) for frame in path if frame.info["surface"] != "model"]
    assert true == pytest.approx([1.3] * len(true), abs=1e-5)
    assert Structure.of(read(tmp_path / "out/saddle.xyz")).holds[0].value == 1.3


def test_they_come_from_ase_from_an_input_and_from_a_sheet(tmp_path):
    atoms = reaction("hcn_isomerisation")
    length, angle = atoms.get_distance(0, 1), atoms.get_angle(2, 0, 1)
    atoms.set_constraint(FixBondLength(0, 1))
    atoms.calc = Watched()
    with DLGP(atoms, logfile=None) as optimizer:
        assert optimizer.run(fmax=0.01)
    assert atoms.get_distance(0, 1) == pytest.approx(length, abs=1e-6)
    assert abs(atoms.get_angle(2, 0, 1) - angle) > 0.5

    atoms.set_constraint(FixInternals(angles_deg=[[70.0, [2, 0, 1]]]))
    assert Structure.of(atoms).atoms.get_angle(2, 0, 1) == pytest.approx(70)

    rows = "C 0 0 0\nN 1.18 0 0\nH 0.3 1.15 0\n"
    (tmp_path / "a.gjf").write_text(f"# opt=(ts,modredundant)\n\nt\n\n0 1\n{rows}\nB 1 2 F\n\n")
    (tmp_path / "b.inp").write_text(
        f"%geom constraints {{B 0 1 1.2 C}} end end\n*xyz 0 1\n{rows}*\n"
    )
    (tmp_path / "c.xyz").write_text(f"3\n\n{rows}")
    (tmp_path / "sheet.csv").write_text("name,file,hold\na,a.gjf,\nb,b.inp,\nc,c.xyz,0-1=1.25\n")
    for sample, value in zip(read_samples(tmp_path / "sheet.csv"), (1.18, 1.2, 1.25), strict=True):
        (tmp_path / "start.xyz").write_text(start_text(sample, sample.read_all()))
        problem = read_problem(tmp_path / "start.xyz", {"surface": "gfn1", "surface_options": {}})
        (hold,) = problem.structure.holds
        assert (hold.atoms, hold.value) == ((0, 1), pytest.approx(value))


def test_a_bond_is_held_across_the_boundary_of_a_cell():
    slab = read(case("low_mode_hop.vasp"))
    slab.positions[4] += slab.cell[0] * 2 - slab.cell[1]
    record = find_saddle(slab, "dlgp", "emt", hold="4-8=3.0")
    moves = record.atoms.positions - slab.positions
    bond = slab.get_distance(4, 8, mic=True, vector=True) + moves[8] - moves[4]
    assert record.solved and np.linalg.norm(bond) == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("hold", "cause"),
    [
        ("0-1=1.5 1-0=1.6", "C1-C0 at 1.6000 Å contradicts C0-C1 at 1.5000 Å"),
        ("0-2 0-3 2-3 2-0-3=100", "contradicts C0-H2 at .* and C0-H3 at .* and H2-H3"),
        ("0-2=0.85 0-3=0.85 2-3=1.9", "H2-H3 at 1.9000 Å contradicts C0-H2"),
        ("6-7=2", "contradicts the fixed atoms"),
        ("0-1=4", "too far"),
        ("2-0-1=180", "between 2° and 178°"),
        ("0-0", "twice"),
        ("O0-1", "atom 0 is C"),
        ("0-1=long", "as in 0-3"),
        ("0-1=-1", "above zero"),
    ],
)
def test_holds_that_cannot_be_met_are_refused_by_name(hold, cause):
    ethane = molecule("C2H6")
    ethane.set_constraint(FixAtoms([6, 7]))
    with pytest.raises(InputError, match=cause):
        find_saddle(ethane, "dlgp", surface := Watched(), hold=hold)
    assert not surface.visited


def test_one_that_the_others_imply_is_dropped():
    assert len(Structure.of(molecule("C2H6")).holding("0-2 0-3 2-3 2-0-3 2-0").holds) == 3
