import gzip
from contextlib import suppress

import numpy as np
import pytest
from ase.build import fcc111, molecule
from ase.constraints import FixAtoms
from ase.io import write
from ase.units import Bohr
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlebench.errors import InputError
from saddlebench.files import text as text_files
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure

CLEAN = "3\nhypochlorous acid\nO 0.0 0.0 0.125\nCl 1.7 0.0 0.0\nH -0.25 0.95 0.0\n"
POSITIONS = np.array([[0.0, 0.0, 0.125], [1.7, 0.0, 0.0], [-0.25, 0.95, 0.0]])
EXTENDED = 'Properties=species:S:1:pos:R:3 charge=1 multiplicity=2 pbc="F F F"'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]
seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("structures")

    def save_and_read(content, name="start.xyz", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_structure(folder / name, **options).to_atoms()

    return save_and_read


@pytest.mark.parametrize("comment", ["hypochlorous acid", EXTENDED])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"\ufeff{text}".encode("utf-16-be"),
        lambda text: text.replace("Cl", "cl").replace("O ", "o "),
        lambda text: text.replace("Cl", "CL"),
        lambda text: text.replace("Cl", "17").replace("H ", "1 "),
        lambda text: text.replace("Cl", "Cl2").replace("H ", "H3 "),
        lambda text: text.replace(" 0.", "\t0."),
        lambda text: text + "\n  \n\n",
        lambda text: "\n" + text.rstrip(),
        lambda text: text.replace("0.125", "1.25D-01").replace("1.7", "0.17d+1"),
        lambda text: text.replace("-0.25", "\N{MINUS SIGN}0.25"),
        lambda text: text.replace(".", ","),
    ],
)
def test_xyz_as_people_save_it(read, save, comment):
    atoms = read(save(CLEAN.replace("hypochlorous acid", comment)))
    assert list(atoms.symbols) == ["O", "Cl", "H"]
    assert atoms.positions == pytest.approx(POSITIONS)
    assert atoms.info["charge"] == (1 if comment == EXTENDED else 0)


@pytest.mark.parametrize(
    ("comment", "state"),
    [
        ('the "best guess, E = -535.2 Å', (0, 1)),
        ("lattice=none it's Properties=unknown = =", (0, 1)),
        ("", (0, 1)),
        ("12", (0, 1)),
        ("Charge = -1, Multiplicity = 2", (-1, 2)),
        ("CHARGE=+1", (1, 2)),
        ("charge: 0 mult: 3.", (0, 3)),
        ("charge=-1. From a scan.", (-1, 2)),
        ("discharge=1", (0, 1)),
    ],
)
def test_free_text_comment(read, comment, state):
    info = read(CLEAN.replace("hypochlorous acid", comment)).info
    assert (info["charge"], info["multiplicity"]) == state


def test_arguments_win_over_the_file(read):
    info = read(CLEAN.replace("hypochlorous acid", EXTENDED), charge=0, multiplicity=3).info
    assert (info["charge"], info["multiplicity"]) == (0, 3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("4" + CLEAN[1:], "count on line 1 is 4, but 3 atom lines"),
        ("2" + CLEAN[1:], "count is 2, but line 5"),
        (CLEAN.replace("hypochlorous acid\n", ""), "comment line"),
        (CLEAN.split("\n", 2)[2], "number of atoms"),
        (CLEAN.replace("Cl", "Qq"), "Line 4 starts with 'Qq'"),
        (CLEAN.replace("Cl", "X"), "dummy"),
        (CLEAN.replace("1.7", "nan"), "Line 4"),
        (CLEAN.replace("1.7", "1e999"), "impossible position"),
        (CLEAN.replace("hypochlorous acid", "charge=0.5"), "whole number"),
        (CLEAN.replace("hypochlorous acid", "multiplicity=2"), "26 electrons"),
        (" \n", "empty"),
        ("", "empty"),
        (CLEAN.encode("utf-16-le"), "Save it as plain text in UTF-8"),  # no byte-order mark
        (CLEAN.encode("utf-16-be"), "Save it as plain text in UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not a text file"),
    ],
)
def test_bad_xyz_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"start.xyz.*{cause}"):
        read(content)


@pytest.mark.parametrize("name", ["H2O", "CH3CH2OH", "CO2", "C6H6"])
def test_bohr_is_recognised(name, tmp_path):
    atoms = molecule(name)
    atoms.positions /= Bohr
    write(tmp_path / "bohr.xyz", atoms)
    with pytest.raises(InputError, match="look like bohr"):
        read_structure(tmp_path / "bohr.xyz")


def test_no_start_of_the_sella_set_is_refused(data_dir):
    for folder, multiplicity in (("singlets", 1), ("doublets", 2)):
        paths = list((data_dir / "sella_si" / folder).glob("*.xyz"))
        assert {read_structure(path).multiplicity for path in paths} == {multiplicity}


