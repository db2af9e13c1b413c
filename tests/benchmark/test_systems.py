import csv
import hashlib
import http.server
import io
import sys
import threading
import zipfile
from contextlib import contextmanager

import pytest
from ase.build import add_adsorbate, fcc100
from ase.constraints import FixAtoms

from saddlebench.benchmark.config import load_config
from saddlebench.benchmark.systems import System, prepare_systems, select
from saddlebench.datasets.download import fetch
from saddlebench.datasets.published_sets import sella_samples
from saddlebench.datasets.samples import BUILTIN_SHEET, read_samples
from saddlebench.errors import InputError
from saddlebench.structures.reading import read_structure


def configured(surface="gfn2", **systems):
    return load_config({"name": "a", "surface": surface, "methods": ["dimer"], "systems": systems})


def read_rows(path):
    with path.open() as stream:
        return {row["system"]: row for row in csv.DictReader(stream)}


def test_xtb_python_selects_the_same_systems(data_dir, tmp_path, monkeypatch, capfd):
    pytest.importorskip("xtb")
    monkeypatch.setattr("saddlebench.engines.xtb.Calculator", None)  # tblite's
    config = configured("hf/3-21g", source="sella", max_fragments=2, bond_orders="xtb-python")
    assert prepare_systems(config, tmp_path) == "Selected 238 of 500 systems."
    expected = read_rows(data_dir / "sets/expected.csv")
    for name, row in read_rows(tmp_path / "systems.csv").items():
        assert row["selected"] == expected[name]["paper238"]
    assert capfd.readouterr().out == ""


def test_without_xtb_python_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xtb.interface", None)
    with pytest.raises(InputError, match="pip install xtb"):
        prepare_systems(configured(bond_orders="xtb-python"), tmp_path)


def test_the_papers_systems_and_their_subsets(data_dir, tmp_path):
    prepare_systems(configured(source="sella", max_fragments=2), tmp_path)
    rows, expected = read_rows(tmp_path / "systems.csv"), read_rows(data_dir / "sets/expected.csv")

    def marked(table, column):
        return {name for name, row in table.items() if row[column] == "True"}

    assert len(rows) == 500
    assert marked(rows, "selected") == marked(expected, "paper238")
    assert len(list((tmp_path / "systems").iterdir())) == 238

    systems = [
        System(sample, sample.read(), int(rows[sample.name]["n_fragments"]))
        for sample in sella_samples(data_dir / "sella_si")
    ]

    def subset(**limits):
        return {system.sample.name for system in select(systems, configured(**limits)["systems"])}

    assert subset(max_fragments=2, max_atoms=10) == marked(expected, "small24")
    assert subset(max_fragments=2, every=8) == marked(expected, "sample30")
    assert subset(min_fragments=3) == set(expected) - marked(expected, "paper238")


@pytest.mark.parametrize(
    ("limits", "hint"),
    [
        ({"names": ["keto_enl"]}, "Did you mean 'keto_enol'"),
        ({"names": ["keto_enol"], "max_atoms": 4}, "max_atoms excludes it"),
        ({"max_atoms": 2}, "exclude all 10"),
    ],
)
def test_a_subset_that_cannot_be_met_is_refused(limits, hint):
    systems = [System(sample, sample.read(), 1) for sample in read_samples(BUILTIN_SHEET)]
    with pytest.raises(InputError, match=hint):
        select(systems, configured(**limits)["systems"])


def test_a_slab_keeps_its_cell_and_fixed_atoms(tmp_path):
    slab = fcc100("Al", (2, 2, 2), vacuum=5)
    add_adsorbate(slab, "Au", 1.7, "bridge")
    slab.set_constraint(FixAtoms(range(4)))
    slab.write(tmp_path / "POSCAR")
    prepare_systems(configured("emt", source=str(tmp_path)), tmp_path / "out")
    start = read_structure(tmp_path / "out/systems/POSCAR.xyz").atoms
    assert list(start.constraints[0].index) == [0, 1, 2, 3]
    assert start.cell.array == pytest.approx(slab.cell.array)
    assert read_rows(tmp_path / "out/systems.csv")["POSCAR"]["n_fragments"] == ""
    with pytest.raises(InputError, match="System 'POSCAR'.*periodic"):
        prepare_systems(configured("hf/3-21g", source=str(tmp_path)), tmp_path / "out")


@contextmanager
def serving(content):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/set.zip"
        finally:
            server.shutdown()


@pytest.fixture
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_the_download_rule_fetches_the_set_once(no_proxy, project):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.write(project.folder / "starts/hcn.xyz", "sella_si/singlets/007.xyz")
        members.write(BUILTIN_SHEET.with_name("methoxy_shift.xyz"), "sella_si/doublets/000.xyz")
        members.writestr("sella_si/script.py", "not a structure")
    checksum = hashlib.sha256(archive.getvalue()).hexdigest()
    with serving(archive.getvalue()) as url:
        project.configure(
            methods=["dimer"], systems="sella", sella_archive={"url": url, "sha256": checksum}
        )
        project.run(target="systems.csv")
    project.run("--forcerun", "select_systems", target="systems.csv")
    rows = project.rows("systems.csv")
    assert [(row["system"], row["multiplicity"]) for row in rows] == [("S007", "1"), ("D000", "2")]


def test_a_failed_download_leaves_no_file_and_says_what_to_do(no_proxy, tmp_path):
    checksum = hashlib.sha256(b"right").hexdigest()
    with serving(b"wrong") as url, pytest.raises(InputError, match="checksum"):
        fetch(url, checksum, tmp_path / "set.zip")
    with pytest.raises(InputError, match="save it as .*set.zip.*SADDLEBENCH_DATA"):
        fetch(url, checksum, tmp_path / "set.zip")
    assert not list(tmp_path.iterdir())
