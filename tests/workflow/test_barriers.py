"""From a sample sheet of reactions to one table of barriers."""

import pytest
from keto_enol import PAIRS, write_pairs
from support import reaction_file

from saddlebench import find_saddle


def test_six_keto_enol_pairs_give_their_barriers(project):
    sheet = write_pairs(project.folder)
    project.configure(
        surface="gfn1",
        systems={"source": sheet.name},
        methods=["dlgp"],
        search={"connect": True, "separate": False},
    )
    project.run(target="barriers.csv")
    rows = {row["system"]: row for row in project.rows("barriers.csv")}
    assert list(rows) == sorted(PAIRS)
    for row in rows.values():
        assert (row["solved"], row["bonds_formed"], row["bonds_broken"]) == (
            "True",
            "O2-H3",
            "C0-H3",
        )
        there, back = float(row["barrier"]), float(row["reverse_barrier"])
        assert 1.5 < back < there < 3.5 and int(row["connect_calls"]) > 0
        assert float(row["reaction_energy"]) == pytest.approx(there - back, abs=1e-5)
    alone = find_saddle(
        project.folder / "ethanal.xyz",
        "dlgp",
        "gfn1",
        product=project.folder / "ethanal-enol.xyz",
        separate=False,
    )
    assert float(rows["ethanal"]["barrier"]) == pytest.approx(alone.descents[0].barrier, abs=1e-3)


def test_a_failed_reaction_is_a_row_with_its_reason_and_no_barrier(project):
    hcn = reaction_file("hcn_isomerisation")
    elimination = reaction_file("formaldehyde_elimination")
    (project.folder / "sheet.csv").write_text(
        f"name,file,product,form,break\nother,{elimination},,O1-H3,C0-H3\nhcn,{hcn},,0-2,N1-H2\n"
    )
    search = {"verify_minima": True, "temperature": 400}
    project.configure(systems={"source": "sheet.csv"}, methods=["dlgp"], search=search)
    assert "2 of 2 done, 1 failed" in project.run(target="barriers.csv")
    hcn, other = project.rows("barriers.csv")
    assert not (other["barrier"] or other["solved"] == "True") and other["reason"]
    assert (hcn["bonds_formed"], hcn["temperature"]) == ("C0-H2", "400.0")
    assert (
        0
        < float(hcn["free_energy_barrier"])
        < float(hcn["barrier"])
        < float(hcn["reverse_barrier"])
    )

    from saddlebench.analysis.results_folder import load_benchmark

    runs = load_benchmark(project.results).runs.set_index("system")
    assert runs.converged.to_dict() == {"hcn": True, "other": False}
