import re

import pytest
from pandas.testing import assert_frame_equal

from saddlebench.analysis.readers import read_runs, read_trace
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.cli.main import main
from saddlebench.errors import InputError

HEADER = "system,method,seed,status,success,verdict,pes_calls,wall_s,energy_saddle"
CLEAN = f"""{HEADER}
000,é,0,converged,True,first_order,12,1.5,-10.25
NA,é,0,not_a_saddle,False,wrong_index,20,2.5,-9.5
002,é,0,not_a_saddle,False,,30,3.5,-9.5
003,é,0,surface_error,False,,,,
"""


def test_success_is_the_papers_and_names_stay_text(tmp_path):
    (tmp_path / "runs.csv").write_text(CLEAN, encoding="utf-8")
    runs = read_runs([tmp_path / "runs.csv"])
    assert list(runs.system) == ["000", "NA", "002", "003"]
    assert list(runs.converged) == [True, True, False, False]


def test_bonds_that_one_method_was_given_do_not_change_the_score_of_another(tmp_path):
    rows = "a,aimed,0,converged,True,,3,1,-1,other_reaction\n"
    rows += "a,free,0,converged,True,,3,1,-1,fell_apart"
    (tmp_path / "runs.csv").write_text(f"{HEADER},outcome\n{rows}\n")
    assert list(read_runs([tmp_path / "runs.csv"]).converged) == [False, True]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("My runs\n\n" + CLEAN.replace(HEADER, HEADER.upper()) + ",,,\n").encode("utf-8-sig"),
        CLEAN.replace("True", "TRUE").replace("converged", "Converged").encode(),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, saved):
    (tmp_path / "clean.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "saved.csv").write_bytes(saved)
    assert_frame_equal(read_runs([tmp_path / "saved.csv"]), read_runs([tmp_path / "clean.csv"]))


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("b,m,0,converged,True,,many,1,-1", "pes_calls"),
        ("b,m,0,converged,True,,2.5,1,-1", "pes_calls"),
        ("b,m,0,converged,True,,,1,-1", "pes_calls"),
        ("b,m,0,converged,True,,3,-1,-1", "wall_s"),
        ("b,m,0,converged,True,,3,0,-1", "wall_s"),
        ("b,m,0,converged,True,,3,1", "energy_saddle"),
        ("b,m,0,converged,True,,3,1,inf", "energy_saddle"),
        ("b,m,0,convergd,True,,3,1,-1", "status"),
        ("b,m,0,timeout,True,,3,1,-1", "success"),
        ("b,m,0,converged,True,good,3,1,-1", "verdict"),
        ("b,m,,converged,True,,3,1,-1", "seed"),
        ("b,,0,converged,True,,3,1,-1", "method"),
        ("a,m,0,converged,True,,3,1,-1", "system"),
        ("c,m,0,converged,True,,3,1,-1", "system"),
    ],
)
def test_an_error_names_file_row_and_column(tmp_path, row, column):
    (tmp_path / "systems.csv").write_text("system\na\nb\n")
    (tmp_path / "runs.csv").write_text(f"{HEADER}\na,m,0,converged,True,,3,1,-1\n{row}\n")
    with pytest.raises(InputError, match=re.escape(f"runs.csv, row 3, column '{column}'")):
        load_benchmark(tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("system,method,status,wall_s\na,m,converged,1\n", "no column 'pes_calls'"),
        (HEADER, "no finished run"),
        (f"format,{HEADER}\n2,a,m,0,converged,True,,3,1,-1", "Update saddlebench"),
    ],
)
def test_the_command_refuses_in_one_line(tmp_path, capsys, content, cause):
    (tmp_path / "table.csv").write_text(content)
    assert main(["report", str(tmp_path / "table.csv")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and "table.csv" in line


@pytest.mark.parametrize("text", ["step,force_norm,force_max\n0,3,1\n", "step,force_max\n0,3\n"])
def test_a_trace_has_the_force_norm_also_under_its_older_name(tmp_path, text):
    (tmp_path / "trace.csv").write_text(text)
    assert read_trace(tmp_path / "trace.csv").to_dict("list") == {"step": [0], "force_norm": [3]}
