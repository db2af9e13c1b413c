import csv
import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlebench.errors import InputError
from saddlebench.files.tables import read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def read(path, text, required=("a", "b")):
    path.write_bytes(text.encode())
    return read_table(path, required)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a;b\nx;1,234", 1.234),
        ("a;b\nx;1.234", 1.234),
        ("a;b\nx;-1.234,5", -1234.5),
        ("a;b\nx;1\N{NO-BREAK SPACE}234,5", 1234.5),
        ("a;b\nx;1,5E-03", 0.0015),
        ('a,b\nx,"1,234.5"', 1234.5),
        ('a,b\nx,"0,125"', 0.125),
        ("a\tb\n2,5\t1,234", 1.234),
        ("a,b\nx,NA", None),
        ("a,b\nx", None),
    ],
)
def test_numbers(path, text, value):
    assert read(path, text).rows[0].number("b") == value


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ('a,b\nx,"1,234"', "row 2, column 'b': '1,234' could be a decimal or a thousand"),
        ("a;b\n0,5;1.234", "could be a decimal or a thousand"),
        ("Title\n\na,b\n\nx,1_0", "row 5, column 'b': '1_0' is not a number"),
        ("a,b\nx,1,5", "row 2: 3 cells under 2 columns"),
        ("a,b,\nx,1,5", "row 2: 3 cells under 2 columns"),
        ('a,b\n"x,1\ny,2\n', "row 2: a quotation never ends"),
        ("a,b,B\n1,2,3", "the column 'b' occurs twice"),
        ("a,c\n1,2", "no column 'b'"),
        ("\n\n", "holds no table"),
    ],
)
def test_an_error_names_the_place(path, text, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        read(path, text).rows[0].number("b")


def test_truth_values_in_any_case_and_guarded_text(path):
    first, second = read(path, "A,B\n'=1+1,TRUE\n007,false\n")
    assert (first.text("a"), first.boolean("b")) == ("=1+1", True)
    assert (second.text("a"), second.boolean("b")) == ("007", False)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(st.text('ab,;\t"\né ', max_size=6).map(str.strip), st.floats(allow_nan=False)),
        min_size=1,
        max_size=4,
    ),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    title=st.booleans(),
)
def test_what_a_spreadsheet_writes_is_read_back(path, rows, separator, encoding, line_end, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows([["Results; a, b", ""], []] if title else [])
    writer.writerow(["A", "b"])
    mark = "," if separator == ";" else "."
    writer.writerows((name, repr(number).replace(".", mark)) for name, number in rows)
    path.write_bytes(text.getvalue().encode(encoding))
    assert [(row.text("a"), row.number("b")) for row in read_table(path, ("a", "b"))] == rows
