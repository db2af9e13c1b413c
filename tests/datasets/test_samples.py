import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlebench.datasets.samples import BUILTIN_SHEET, Sample, read_samples
from saddlebench.errors import InputError
from saddlebench.files.writing import write_csv

CLEAN = (
    "name,file,charge,multiplicity,reference_energy\n000,in/a.xyz,-1,2,-2510.143\nNA,in/é.xyz,,,\n"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheet")
    (folder / "in").mkdir()
    for name in ("a.xyz", "é.xyz"):
        shutil.copy(BUILTIN_SHEET.with_name("hcn_isomerisation.xyz"), folder / "in" / name)
    return folder


def read(folder, content):
    (folder / "sheet.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_samples(folder / "sheet.csv")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace("0.1", "0,1"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "My systems, June,,,\n,,,,\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
        CLEAN.replace("name", " NAME ").replace("reference_energy", "Reference Energy"),
        CLEAN.replace("reference_energy", "reference energy (eV)"),
        CLEAN.replace("in/", "in\\").replace("-", "\N{MINUS SIGN}").replace(",2,", ",2.0,"),
        CLEAN.replace("\n", ",notes\n"),
        CLEAN.replace("name,file,charge,multiplicity", "System,File name,Total charge,Mult."),
        CLEAN.replace("charge,multiplicity", "net-charge (e),Spin multiplicity (2S+1)"),
    ],
)
def test_a_sheet_as_spreadsheets_save_it(folder, content):
    assert read(folder, content) == [
        Sample("000", folder / "in/a.xyz", -1, 2, -2510.143),
        Sample("NA", folder / "in/é.xyz"),
    ]


@pytest.mark.parametrize("header", ["product", "product_file", "Product file", "products"])
def test_the_spellings_of_the_product(folder, header, caplog):
    (sample,) = read(folder, f"name,reactant,{header}\na,in/a.xyz,in/é.xyz\n")
    assert (sample.path.name, sample.product.name, caplog.text) == ("a.xyz", "é.xyz", "")


def test_every_ignored_column_is_named(folder, caplog):
    (sample,) = read(folder, "name,file,Product,end file,Solvent\na,in/a.xyz,HNC,in/é.xyz,water\n")
    assert sample.product.name == "é.xyz"
    assert "ignored: 'Product', 'Solvent'." in caplog.text
    with pytest.raises(InputError, match="Did you mean 'product'"):
        read(folder, "name,file,prodcut\na,in/a.xyz,in/é.xyz\n")


def test_the_sheets_charge_and_multiplicity_win_over_the_files(folder):
    given_in_sheet, left_to_file = (sample.read() for sample in read(folder, CLEAN))
    assert (given_in_sheet.charge, given_in_sheet.multiplicity) == (-1, 2)
    assert (left_to_file.charge, left_to_file.multiplicity) == (0, 1)


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ("NA,", "000,", "row 3, column 'name': '000' is already the name of row 2"),
        ("a.xyz", "b.xyz", "row 2, column 'file': there is no file 'in/b.xyz'"),
        (",-1,", ",0.5,", "row 2, column 'charge': '0.5' is not a whole number"),
        (",-1,2,", ",0,2,", "System '000'"),
        ("multiplicity", "multiplicty", "Did you mean 'multiplicity'"),
        ("multiplicity", "spin", "Did you mean 'multiplicity'"),
        ("reference_energy", "reference energy (hartree)", "Did you mean 'reference_energy'"),
        ("file", "where", "no column 'file'"),
        *[
            ("NA", name, "only letters")
            for name in ("a b", "a'b", "$(x)", "../x", "<b>", "=1", "..")
        ],
    ],
)
def test_a_mistake_in_a_sheet_is_named(folder, old, new, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        for sample in read(folder, CLEAN.replace(old, new)):
            sample.read()


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text(min_size=1, max_size=8))
def test_any_name_is_kept_as_one_folder_or_refused(folder, name):
    write_csv(folder / "sheet.csv", [{"name": name, "file": "in/a.xyz"}])
    try:
        (sample,) = read_samples(folder / "sheet.csv")
    except InputError:
        return
    assert (folder / sample.name).resolve().parent == folder.resolve()
    assert sample.name == name.strip() or not name.isascii()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 5),
    st.binary(max_size=4) | st.sampled_from([b'"', b";", b"\n", b"~"]),
)
def test_a_damaged_sheet_is_read_or_raises_the_input_error(folder, at, cut, inserted):
    content = CLEAN.encode()
    try:
        samples = read(folder, content[:at] + inserted + content[at + cut :])
    except InputError:
        return
    assert samples and all(sample.path.is_file() for sample in samples)


def test_a_folder_gives_its_structures_and_names_a_clash(tmp_path):
    for name in ("b.XYZ", "TS guess (1).xyz", "POSCAR", "notes.txt", "._b.xyz"):
        (tmp_path / name).touch()
    assert [sample.name for sample in read_samples(tmp_path)] == ["POSCAR", "TS_guess_1", "b"]
    (tmp_path / "B.con").touch()
    with pytest.raises(InputError, match="B.con and .*b.XYZ"):
        read_samples(tmp_path)


@pytest.mark.parametrize("sample", read_samples(BUILTIN_SHEET), ids=lambda sample: sample.name)
def test_a_built_in_start_is_rough_but_near_its_reference_energy(sample):
    from support import open_engine

    atoms = sample.read()
    energy, gradient = open_engine("hf/3-21g", atoms).evaluate(atoms.positions)
    assert 0.01 < abs(energy - sample.reference_energy) < 0.5
    assert (gradient**2).sum() ** 0.5 > 1
