"""Each format's charge, spin, masses, units, cell, frozen atoms and frames."""

import gzip
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.io import read as ase_read
from ase.units import Bohr
from tblite.ase import TBLite

from saddlebench.datasets.samples import read_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.structures.reading import read_frames, read_structure

CASES = Path(__file__).with_name("cases")
CATION = {p.suffix[1:]: p.read_text() for p in Path(__file__).with_name("cation").iterdir()}
WATER = np.array([[0, 0, 0.125], [0, 0.8, -0.45], [0.1, -0.8, -0.45]])
ROWS = "O 0 0 0.125\nH 0 0.8 -0.45\nH 0.1 -0.8 -0.45\n"
PEROXIDE = "O\nO 1 roo\nH 1 roh 2 100.\nH 2 roh 1 100. 3 -twist\n"
VARIABLES = "roo=1.45\nroh 0.97\ntwist = 115.\n"


def gjf(rows=ROWS, route="", after=""):
    return f"%mem=1GB\n#p hf/3-21g\n {route} opt\n\ntitle\n\n0 1\n{rows}\n{after}\n"


def orca(rows=ROWS, head="", kind="xyz"):
    return f"! HF 3-21G # comment\n{head}\n*{kind} 0 1\n{rows}*\n"


def changed(kind, old, new):
    assert old in CATION[kind]
    return kind, CATION[kind].replace(old, new, 1)


def molfile(atoms, bonds, mark="3D"):
    lines = [
        "",
        f"{mark:>22}",
        "",
        f"{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000",
    ]
    lines += ["{:10.4f}{:10.4f}{:10.4f} {:3} 0  0".format(*a.position, a.symbol) for a in atoms]
    return "\n".join([*lines, *(f"{i:3}{j:3}  1" for i, j in bonds), "M  END"])


@pytest.fixture
def read(tmp_path):
    def save_and_read(kind, text, frame="", **options):
        (tmp_path / f"start.{kind}").write_text(text)
        return read_structure(tmp_path / f"start.{kind}{frame}", **options)

    return save_and_read


@pytest.mark.parametrize("kind", sorted(CATION))
def test_a_radical_cation_has_one_energy_in_every_format(read, kind):
    direct = Atoms("OH2", WATER, calculator=TBLite(charge=1, multiplicity=2, verbosity=0))
    structure = read(kind, CATION[kind])
    assert (structure.charge, structure.multiplicity) == (1, 2)
    energy, _ = SurfaceSpec.of("gfn2").open(structure).evaluate(structure.positions)
    assert energy == pytest.approx(direct.get_potential_energy(), abs=1e-5)


