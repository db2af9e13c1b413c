"""From a sheet of steps to the page of their mechanism."""

import math
import re
import signal

import pytest
from ase import units
from support import IN_CHILD

from saddlebench.kinetics.mechanism import Span, State

SHEET = """name,smiles
addition,C=O.F>>OCF
elimination,OCF>>O=CF.[H][H]
decay,O=CF>>[C-]#[O+].F
failure,C=O>>[C-]#[O+].[H][H]
"""
MECHANISM = {
    "routes": {"<b>back</b>": ["-elimination", "-addition"], "broken": ["failure"]},
    "cycles": {"by HF": ["addition", "elimination", "decay"]},
}


def configure(project, sheet=SHEET, **keys):
    (project.folder / "sheet.csv").write_text(sheet)
    project.configure(**{"systems": {"source": "sheet.csv"}, "mechanism": MECHANISM} | keys)


def test_the_span_has_the_cycles_free_energy_where_the_saddle_comes_first():
    """Kozuch and Shaik's rule, and the steady state of the same two steps."""
    states = [State(g, "", [None] * (n % 2 == 0)) for n, g in enumerate([0, 0.9, -0.3, 0.4, -0.1])]
    span, heat = Span.of(states, 300), units.kB * 300
    assert (span.energy, span.intermediate, span.saddle) == (pytest.approx(1.1), *states[2:0:-1])
    k1, k_1, k2, k_2 = (6.251e12 * math.exp(-one / heat) for one in (0.9, 1.2, 0.7, 0.5))
    steady = (k1 * k2 - k_1 * k_2) / (k1 + k_1 + k2 + k_2)
    assert span.turnover_frequency == pytest.approx(steady, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"single_point": "ccsd(t)/cc-pvxz"}, "cc-pvxz"),
        ({"sheet": SHEET.replace("C=O.F>>", "C=O>>")}, "'addition': The reaction is not balanced"),
        (
            {"mechanism": {"routes": {"r": ["addition", "decay"]}}},
            "routes.r: the step decay starts",
        ),
        ({"mechanism": {"cycles": {"c": ["addition", "elimination"]}}}, "cycles.c: its steps give"),
    ],
)
def test_a_fault_is_refused_by_name_before_any_call(project, keys, cause):
    configure(project, **keys)
    assert project.start("run", "--cores", "1").wait(300) != 0 and cause in project.output
    assert not (project.results / "checkpoints").exists()


def test_a_killed_mechanism_resumes_to_its_page(project, browser):
    log = project.folder / "calls"
    configure(project, surface=IN_CHILD, surface_options={"log": str(log)})
    snakemake = project.start("run", "--cores", "2")
    project.wait_for(lambda: list(project.results.glob("runs/*/*/0/checkpoints/irc-*")), snakemake)
    snakemake.send_signal(signal.SIGINT)
    assert snakemake.wait(120) != 0 and not (project.results / "mechanism.html").exists()
    project.command("run", "--cores", "2")
    calls = log.read_text().splitlines()
    assert len(calls) - len(set(calls)) <= 2  # one may have been under way on each core
    first = {row["name"]: row for row in project.rows("reactions.csv")}
    assert first["decay"]["smiles"] == "O=CF>>[C-]#[O+].F"
    changes = {name: float(row["ΔG (kcal/mol)"]) for name, row in first.items()}
    assert 2 * changes["failure"] == pytest.approx(sum(changes.values()), abs=0.03)

    # A single point repeats no call, and a step that it fails for is on the page.
    (project.folder / "fussy.py").write_text(
        "from tblite.ase import TBLite\n"
        "class Fussy(TBLite):\n"
        "    gets_state = True\n"
        "    def calculate(self, atoms, *rest):\n"
        "        if str(atoms.symbols) == 'COH2' and atoms.get_distance(2, 3) < 1.6:\n"
        "            raise RuntimeError('no such luck')\n"
        "        super().calculate(atoms, *rest)\n"
        "def make():\n"
        "    return Fussy(verbosity=0)\n"
    )
    options = {"surface": IN_CHILD, "surface_options": {"log": str(log)}, "units": "kJ/mol"}
    configure(project, single_point="fussy.py:make", **options)
    project.command("run", "--cores", "2")
    assert log.read_text().splitlines() == calls
    rows = {row["system"]: row for row in project.rows("barriers.csv")}
    assert (rows["failure"]["outcome"], rows["failure"]["separated_barrier"]) == ("incomplete", "")
    barrier = float(rows["addition"]["separated_barrier"])
    assert abs(barrier * 23.0605 - float(first["addition"]["ΔE‡ (kcal/mol)"])) > 1

    for width in (400, 1400):
        browser.set_window_size(width, 900)
        browser.get((project.results / "mechanism.html").as_uri())
        facts = "const d = document.documentElement; return [d.scrollWidth - d.clientWidth, "
        facts += "[...document.images].map(i => i.naturalWidth > 1000), document.body.innerText]"
        overflow, pictures, text = browser.execute_script(facts)
        assert (overflow, pictures) == (0, [True, True])
    assert "Route: <b>back</b>" in text and "the step failure has no free energies" in text
    assert re.search("The step failure has failed: .*no such luck", text)
    assert re.search(r"energetic span is [\d.]+ kJ/mol", text) and f"{barrier * 96.485:.1f}" in text