def test_the_last_frame_is_used_and_named(read, caplog):
    assert read(CLEAN.replace("1.7", "1.9") + "\n" + CLEAN).positions == pytest.approx(POSITIONS)
    assert "2 frames; the last" in caplog.text


@pytest.mark.parametrize("name", ["slab.con", "POSCAR", "slab.vasp", "slab.xyz", "slab.traj"])
def test_slab_keeps_its_cell_and_fixed_atoms(read, name, tmp_path):
    slab = fcc111("Pt", (2, 2, 2), vacuum=6.0, periodic=True)
    slab.set_constraint(FixAtoms(range(4)))
    write(tmp_path / name, slab)
    content = (tmp_path / name).read_bytes()
    if not name.endswith(".traj"):
        content = (content.decode() + "\n\n").replace("\n", "\r\n").encode("utf-16")
    atoms = read(content, name)
    assert atoms.pbc.all()
    assert atoms.get_all_distances(mic=True) == pytest.approx(slab.get_all_distances(mic=True))
    assert Structure.of(atoms).space.fixed.tolist() == [True] * 4 + [False] * 4


def test_molecule_wrapped_in_an_eon_box_is_made_whole(tmp_path):
    water = molecule("H2O", cell=[25, 25, 25], pbc=True)
    wrapped = water.copy()
    wrapped.wrap()
    write(tmp_path / "pos.con", wrapped)
    atoms = read_structure(tmp_path / "pos.con").atoms
    assert not atoms.pbc.any()
    assert np.sort(atoms.get_all_distances().ravel()) == pytest.approx(
        np.sort(water.get_all_distances().ravel())
    )


def test_compressed_and_upper_case_names(read):
    assert read(gzip.compress(CLEAN.encode()), "start.xyz.gz").positions == pytest.approx(POSITIONS)
    assert read(gzip.compress(CLEAN.encode()), "a@1.xyz.gz").positions == pytest.approx(POSITIONS)
    assert read(CLEAN, "START.XYZ").positions == pytest.approx(POSITIONS)


def test_unreadable_paths(read, tmp_path, monkeypatch):
    for path, cause in ((tmp_path / "absent.xyz", "does not exist"), (tmp_path, "is a folder")):
        with pytest.raises(InputError, match=cause):
            read_structure(path)
    with pytest.raises(InputError, match="does not tell the format"):
        read("nothing to see", "start.unheard")
    with pytest.raises(InputError, match="ASE cannot read it"):
        read("nothing to see", "start.gen")
    with pytest.raises(InputError, match="VASP POSCAR.*Expected a title"):
        read("nothing to see", "POSCAR")
    monkeypatch.setattr(text_files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


@seeded
@given(
    name=st.sampled_from(["H2O", "CH3Cl", "SiH4", "CH3CH2OH", "NaCl"]),
    seed=st.integers(0, 1000),
    spell=st.sampled_from([str, str.lower, str.upper]),
    number=st.sampled_from(["{:.8f}", "{:+.8E}", "{:16.8f}"]),
    fortran=st.booleans(),
    gap=st.sampled_from([" ", "\t", "   ", "\N{NO-BREAK SPACE}"]),
    end=st.sampled_from(["\n", "\r\n", "\r", " \n"]),
    comment=st.text("abc ÅµE=\"'-.019[]{}\\", max_size=30),
    encoding=st.sampled_from(ENCODINGS),
)
def test_any_spelling_gives_the_same_structure(
    read, name, seed, spell, number, fortran, gap, end, comment, encoding
):
    atoms = molecule(name)
    atoms.rattle(0.03, seed=seed)
    lines = [str(len(atoms)), comment]
    for atom in atoms:
        cells = [number.format(x).replace("E", "D" if fortran else "E") for x in atom.position]
        lines.append(gap.join([spell(atom.symbol), *cells]))
    found = read(end.join(lines).encode(encoding))
    assert found.numbers.tolist() == atoms.numbers.tolist()
    assert found.positions == pytest.approx(atoms.positions, abs=1e-7)


@seeded
@given(
    comment=st.sampled_from(["", EXTENDED, 'Lattice="9 0 0 0 9 0 0 0 9" charge=0']),
    at=st.integers(0, 130),
    removed=st.integers(0, 6),
    inserted=st.one_of(st.binary(max_size=4), st.text(' \n"=:-.09HT', max_size=4).map(str.encode)),
)
def test_damage_gives_a_sound_structure_or_an_input_error(read, comment, at, removed, inserted):
    clean = CLEAN.replace("hypochlorous acid", comment).encode()
    with suppress(InputError):
        atoms = read(clean[:at] + inserted + clean[at + removed :])
        # Damage in one place can change at most the two atoms on either side of it.
        assert np.isfinite(atoms.positions).all()
        assert any((atoms.positions == row).all(axis=1).any() for row in POSITIONS)
