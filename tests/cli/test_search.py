import csv
import json

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read, write
from support import command, reaction, reaction_file, stationary

from saddlebench.cli.main import main
from saddlebench.errors import InputError
from saddlebench.methods.registry import PEERS, method_names
from saddlebench.reactions.aim import direction_from_bonds, named_bonds, read_direction
from saddlebench.structures.structure import Structure

HCN = reaction_file("hcn_isomerisation")


@pytest.fixture
def search(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, start=HCN):
        code = main(["search", *map(str, (start, "--surface", "gfn1", *arguments))])
        return code, *capsys.readouterr()

    return run


def rows(path):
    with path.open() as table:
        return list(csv.DictReader(table))


def test_summary_and_files_of_a_saddle(search, tmp_path):
    code, printed, _ = search("--verify")
    out = tmp_path / "hcn_isomerisation-dlgp"
    (row,) = rows(out / "run.csv")
    assert (code, row["status"], row["negative_modes"]) == (0, "converged", "1")
    assert printed.count("\nstep ") == len(rows(out / "trace.csv"))
    for fact in (
        "verified first order",
        "N1-H2",
        f"{float(row['energy_saddle']):.5f} eV",
        out.name,
    ):
        assert fact in printed
    saddle, frames = read(out / "saddle.xyz"), read(out / "mode.xyz", ":")
    swings = np.array([(frame.positions - saddle.positions).ravel() for frame in frames])
    along = swings @ saddle.arrays["mode"].ravel()
    assert np.abs(along) == pytest.approx(np.linalg.norm(swings, axis=1), abs=1e-6)
    assert along.max() == pytest.approx(-along.min()) and along.max() > 0.2
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_connect_finds_both_isomers_with_its_calls_apart(search, tmp_path):
    line = ("--method", "otgpd", "--form", "N1-H2", "--break", "0-2", "--json")
    plain = json.loads(search(*line, "--out", "plain")[1])
    record = json.loads(search(*line, "--connect", "--out", "out")[1])
    assert record["pes_calls"] == plain["pes_calls"]
    hnc = molecule("HCN")
    hnc.numbers = [7, 6, 1]
    for side, isomer in zip(record["connect"], (molecule("HCN"), hnc), strict=True):
        assert side["converged"] and side["calls"] > 0
        expected = record["energy_saddle"] - stationary(isomer)[1]
        assert side["barrier"] == pytest.approx(expected, abs=1e-3)
    path = [frame.get_potential_energy() for frame in read(tmp_path / "out/path.xyz", ":")]
    assert max(path) == pytest.approx(record["energy_saddle"])
    assert [row["side"] for row in rows(tmp_path / "out/connect.csv")] == ["reverse", "forward"]

    search(*line, "--out", "out", "--max-calls", 2, "--connect")
    assert not (tmp_path / "out/connect.csv").exists()


def test_a_failed_search_exits_1_with_the_record_alone_on_stdout(tmp_path):
    arguments = ("--method", "dimer", "--surface", "gfnff", "--max-calls", 5, "--json")
    pytest.importorskip("xtb", reason="GFN-FF, whose library prints, is an extra")
    result = command("search", HCN, *arguments, cwd=tmp_path)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (1, "max_calls")
    assert [path.name for path in tmp_path.iterdir()] == ["hcn_isomerisation-dimer"]


def test_fragments_are_reported_and_an_odd_name_stays_text(search, tmp_path):
    far = molecule("H2")
    far.translate((8, 0, 0))
    start = tmp_path / "=a $x^{$ <b>.xyz"
    write(start, reaction("ammonia_inversion") + far)
    _, printed, _ = search("--method", "dimer", "--max-calls", 30, "--out", "out", start=start)
    assert "2 separate fragments: H3N + H2" in printed
    assert rows(tmp_path / "out/run.csv")[0]["system"] == "'=a $x^{$ <b>"
    assert (tmp_path / "out/convergence.png").exists()


def test_parameters_reach_the_method(search, tmp_path):
    settings = ("--parameter", "emd_trust=False", "--parameter", "noise=1e-6", "--max-calls", 1)
    search("--method", "otgpd", *settings, "--out", "out")
    used = json.loads((tmp_path / "out/settings.json").read_text())["parameters"]
    assert (used["emd_trust"], used["noise"]) == (False, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--method", "otgdp"), "Did you mean 'otgpd'"),
        (("--surface", "gfn3"), "Unknown surface"),
        (("--multiplicity", 2), "14 electrons"),
        (("--fmax", -1), "fmax"),
        (("--parameter", "nonsense"), "KEY=VALUE"),
        (("--parameter", "seperation=1"), "Did you mean 'separation'"),
        (("--form", "H1-C0"), "atom 1 is N, not H"),
        (("--form", "1-3"), "the last is 2"),
        (("--form", "0-2", "--break", "2-0"), "both form and break"),
        (("--form", "0-2", "--direction", "x.txt"), "either"),
        (("--direction", HCN), "no `mode` columns"),
        (("--out", HCN), "Cannot write"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_no_files(search, arguments, cause, tmp_path):
    code, _, complaint = search("--method", "dimer", *arguments)
    assert code == 2
    assert cause in complaint and complaint.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_bonds_aim_the_direction():
    atoms = reaction("keto_enol")
    moved = atoms.copy()
    bonds = (named_bonds(Structure.of(atoms), [text]) for text in ("o2-H3", "0-3 1,2"))
    moved.positions += 1e-5 * direction_from_bonds(Structure.of(atoms), *bonds)
    rates = (moved.get_all_distances() - atoms.get_all_distances()) / 1e-5
    assert [rates[2, 3], rates[0, 3], rates[1, 2]] == pytest.approx([-1, 1, 1], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    ["0.5 0 -1\n0 1D-1 0\n", "# mode\r\n0.5,0,-1\r\n\r\n0, 0.1, 0", "0,5;0;-1\n0;0,1;0\n;;\n"],
)
def test_direction_files(text, tmp_path):
    (tmp_path / "direction.dat").write_bytes(text.encode("utf-16"))
    assert read_direction(tmp_path / "direction.dat", 2).tolist() == [[0.5, 0, -1], [0, 0.1, 0]]
    with pytest.raises(InputError, match="for 2 atoms, not for 3"):
        read_direction(tmp_path / "direction.dat", 3)


def test_methods_lists_each_with_its_parameters(capsys):
    assert main(["methods"]) == 0
    listed = capsys.readouterr().out.split("\n\n")[0]
    assert [line.split()[0] for line in listed.splitlines()] == [*method_names(), *PEERS]
    assert "unusable" not in listed
    assert main(["methods", "otgpd"]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "separation=" in line)
    assert "0.01" in line and "Å" in line