@pytest.mark.filterwarnings("ignore:Length of")
@pytest.mark.parametrize("kind", sorted(CATION))
def test_damaged_files_give_a_structure_or_an_input_error(read, kind):
    dice = random.Random(kind)
    richer = {
        "gjf": [gjf(PEROXIDE, "", VARIABLES), gjf(ROWS + "Tv 5 0 0\n", "modredundant", "X 1 F")],
        "inp": [orca("O\nH 1 1.0 M 2\nH 1 1.0 2 100\n", "%geom constraints {C 0 C} end", "gzmt")],
        "coord": [CATION["coord"] + "$periodic 2\n$cell\n9 9 90\n$fix\natoms: 1-2\n"],
    }
    pieces = [*"\n\n  -.,09*$()=#!%{}:@XHe", "1e999", "nan", "²", "9" * 30, "", "\n\n"]
    for _ in range(250):
        text = dice.choice([CATION[kind], *richer.get(kind, [])])
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(text) + 1)
            text = text[:at] + dice.choice(pieces) + text[at + dice.choice([0, 1, 1, 3, 40, 999]) :]
        with suppress(InputError):
            assert np.isfinite(read(kind, text).positions).all()


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("com", "! note\n" + gjf("8,0.,0.,0.125 ! oxygen\n! note\nH2,0,.8,-.45\n1 .1 -.8 -.45\n")),
        ("gjf", gjf(ROWS.replace("O ", "O-OW--0.8(PDBName=O, Fragment=1) 0 ") + "X 1. 1. 1.\n")),
        ("gjf", gjf(ROWS.replace("0.125", "z1"), after="z1=0.125")),
        ("gjf", gjf().replace("title", "").replace("0 1\n", "0,1 0,2 0,2\n")),
        ("gjf", gjf(route="gen opt=modredundant", after="B 1 2 B\n\nO H 0\nS 1 1.0\n1. 1.\n****")),
        ("gjf", gjf() + "--Link1--\n%chk=a\n# freq geom=allcheck\n\n"),
        ("inp", orca(ROWS.replace("O ", "O(1) ") + "DA 1 1 1\n")),
        ("inp", f"%coords\n CTyp xyz\n Charge 0\n Mult 1\n coords\n{ROWS} end\nend\n"),
        ("inp", orca() + "$new_job\n! Freq\n* xyzfile 0 1\n"),
        changed("mol", " -\n", " - \n"),
        changed("mol", "0.8", "0,8"),
        changed("sdf", "0.8", "0,8"),
        changed("sdf", "water\n", ""),
        changed("sdf", "  0  0999 V2000", "999 V2000"),
        changed("pdb", "           H\n", "\n"),
        changed("mol2", "H2    0.0000    0.8000   -0.4500 H", "H2 0 0.8 -0.45 ho"),
        changed("log", "Normal termination of Gaussian 16", "Input orientation:\n ----"),
    ],
)
def test_spellings_of_water(read, kind, text):
    atoms = read(kind, text).atoms
    assert atoms.numbers.tolist() == [8, 1, 1]
    assert atoms.positions == pytest.approx(WATER)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("gjf", gjf(route="units=au")),
        ("gjf", gjf(route="Units(Bohr,Deg)")),
        ("inp", orca(head="! Bohrs")),
        ("inp", f"%coords ctyp xyz charge 0 mult 1 units bohrs\ncoords\n{ROWS}end end"),
    ],
)
def test_bohr(read, kind, text):
    assert read(kind, text).positions == pytest.approx(WATER * Bohr)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("gjf", gjf(PEROXIDE, after=VARIABLES)),
        ("gjf", gjf(PEROXIDE + "Variables:\n" + VARIABLES)),
        ("gjf", gjf("O1\nO2 O1 1.45\nH3 O1 .97 O2 100.\nH4 O2 .97 O1 100. H3 -115. 0\n")),
        ("inp", orca("O\nO 1 1.45\nH 1 .97 2 100\nH 2 .97 1 100 3 -115\n", kind="gzmt")),
        (
            "inp",
            orca(
                "O 0 0 0 0 0 0\nO 1 0 0 1.45 0 0\nH 1 2 0 .97 100 0\nH 2 1 3 .97 100 245\n",
                kind=" int",
            ),
        ),
    ],
)
def test_internal_coordinates(read, kind, text):
    atoms = read(kind, text).atoms
    assert atoms.get_distances(1, [0, 3]) == pytest.approx([1.45, 0.97])
    assert atoms.get_angles([[2, 0, 1], [3, 1, 0]]) == pytest.approx([100, 100])
    assert atoms.get_dihedral(3, 1, 0, 2) == pytest.approx(245)


