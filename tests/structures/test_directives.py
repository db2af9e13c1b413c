"""A directive that sets a state, a constraint or a mass is read or refused."""

import os
import shutil
import subprocess

import pytest
from ase.build import add_adsorbate, fcc111

from saddlebench import InputError
from saddlebench.structures.description import describe
from saddlebench.structures.reading import read_structure

ROWS = "O 0.0 0.0 0.125\nH 0.0 0.8 -0.45\nH 0.1 -0.8 -0.45\n"
WATER = f"geometry noautoz\n{ROWS}end\nbasis; * library sto-3g; end\n"
TWO_SETS = "constraints; fix atom 1; end\nconstraints other; fix atom 2; end\n"
DIRECTIVES = [
    (TWO_SETS, 0, 1, [0]),
    (f"{TWO_SETS}set constraints other", 0, 1, [1]),
    ("constraints other; fix atom 2; end\nset constraints other\nunset constraints", 0, 1, []),
    ("constraints; fix atom 1; end\nconstraints; clear; fix atom 3; end", 0, 1, [2]),
    ("scf; triplet; end\nunset scf:*", 0, 1, []),
    ("set scf:nopen integer 2", 0, 3, []),
    ("charge 2\nunset charge", 0, 1, []),
    ("set charge 2.0", 2, 1, []),
]


@pytest.fixture
def read(tmp_path):
    def save_and_read(name, text, **options):
        (tmp_path / name).write_text(text)
        return read_structure(tmp_path / name, **options)

    return save_and_read


def stated(structure):
    return structure.charge, structure.multiplicity, structure.space.fixed.nonzero()[0].tolist()


@pytest.mark.parametrize(("lines", "charge", "multiplicity", "fixed"), DIRECTIVES)
def test_nwchems_database(read, tmp_path, lines, charge, multiplicity, fixed):
    given = read("a.nw", f"{WATER}{lines}\ntask scf gradient\n")
    assert stated(given) == (charge, multiplicity, fixed)
    if not shutil.which("nwchem"):
        return
    as_root = dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    environment = os.environ | as_root | {"OMPI_MCA_btl": "self"}
    log = subprocess.check_output(["nwchem", "a.nw"], cwd=tmp_path, env=environment, text=True)
    assert stated(read("a.out", log)) == stated(given)


def test_nwchems_cartesian_crystal(read):
    text = "geometry\nsystem crystal {}\nlattice_vectors\n6 0 0\n0 6 0\n0 0 6\nend\n" + ROWS + "end"
    assert read("a.nw", text.format("cartesian")).positions[1] == pytest.approx([0, 0.8, -0.45])
    assert read("a.nw", text.format("")).positions[1] == pytest.approx([0, 4.8, -2.7])
    with pytest.raises(InputError, match="other units"):
        read("a.nw", text.format("units bohr"))


@pytest.mark.parametrize(
    ("first", "second", "state"),
    [("", "", (0, 3)), ("0 2", "", (0, 3)), ("-1 1", "", (-1, 2)), ("0 1\n--", "", (0, 1))],
)
def test_psi4s_unstated_fragments(read, first, second, state):
    text = f"molecule {{\n{first}\nO 0 0 0\nH 0 0 1\n--\n{second}\nF 2.5 0 0\n}}\n"
    assert stated(read("a.dat", text))[:2] == state


GAUSSIAN = (
    f"# hf/3-21g freq\n\nwater\n\n0 1\n{ROWS}\n--Link1--\n# hf/3-21g geom=check {{}}\n\nnext\n\n"
)
QCHEM = f"$molecule\n0 1\n{ROWS}$end\n@@@\n$molecule\n{{}}read\n$end\n"
ORCA = f"! HF\n* xyz 0 1\n{ROWS}*\n$new_job\n! HF\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.nw", f"{WATER}freq\nmass 2 2.014\nend\ntask scf freq", "masses outside"),
        ("a.nw", f"restart old\n{WATER}task scf", "earlier job"),
        ("a.dat", f"molecule {{\n{ROWS}}}\nset socc [2]", "occupations"),
        ("a.gjf", GAUSSIAN.format("") + "1 2\n\n", "earlier one's result"),
        ("a.gjf", GAUSSIAN.format("opt=modredundant") + "0 1\n\nB 1 2 F\n", "earlier one's result"),
        ("a.in", QCHEM.format("0 3\n"), "earlier one's result"),
        ("a.in", QCHEM.format("") + "$opt\nFIXED\n1 XYZ\nENDFIXED\n$end", "earlier one's result"),
        ("a.inp", f"{ORCA}* xyzfile 1 2\n", "earlier one's result"),
    ],
)
def test_what_is_not_read_is_refused(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gjf", GAUSSIAN.format("") + "0 1\n\n"),
        ("a.in", QCHEM.format("")),
        ("a.inp", f"{ORCA}* xyzfile 0 1\n"),
    ],
)
def test_a_later_job_that_changes_nothing_is_no_obstacle(read, name, text):
    assert describe(read(name, text)).startswith("H2O, charge 0")


@pytest.mark.parametrize(
    ("incar", "in_potcar", "mass"),
    [
        ("ENCUT = 300", 3.016, 3.016),
        ("POMASS = 195.08 \\\n  2.014", 3.016, 2.014),
        ("POMASS = 1*195.08 1*2.014", 1.0, 2.014),
        ("POMASS = 195.08 1.0", 2.014, 1.008),
        ("POMASS = 2.014", 1.0, None),
        ("NUPDOWN = two", 1.0, None),
    ],
)
def test_vasps_masses(tmp_path, incar, in_potcar, mass):
    slab = fcc111("Pt", (2, 2, 1), vacuum=6, periodic=True)
    add_adsorbate(slab, "H", 1.0, "fcc")
    slab.write(tmp_path / "POSCAR")
    (tmp_path / "INCAR").write_text(f"{incar}\n")
    potential = " TITEL = PAW {} 2001\n POMASS = {}; ZVAL = 1.0\n"
    (tmp_path / "POTCAR").write_text(
        potential.format("Pt", 195.08) + potential.format("H", in_potcar)
    )
    if mass is None:
        with pytest.raises(InputError, match="in the INCAR beside it has"):
            read_structure(tmp_path / "POSCAR")
    else:
        assert read_structure(tmp_path / "POSCAR").atoms.get_masses()[-1] == pytest.approx(mass)
