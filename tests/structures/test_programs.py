"""What other programs' files state, beyond what the round trip writes."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr

from saddlebench import InputError, find_saddle
from saddlebench.datasets.samples import Sample
from saddlebench.structures.description import describe
from saddlebench.structures.reading import read_structure, two_ended_frames

FILES = Path(__file__).with_name("files")
ROWS = "O 0.0 0.0 0.125\nH 0.0 0.8 -0.45\nH 0.1 -0.8 -0.45\n"
HCN, HOP = -2510.14268, 8.74527


@pytest.fixture
def read(tmp_path):
    def save_and_read(name, text, **options):
        (tmp_path / name).write_text(text)
        return read_structure(tmp_path / name, **options)

    return save_and_read


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FILES / "vasp_run", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "formula", "charge", "multiplicity", "fixed"),
    [
        ("apostrophe.xyz", "H2O", 2, 1, 0),
        ("methanol_gaff.mol2", "CH4O", 0, 1, 0),
        ("hcn_modr.gjf", "CHN", 0, 1, 2),
        ("hcn_gic.gjf", "CHN", 0, 1, 2),
        ("hcn_cation-1.restart", "CHN", 1, 2, 1),
        ("hcn_cp2k.inp", "CHN", 1, 2, 1),
        ("sn2_anion.nwi", "CH3F2", -1, 1, 0),
    ],
)
def test_state(name, formula, charge, multiplicity, fixed):
    found = read_structure(FILES / name)
    assert found.atoms.get_chemical_formula() == formula
    assert (found.charge, found.multiplicity) == (charge, multiplicity)
    assert np.flatnonzero(found.space.fixed).tolist() == list(range(fixed))


@pytest.mark.parametrize(
    ("name", "surface", "energy"),
    [
        ("hcn_after_scan.inp", "hf/3-21g", HCN),
        ("orca_neb.inp", "hf/3-21g", HCN),
        ("vasp_run/XDATCAR", "emt", HOP),
        ("hop_neb.in", "emt", HOP),
    ],
)
def test_saddle(name, surface, energy):
    record = find_saddle(FILES / name, surface=surface, connect=False)
    assert record.energy_saddle == pytest.approx(energy, abs=2e-4)


def test_positions():
    assert read_structure(FILES / "five_columns.xyz").positions[2].tolist() == [0.3, 1.15, 0.6]
    assert read_structure(FILES / "hcn_qchem.in").positions[2].tolist() == [0.3, 1.15, 0]


def test_the_description_gives_each_source(run):
    (run / "INCAR").write_text("NUPDOWN = 3\n")
    assert describe(read_structure(run / "XDATCAR")) == (
        "AgCu18, charge 0 (assumed), multiplicity 4 (from INCAR), "
        "9 of 19 atoms fixed (numbers 0-8, from POSCAR), periodic"
    )
    assert describe(read_structure(FILES / "hcl.xyz", charge=1)) == (
        "HCl, charge 1 (from --charge), multiplicity 2 (assumed), no fixed atoms (assumed)"
    )


def test_vasp_needs_the_files_of_its_own_run(run):
    before = Sample("a", run / "XDATCAR").content()
    poscar = (run / "POSCAR").read_text()
    (run / "POSCAR").write_text(poscar.replace("F   F   F", "T T T", 1))
    assert Sample("a", run / "XDATCAR").content() != before
    (run / "INCAR").write_text("NELECT = 208\n")
    with pytest.raises(InputError, match="NELECT = 208 means nothing without the POTCAR"):
        read_structure(run / "CONTCAR")
    assert read_structure(run / "CONTCAR", charge=1).charge == 1
    (run / "POSCAR").write_text(poscar.replace("0.4346", "0.4446"))
    with pytest.raises(InputError, match="not of this run"):
        read_structure(run / "XDATCAR")
    (run / "POSCAR").unlink()
    (run / "CONTCAR").write_text("")
    with pytest.raises(InputError, match="18 atoms never move"):
        read_structure(run / "XDATCAR")


@pytest.mark.parametrize(
    ("system", "cell"),
    [  # as pw.x 6.7 prints them, in units of alat
        ("ibrav=2", [[-0.5, 0, 0.5], [0, 0.5, 0.5], [-0.5, 0.5, 0]]),
        ("ibrav=3", [[0.5, 0.5, 0.5], [-0.5, 0.5, 0.5], [-0.5, -0.5, 0.5]]),
        ("ibrav=4, celldm(3)=2", [[1, 0, 0], [-0.5, 0.866025, 0], [0, 0, 2]]),
        (
            "ibrav=12, celldm(2)=2, celldm(3)=3, celldm(4)=.1",
            [[1, 0, 0], [0.2, 1.989975, 0], [0, 0, 3]],
        ),
        (
            "ibrav=14, celldm(2)=2, celldm(3)=3, celldm(4)=.1, celldm(5)=.2, celldm(6)=.3",
            [[1, 0, 0], [0.6, 1.907878, 0], [0.6, 0.125794, 2.936695]],
        ),
    ],
)
def test_the_lattices_of_espresso(read, system, cell):
    text = f"&system {system}, celldm(1)=12 /\nATOMIC_POSITIONS angstrom\n{ROWS}"
    assert read("a.in", text).atoms.cell.array / (12 * Bohr) == pytest.approx(
        np.array(cell), abs=1e-6
    )


ZMATRIX = "O\nH 1 r\nH 1 r 2 a\n"


@pytest.mark.parametrize(
    "text",
    [
        f"$molecule\n1 2\n{ZMATRIX}\nr = 0.95\na = 104.\n$end\n",
        f"molecule water {{\n1 2\n{ZMATRIX}\nr = 0.95\na = 104.\n}}\n",
        f"charge 1\ngeometry\nzmatrix\n{ZMATRIX}variables\nr 0.95\na 104.\nend\nend\ntask scf\n",
    ],
)
def test_z_matrices(read, text):
    atoms = (found := read("a.in", text)).atoms
    assert [atoms.get_distance(0, 2), atoms.get_angle(1, 0, 2)] == pytest.approx([0.95, 104])
    assert found.charge == 1


@pytest.mark.parametrize(
    "text",
    [
        f"$molecule\n-1 3\n--\n0 3\n{ROWS}--\n-1 1\nF 3 0 0\n$end\n",
        f"molecule {{\n0 3\n{ROWS}--\n-1 1\nF 3 0 0\n}}\n",
        f"molecule {{\n-1 3\n--\n0 2\n{ROWS}--\n-1 2\nF 3 0 0\n}}\n",
    ],
)
def test_fragments(read, text):
    found = read("a.in", text)
    assert (len(found), found.charge, found.multiplicity) == (4, -1, 3)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (f"geometry units a.u.\n{ROWS}end", Bohr),
        (f'geometry "au cluster"\n{ROWS}end\nset geometry "au cluster"', 1.0),
    ],
)
def test_a_name_is_no_unit(read, text, unit):
    assert read("a.nw", text).positions[0, 2] == pytest.approx(0.125 * unit)


def test_nwchem_loads_a_file_beside_it(read, tmp_path):
    (tmp_path / "Start.xyz").write_text(f"3\n\n{ROWS}")
    assert read("a.nw", "geometry\nload Start.xyz\nend").positions[2].tolist() == [0.1, -0.8, -0.45]


def test_a_guess_comes_third(tmp_path):
    shutil.copy(FILES / "orca_neb_end.xyz", tmp_path)
    shutil.copy(FILES / "five_columns.xyz", tmp_path / "ts.xyz")
    text = (FILES / "orca_neb.inp").read_text().replace(" end", ' NEB_TS_XYZFile "ts.xyz" end')
    (tmp_path / "a.inp").write_text(text)
    heights = [read_structure(end).positions[2, 0] for end in two_ended_frames(tmp_path / "a.inp")]
    assert heights == [-1.05, 2.14, 0.3]


@pytest.mark.parametrize(
    "rows",
    [
        "O 8.0 0.0 0.0 0.125\nH 1.0 0.0 0.8 -0.45\nH 1.0 0.1 -0.8 -0.45\n",
        "O 8 0 0.0 0.0 0.125\nH 1 0 0.0 0.8 -0.45\nH 1 0 0.1 -0.8 -0.45\n",
        "O 1 0.0 0.0 0.125\nH 2 0.0 0.8 -0.45\nH 3 0.1 -0.8 -0.45\n",
        "O 0.0 0.0 0.125 -0.8\nH 0.0 0.8 -0.45 0.4\nH 0.1 -0.8 -0.45 0.4\n",
        "O 0.0 0.0 0.125 1\nH 0.0 0.8 -0.45 2\nH 0.1 -0.8 -0.45 3\n",
    ],
)
def test_other_columns_of_xyz(read, rows):
    assert read("a.xyz", f"3\n\n{rows}").positions[:, 2].tolist() == [0.125, -0.45, -0.45]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.cif", (FILES / "half_occupied.cif").read_text(), "occupancy of 0.5"),
        (
            "a.xyz",
            "3\n\nO 0 0 0 -0.8\nH 0 0.8 0.6 0.4\nH 0 -0.8 0.6 0.4",
            "first number or the second",
        ),
        ("a.xyz", "3\n\n" + ROWS.replace("125", "125 F F F"), "may fix it"),
        (
            "a.xyz",
            "3\n\n" + ROWS.replace("125", "125 0 0 0").replace("45", "45 1 1 1"),
            "may fix it",
        ),
        (
            "a.xyz",
            "3\nProperties=species:S:1:pos:R:3:fixed:L:1\n" + ROWS.replace("5\n", "5 T\n"),
            "move_mask",
        ),
        ("a.xyz", "3\n\n" + ROWS.replace("H", "HO", 1), "Ho1 and O0 are 0.99 Å apart.*holmium"),
        ("a.xyz", "3\n\n" + ROWS.replace("0.8 -0.45", "0.3 -0.1", 1), "overlap"),
        ("a.xyz", "3\n\nO 15.999 0 0 0\nH 1.008 0 .8 .6\nH 1.008 0 -.8 .6", "or the second"),
        ("a.xyz", "3\n\nO -0.8 0 0 0\nH 0.4 .8 0 .6\nH 0.4 -.8 0 .6", "or the second"),
        ("a.log", " Entering Gaussian System\0\n Charge = 1", "not a text file"),
        ("a.xyz", "2\nunits=bohr\nH 0 0 0\nH 0 0 1.4", "bohr"),
        ("a.out", "  Welcome to Q-Chem\n$molecule\n0 1\n$end", "Q-Chem output.*Give its input"),
        ("a.inp", " $CONTRL ICHARG=1 $END\n $DATA\n", "GAMESS input.*Give an XYZ file"),
        ("a.fchk", "title\nCharge I 1", "Gaussian checkpoint.*log"),
        ("a.nw", f"geometry\n{ROWS}symmetry c2v\nend", "NWChem input.*not listed"),
        ("a.nw", f"geometry\n{ROWS}", "NWChem input.*cut short"),
        ("a.in", "$molecule\nread\n$end", "Q-Chem input.*Put the atoms"),
        ("a.in", f"molecule m {{\n{ROWS}}}\nm.set_molecular_charge(1)", "Psi4 input.*Python code"),
        ("a.in", f"&system ibrav=1, a=9, nat=2 /\nATOMIC_POSITIONS angstrom\n{ROWS}", "nat is 2"),
        ("a.inp", "&FORCE_EVAL\n&SUBSYS\n", "CP2K.*cut short"),
    ],
)
def test_refusals(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


@pytest.mark.parametrize(
    ("symbols", "length"),
    [("Cr2", 1.68), ("UO", 1.70), ("CrN", 1.53), ("PdH", 1.53), ("NiH", 1.45)],
)
def test_the_shortest_bonds_of_metals_pass(read, symbols, length):
    first, second = symbols[:-1], symbols[-1].replace("2", symbols[:-1])
    assert len(read("a.xyz", f"2\n\n{first} 0 0 0\n{second} 0 0 {length}")) == 2


@pytest.mark.parametrize("kind", ["Ni", "NI", "ni", "Pd", "PD"])
def test_a_metal_hydride_is_no_force_field_type(read, kind):
    rows = f"1 {kind} 0 0 0.1 {kind}\n2 H1 0 0 1.6 H\n"
    text = f"@<TRIPOS>MOLECULE\nm\n2 0\n@<TRIPOS>ATOM\n{rows}"
    assert read("a.mol2", text).atoms.symbols[0] == kind.title()


def test_the_coordinates_of_a_restart_win_over_the_file_that_it_began_with(read, tmp_path):
    shutil.copy(FILES / "orca_neb_end.xyz", tmp_path / "start.xyz")
    topology = "&TOPOLOGY\nCOORD_FILE_NAME start.xyz\nCOORD_FILE_FORMAT XYZ\n&END\n&END SUBSYS"
    text = (FILES / "hcn_cation-1.restart").read_text().replace("&END SUBSYS", topology)
    text += "&EXT_RESTART\n RESTART_FILE_NAME \n RESTART_POS T\n&END\n"  # once it was restarted
    assert read("a.restart", text).positions[2, 0] == 8.3
    assert read("a.inp", re.sub(r"(?s)&COORD.*&END COORD", "", text)).positions[2, 0] == 2.14


def test_the_ends_of_a_band_of_cp2k():
    reactant, product = map(read_structure, two_ended_frames(FILES / "band-1.restart"))
    assert reactant.positions[1] == pytest.approx([0, 0.8, -0.45])
    assert product.positions[1] == pytest.approx([0, 0.9, -0.25])


@pytest.mark.skipif(not shutil.which("nwchem"), reason="needs NWChem")
@pytest.mark.parametrize("fixing", ["constraints; fix atom 1; end", "set geometry:actlist 2:3"])
def test_nwchem_agrees_on_what_its_input_states(read, tmp_path, fixing):
    rows = ROWS.replace("H 0.1 -0.8 -0.45", "H2 0.1 -0.8 -0.45 mass 2.014")
    text = f"charge 1\ngeometry noautoz\n{rows}end\nbasis; * library sto-3g; end\n{fixing}\n"
    given = read("a.nw", text + "scf; uhf; doublet; end\ntask scf gradient\n")
    as_root = dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    environment = os.environ | as_root | {"OMPI_MCA_btl": "self"}
    log = subprocess.check_output(["nwchem", "a.nw"], cwd=tmp_path, env=environment, text=True)
    printed = read("a.out", log)
    assert describe(printed) == describe(given)
    assert printed.atoms.get_all_distances() == pytest.approx(given.atoms.get_all_distances())


def test_a_gaussian_job_from_a_checkpoint_keeps_its_frozen_atoms(read):
    text = (FILES.with_name("cation") / "water.log").read_text()
    text = text.replace("Symbolic Z-matrix:", "Structure from the checkpoint file")
    flagged = text.replace(
        "= 2\n", "= 2\n O,-1,0.,0.,0.125\n H,0,0.,0.8,-0.45\n H,0,0.1,-0.8,-0.45\n"
    )
    table = "".join(f" ! X1    R(1,-{axis})     0.0     Frozen    !\n" for axis in "123")
    for log in (flagged, table + text):
        assert read("a.log", log).space.fixed.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "comment", ["the anion", "fixed: 1 2", "CELL(abcABC): 9.0 9.0 9.0 90 90 90"]
)
def test_a_comment_that_is_not_read_is_refused(read, comment):
    with pytest.raises(InputError, match="in the comment line is not read"):
        read("a.xyz", f"3\n{comment}\n{ROWS}")


def test_the_option_settles_a_state_in_words(read):
    assert read("a.xyz", f"3\nthe anion\n{ROWS}", charge=-1).multiplicity == 2
    assert read("a.xyz", f"3\na triplet\n{ROWS}", multiplicity=3).charge == 0


def test_a_format_outside_the_table_loses_no_state(read, tmp_path):
    molecule("H2O").write(tmp_path / "water.gen")
    assert len(read_structure(tmp_path / "water.gen")) == 3
    rows = "%BLOCK LATTICE_ABC\n9 9 9\n90 90 90\n%ENDBLOCK LATTICE_ABC\n"
    rows += f"%BLOCK POSITIONS_ABS\n{ROWS}%ENDBLOCK POSITIONS_ABS\n"
    with pytest.raises(InputError, match="mentions 'charge'.*--charge"):
        read("a.cell", f"{rows}# charge 1\n")
    assert read("a.cell", f"{rows}# charge 1\n", charge=1).charge == 1
