import re
import shutil
import subprocess

import pytest

from saddlebench.analysis.appearance import looks_for
from saddlebench.analysis.figures.structures import water_distances
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.benchmark.runs import planned_runs
from saddlebench.cli.main import main
from saddlebench.methods.registry import method_names

AWKWARD = ["$x_^$ & 5%", "<b>bold", "=1+1", "_under", '[a] "b"', "NA", "007", "plain"]
TWELVE = [*AWKWARD, "a_method_with_a_rather_long_name", "dimer", "sella-xtb", "dlgp"]


@pytest.fixture(scope="module")
def results(simulate, tmp_path_factory):
    """Twelve methods, most with awkward names, of a benchmark that is not finished."""
    folder = simulate(tmp_path_factory.mktemp("twelve"), TWELVE, 4, files=True, planned=50)
    assert main(["report", str(folder), "--models", "none"]) == 0
    return folder


@pytest.fixture
def page(browser, results):
    browser.get((results / "report.html").as_uri())
    return browser


def shown_column(page, heading):
    return page.execute_script(
        """const table = document.getElementById("runs");
        const index = [...table.rows[0].cells].findIndex((c) => c.textContent === arguments[0]);
        return [...table.tBodies[0].rows].filter((row) => row.offsetHeight)
          .map((row) => row.cells[index].textContent);""",
        heading,
    )


def test_the_run_table_sorts_and_filters(page, results):
    runs = load_benchmark(results).runs
    n_failed = (~runs.converged).sum()
    assert shown_column(page, "Status")[: n_failed + 1] == ["max_calls"] * n_failed + ["converged"]
    for descending in (False, True):
        page.find_element("xpath", "//*[@id='runs']//button[text()='Calls']").click()
        calls = [int(cell) for cell in shown_column(page, "Calls")]
        assert calls == sorted(runs.pes_calls, reverse=descending)
    page.find_element("id", "failures").click()
    assert shown_column(page, "Status") == ["max_calls"] * n_failed
    page.find_element("id", "failures").click()
    page.find_element("id", "filter").send_keys("<B>")
    assert shown_column(page, "Method") == ["<b>bold"] * 4


@pytest.mark.parametrize("width", [400, 830, 1400])
def test_the_page_fits_its_window_and_needs_no_other_file(page, width):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page.refresh()
    overflowing = page.execute_async_script(
        """document.querySelectorAll("details").forEach((details) => (details.open = true));
        const boxes = () => [...document.querySelectorAll("html, body *")].filter(
          (box) => box.clientWidth && box.scrollWidth > box.clientWidth + 1);
        setTimeout(() => arguments[0](boxes().map((box) => box.outerHTML.slice(0, 80))), 300);"""
    )
    assert overflowing == []
    shown = page.find_element("css selector", "#summary .scroll").text
    assert all(heading in " ".join(shown.split()) for heading in ("Converged", "Fewest calls"))
    assert (
        page.execute_script("return [...document.images].filter(i => i.naturalWidth).length") == 10
    )
    assert not re.search(r'(src|href)="(?!data:|#)', page.page_source)
    assert not page.get_log("browser")


def test_every_figure_comes_as_png_pdf_and_csv(results):
    names = "profiles calls price reliability fragments agreement"
    names += " trace variance structures distances"
    expected = {f"{name}.{suffix}" for name in names.split() for suffix in ("png", "pdf", "csv")}
    assert {file.name for file in (results / "figures").iterdir()} == expected | {"index.json"}


def test_each_figure_says_what_it_stands_for_in_the_paper(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    assert re.search("paper’s Figure 5 and Figure 7D–E.</em> <code>structures.csv", page)


@pytest.mark.parametrize("chosen", [{}, {"plain": "#0072b2", "NA": "#882255"}])
def test_no_two_methods_share_a_colour(chosen):
    methods = [*TWELVE, *(f"method{number}" for number in range(30))]
    looks = looks_for(methods, chosen)
    assert len({look.colour for look in looks.values()}) == len(methods)
    assert all(looks[method].colour == colour.upper() for method, colour in chosen.items())


def test_a_users_method_never_takes_the_colour_of_a_built_in_one():
    built_in = {look.colour for look in looks_for(method_names(), {}).values()}
    assert not built_in & {look.colour for look in looks_for(AWKWARD, {}).values()}


def test_names_stay_text(results):
    assert "<b>" not in (results / "report.html").read_text(encoding="utf-8")
    assert "\n'=1+1," in (results / "tables/summary.csv").read_text()
    latex = (results / "tables/summary.tex").read_text()
    assert r"\$x\_\textasciicircum{}\$ \& 5\% & " in latex and "\n{[}a]" in latex


def test_a_partial_benchmark_says_so_in_every_table(results):
    files = [
        *results.glob("tables/summary.*"),
        results / "figures/calls.csv",
        results / "report.html",
    ]
    for file in files:
        assert "48 of 50 runs have finished" in file.read_text(encoding="utf-8"), file


def test_figures_show_names_as_they_are_and_say_that_they_are_partial(results):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    for name in ("profiles", "calls"):
        command = ["pdftotext", results / f"figures/{name}.pdf", "-"]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert all(words in text for words in [*AWKWARD, "48 of 50 runs"])


def test_one_method_that_never_converged_still_has_a_report(tmp_path):
    (tmp_path / "mine.csv").write_text("system,method,status,pes_calls,wall_s\nx,a,timeout,,\n")
    assert main(["report", str(tmp_path / "mine.csv"), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "0 of 1" in page and "No run converged." in page and "Not fitted" in page


def test_swapping_hydrogens_changes_only_the_log_ratio():
    same, swapped = (rows.reset_index() for _, rows in water_distances().groupby("swapped"))
    assert list(swapped.emd) == pytest.approx(list((same.bond_length - 1.3) / 2))
    assert list(same.emd) == pytest.approx(list(swapped.emd))
    assert (swapped.log_ratio > same.log_ratio + 0.3).all()


def test_a_running_benchmark_is_read_from_its_current_searches(tmp_path, simulate):
    simulate(tmp_path, "a", 3)
    header, *rows = (tmp_path / "runs.csv").read_text().splitlines()
    for name in ("methods/a.json", "systems/000.xyz", "systems/001.xyz"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for run, row in zip(planned_runs(tmp_path)[:2], rows, strict=False):
        run.stamp()
        run.record_file.write_text(f"{header}\n{row}\n")
    (tmp_path / "systems/001.xyz").write_text("another start")
    benchmark = load_benchmark(tmp_path)
    assert list(benchmark.runs.system) == ["000"]
    assert "1 of 3" in benchmark.progress_note