def test_a_dummy_atom_places_a_linear_molecule(read):
    atoms = read("gjf", gjf("C\nX 1 1.\nN 1 1.15 2 90.\nH 1 1.06 2 90. 3 180.\n")).atoms
    assert (str(atoms.symbols), atoms.get_distance(1, 2)) == ("CNH", pytest.approx(2.21))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        changed("xyz", "H ", "D "),
        ("xyz", "3\nProperties=species:S:1:pos:R:3\n" + ROWS.replace("H", "D", 1)),
        changed("gjf", "H ", "H(Iso=2) "),
        changed("gjf", "H ", "H(Fragment=1,iso=2.0141) "),
        changed("inp", "-0.450000\n", "-0.45 M = 2.0141\n"),
        changed("sdf", "M  END", "M  ISO  1   2   2\nM  END"),
        changed("sdf", "H   0", "H   1"),
        changed("mol", "-0.45 0", "-0.45 0 MASS=2"),
        changed("pdb", " H\n", " D\n"),
        changed("log", " SCF", " AtmWgt=  15.9949146   2.0141018   1.0078250\n SCF"),
        changed("out", "1.008", "2.014"),
    ],
)
def test_deuterium(read, kind, text):
    assert read(kind, text).atoms.get_masses() == pytest.approx([16, 2.014, 1.008], rel=4e-4)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("gjf", gjf(ROWS.replace("O ", "O -1 "))),
        ("gjf", gjf(route="opt=ModRedundant", after="X 1 F")),
        ("gjf", gjf(route="opt(ts,modr)", after="1 F")),
        ("gjf", gjf(route="opt=addgic", after="Atom 1 Freeze")),
        ("gjf", gjf(route="geom=addgic", after="X(1) freeze\nY(1) freeze\nz1(Freeze)=Z(1)")),
        ("inp", orca(head='%geom InHessName "a scan 1.hess" constraints {C 0 C} end end')),
        ("gjf", gjf(route="geom=(connectivity,modredundant)", after="1 2 1.0\n2\n\n* F\n2-3 A")),
        ("inp", orca(ROWS.replace("0 0 0.125", "0$ 0 $ 0.125$"))),
        ("inp", orca(head="%geom Constraints\n{ C 0 C }\nend end")),
        ("inp", orca(head="%geom Constraints {C 1:2 C} end invertConstraints true end")),
        changed("coord", " o\n", " o f\n"),
        changed("coord", "$end", "$fix\n atoms: 1\n$end"),
        changed("log", "\n O ", "\n O  -1 "),
        changed(
            "log",
            "\n\n",
            "\n\n The following ModRedundant input section has been read:\n X 1 F\n\n",
        ),
        changed("out", "OptTS", "OptTS\n|  2> %geom constraints {C 0 C} end end"),
    ],
)
def test_frozen_oxygen(read, kind, text):
    assert read(kind, text).space.fixed.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("kind", "text", "state"),
    [
        ("xyz", "3\n+1 4\n" + ROWS, (1, 4)),
        ("xyz", "3\n1 1\n" + ROWS, (0, 1)),
        ("xyz", "3\n0 3 5\n" + ROWS, (0, 1)),
        ("xyz", "3\nchrg=2 uhf=2\n" + ROWS, (2, 3)),
        ("xyz", "3\ncharge 2, spin: triplet\n" + ROWS, (2, 3)),
        ("xyz", "3\nspin=0\n" + ROWS, (0, 1)),
        (*changed("coord", "$eht charge=1 unpaired=1", "$chrg 2\n$spin 2"), (2, 3)),
        (*changed("sdf", "1   1\nM  RAD  1   1   2", "1   2\nM  RAD  1   1   3"), (2, 3)),
        (*changed("sdf", "1   1\nM  RAD  1   1   2", "1   2\nM  RAD  1   1   1"), (2, 1)),
        (*changed("mol", "CHG=1 -\nM  V30 RAD=2", "CHG=2 RAD=1"), (2, 1)),
        (
            "sdf",
            CATION["sdf"].replace("H   0  0", "H   0  4").split("M  CHG")[0] + "M  END",
            (0, 3),
        ),
        (*changed("sdf", "$$$$", "> <multiplicity>\n4\n\n$$$$"), (1, 4)),
        (
            "sdf",
            CATION["sdf"].replace("O   0  0", "O   0  6").split("M  CHG")[0] + "M  END",
            (-2, 1),
        ),
        ("mol2", CATION["mol2"] + "@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge 2\n", (2, 1)),
        ("out", CATION["out"].split(" Total Charge")[0], (1, 2)),
        (
            "log",
            CATION["log"] + CATION["log"].replace("Multiplicity = 2", "Multiplicity = 4"),
            (1, 4),
        ),
    ],
)
def test_charge_and_multiplicity(read, kind, text, state):
    structure = read(kind, text)
    assert (structure.charge, structure.multiplicity) == state


