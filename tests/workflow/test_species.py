"""The jobs of a sample sheet share each species."""

import json
from collections import Counter

import pytest
from ase.build import molecule
from support import IN_CHILD


def test_six_reactions_of_one_reactant_compute_it_once(project):
    """Formaldehyde adds six molecules. Only by itself does a call have its four atoms."""
    adducts = {
        "h2": "[H][H]>>CO",
        "hf": "F>>OCF",
        "hcl": "Cl>>OCCl",
        "water": "O>>OCO",
        "h2s": "S>>OCS",
        "hbr": "Br>>OCBr",
    }
    rows = [f"{name},C=O.{rest}" for name, rest in adducts.items()]
    (project.folder / "sheet.csv").write_text("\n".join(["name,smiles", *rows]))
    log = project.folder / "calls"
    project.configure(
        surface=IN_CHILD,
        surface_options={"log": str(log)},
        systems={"source": "sheet.csv"},
        methods=["dlgp"],
        search={"connect": True},
    )
    project.command("run", "results/test/barriers.csv", "--cores", "2")
    rows = project.rows("barriers.csv")
    assert [row["solved"] for row in rows] == ["True"] * 6
    sizes = Counter(len(json.loads(call)) for call in log.read_text().splitlines())
    purposes = ["pes", "verify", "connect", "minima_verify", "separated"]
    assert sum(int(row[f"{one}_calls"]) for row in rows for one in purposes) == sizes.total()

    (project.folder / "sheet.csv").write_text(
        (project.folder / "sheet.csv").read_text() + "\nalone,C=O"
    )
    before = log.read_text()
    project.command("run", "results/test/minima.csv", "--cores", "2")
    (alone,) = project.rows("minima.csv")
    assert log.read_text() == before and (alone["solved"], alone["pes_calls"]) == ("True", "0")

    from saddlebench import minimize

    once = minimize(smiles="C=O", surface="gfn1")
    assert float(alone["energy"]) == pytest.approx(once.energy, abs=1e-4)
    assert sizes[4] < 2 * (once.pes_calls + once.verify_calls)


def test_a_sheet_of_molecules_gives_their_table_and_no_report(project):
    molecule("H2O").write(project.folder / "water.xyz")
    sheet = "Name,Molecule,SMILES,Lowest conformer\nwater,water.xyz,,no\nchloride,,[Cl-],\n"
    (project.folder / "sheet.csv").write_text(sheet)
    project.configure(systems={"source": "sheet.csv"}, methods=["dlgp"])
    project.command("run", "--cores", "1")
    chloride, water = project.rows("minima.csv")
    assert (chloride["charge"], water["formula"], water["hessian"]) == ("-1", "H2O", "full")
    assert float(water["energy"]) == pytest.approx(-137.9765, abs=1e-3)  # as xtb has it
    assert not (project.results / "report.html").exists()