@pytest.mark.parametrize(
    ("kind", "text", "length"),
    [
        ("gjf", gjf(PEROXIDE, "opt=modr", VARIABLES + "\nB 1 2 F\n3 1 2 F\nD 3,1,2,4 F"), None),
        ("gjf", gjf(PEROXIDE, "opt=modr", VARIABLES + "\n1 2 1.5 F\nA 3 1 2 F\n3 1 2 4 F"), 1.5),
        (
            "gjf",
            gjf(
                PEROXIDE,
                "geom=addgic",
                VARIABLES + "\nR(1,2) Freeze\nHOO(freeze)=A(3,1,2)\ntau = D(3, 1, 2, 4) freeze",
            ),
            None,
        ),
        (
            "inp",
            orca(
                ROWS + "O 2 0 0\n", "%geom Constraints {B 0 1 1.5 C}\n{A 2 0 1 C} {D 2 0 1 3 C} end"
            ),
            1.5,
        ),
    ],
)
def test_held_coordinates_are_handed_on(tmp_path, kind, text, length):
    (tmp_path / f"start.{kind}").write_text(text)
    (held,) = read_frames(tmp_path / f"start.{kind}")[0].build().constraints
    assert held.bonds == [[length, [0, 1]]]
    assert (held.angles, held.dihedrals) == ([[None, [2, 0, 1]]], [[None, [2, 0, 1, 3]]])


@pytest.mark.parametrize(
    "text",
    [orca(ROWS.replace("0.125", "0.125$")), orca(head="%geom constraints {Z 0 C} end end")],
)
def test_one_fixed_axis(read, text):
    assert np.argwhere(~read("inp", text).space.movable).tolist() == [[0, 2]]


def test_cells(read):
    chain = read("gjf", gjf(ROWS + "Tv 4.0 0.0 0.0\n")).atoms
    assert (chain.pbc.tolist(), chain.cell[0, 0]) == ([True, False, False], 4)
    sheet = read(*changed("coord", "$end", "$periodic 2\n$cell angs\n4 5 60\n$end")).atoms
    assert sheet.pbc.tolist() == [True, True, False]
    assert sheet.cell[:2] == pytest.approx(np.array([[4, 0, 0], [2.5, 2.5 * 3**0.5, 0]]))
    box = read(*changed("coord", "$end", "$periodic 3\n$lattice\n8 0 0\n0 8 0\n0 0 8\n$end")).atoms
    assert box.cell.lengths() == pytest.approx([8 * Bohr] * 3)
    cell = "CRYST1    5.000    5.000    5.000  90.00  90.00  90.00 P 1\n"
    assert read("pdb", cell + CATION["pdb"] * 2).periodic


ETHANOL = molecule("CH3CH2OH")


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("gjf", gjf(route="ONIOM(hf:uff)"), "layers"),
        ("gjf", gjf("", "geom=(modredundant,check)"), "checkpoint"),
        ("gjf", gjf(route="freq=ReadIsotopes"), "Iso=2"),
        ("gjf", gjf(ROWS + "H-Bq 2 2 2\n"), "ghost"),
        ("gjf", gjf(route="opt=addred", after="A 2 1 3 S 10 2.0"), "freezes or scans"),
        ("gjf", gjf(PEROXIDE, after=VARIABLES.replace("twist", "\ntwist")), "freezes or scans"),
        ("gjf", gjf(PEROXIDE), "roo"),
        ("gjf", gjf(ROWS + "\nH 2.0 2.0 2.0\n"), "blank line"),
        ("inp", orca(head="%geom constraints {B 0 * C} end end"), "freezes or scans"),
        ("inp", orca(head="%geom Scan\nB 0 1 = 1, 2, 5\nend end"), "freezes or scans"),
        ("gjf", gjf(after="X 1 F"), "neither ModRedundant"),
        ("gjf", gjf(route="opt=addgic", after="d=R(1,2)-R(1,3)\nd(freeze)"), "freezes or scans"),
        ("gjf", gjf(route="opt=addgic", after="r(freeze,value=1.1)=R(1,2)"), "freezes or scans"),
        ("inp", orca(ROWS + "H: 2 2 2\n"), "ghost"),
        ("inp", orca(head='%neb product "b.xyz" end'), "two-ended"),
        ("inp", orca()[:-3], "never closed"),
        ("inp", "* xyzfile 0 1 absent.xyz", "absent.xyz does not exist"),
        ("mol", molfile(Atoms("O2", [(0, 0, 0), (1.5, 0, 0)]), [], "2D"), "2D"),
        ("mol", molfile(ETHANOL[:3], [(1, 2), (2, 3)]), "Hydrogens are missing"),
        ("mol", molfile(ETHANOL[:4], [(1, 2), (2, 3), (3, 4)]), "Hydrogens are missing"),
        ("sdf", CATION["sdf"].split("M  CHG")[0], "cut short"),
        (*changed("sdf", "M  CHG", "M CHG"), "in its columns"),
        (*changed("sdf", "CHG  1   1   1", "CHG  1   1   1   2   1"), "as many pairs"),
        (*changed("sdf", " O  ", " Qq "), "Element 'Qq' not found"),
        (*changed("sdf", " O   0  0", " O    0  3"), "not in their columns"),
        (*changed("sdf", " O  ", " R  "), "dummy or query"),
        (*changed("mol", "0.8", "abc"), "Expected a number"),
        (*changed("mol2", "0.3333", "0.1"), "whole number"),
        (
            "pdb",
            CATION["pdb"].replace("H   HOH", "H  AHOH", 1).replace("H   HOH", "H  BHOH"),
            "altern",
        ),
        (*changed("coord", " o\n", " o xz\n"), "freezes"),
        (*changed("coord", "$end", "$chrg 0"), "disagree"),
        ("xyz", "3\nspin=2\n" + ROWS, "spin=2 is read as a multiplicity"),
        ("xyz", "3\nmultiplicity=1 spin=3\n" + ROWS, "disagree"),
    ],
)
def test_what_cannot_be_honoured_is_refused(read, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        read(kind, text)


@pytest.mark.parametrize("name", ["C6H6", "CH3CN", "CH3COOH", "C5H5N", "CH3NO2", "C4H4S", "CO2"])
def test_a_whole_molecule_needs_no_bond_table(read, name, caplog):
    assert len(read("mol", molfile(molecule(name), []))) == len(molecule(name))
    assert not caplog.text


def test_orca_takes_atoms_from_a_file_beside_it(read, tmp_path):
    (tmp_path / "Guess.xyz").write_text(CATION["xyz"])
    structure = read("inp", "! HF\n* xyzfile 0 3 Guess.xyz\n")
    assert (structure.charge, structure.multiplicity, len(structure)) == (0, 3, 3)


@pytest.mark.parametrize("kind", sorted(set(CATION) - {"coord", "mol"}))
def test_frames(read, kind, caplog):
    joint = {"gjf": "--Link1--\n", "inp": "$new_job\n"}.get(kind, "")
    text = CATION[kind].replace("0.125", "0.250").replace("-75.2", "-75.1") + joint + CATION[kind]
    assert [read(kind, text, at).positions[0, 2] for at in ("@0", "@-1")] == [0.25, 0.125]
    assert not caplog.text
    assert read(kind, text).positions[0, 2] == 0.125
    assert (f"highest in energy is start.{kind}@0" in caplog.text) == (kind in ("log", "out"))
    for at, cause in (("@2", "the last is"), ("@0:2", "one frame")):
        with pytest.raises(InputError, match=cause):
            read(kind, text, at)


def test_names(read, tmp_path):
    (tmp_path / "start.gjf@1").write_text(CATION["gjf"])
    assert read("gjf", gjf(), "@1").charge == 1
    (tmp_path / "job.log.gz").write_bytes(gzip.compress(CATION["out"].encode()))
    assert read_structure(tmp_path / "job.log.gz").charge == 1


def test_folders_and_sheets(tmp_path):
    for kind, text in CATION.items():
        (tmp_path / f"{kind}.{kind}").write_text(text)
    (tmp_path / "slurm-1.out").write_text("done\n")
    assert [sample.read().charge for sample in read_samples(tmp_path)] == [1] * len(CATION)
    (tmp_path / "sheet.csv").write_text(f"name,file\na,{CASES}/scan.xyz@2\nb,{CASES}/scan.xyz@3\n")
    first, second = read_samples(tmp_path / "sheet.csv")
    assert first.read().positions[2] == pytest.approx([0.7, 1.05, 0])
    assert first.content() != second.content()


@pytest.mark.parametrize("name", ["sn2.gjf", "sn2.sdf", "sn2.pdb", "sn2.coord", "dcn.xyz"])
def test_arrays_are_those_of_ase_so_that_old_journals_match(name):
    ours, theirs = read_structure(CASES / name).atoms.arrays, ase_read(CASES / name).arrays
    assert {k: repr(v.tolist()) for k, v in ours.items()} == {
        k: repr(v.tolist()) for k, v in theirs.items()
    }
