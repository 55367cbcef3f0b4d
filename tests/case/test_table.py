from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femsets.case import read_table
from femsets.errors import FemsetsWarning, InputError

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "points.csv"

    def run(content, names="xy"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return np.column_stack(list(read_table(path, list(names)).columns.values())).tolist()

    return run


@pytest.mark.parametrize(
    "text",
    [
        "Messpunkte für x and y;;\n\nX;Y;Name\n1,5;-2;a\n;;\n0,25;3E0;b\n",
        'sep=,\nname, "Y", "X",\n"a,\nb", -2, "1,5",\n#2, 3, "0,25",',
        "# x y\n  1.5   -2\n# a remark\n2.5D-1\t3\n",
        "x\ty\r1.5\u00a0\t\u22122\rx\ty\r.25\t+3.\r\x1a",
    ],
)
def test_ways_of_writing_one_table(read, text):
    assert read(text) == [[1.5, -2], [0.25, 3]]


def test_one_column_may_have_decimal_commas(read):
    assert read("x\n0,5\n2\n", "x") == [[0.5], [2]]


def test_a_unit_in_the_header_is_not_passed_over_in_silence(read):
    with pytest.warns(FemsetsWarning, match=r"not converted.*x \[mm\]"):
        assert read("x [mm],y\n1,2\n") == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x;y\n1.250;2\n", "line 2: '1.250' could be 1.250 or 1250"),
        ('x,y\n"1,250",2\n', "line 2: '1,250' could be"),
        ("x;y\n0,5;2\n1.5;2\n", "line 3: '1.5' has another decimal mark"),
        ("x;y\n1.234,5;2\n", "line 2: x is '1.234,5'"),
        ("x,y\n1,5,0,5\n", "line 2: .* semicolons"),
        ("x,y\n1_0,2\n", "line 2: x is"),
        ("x,y\n1,\n", "line 2: y is ''"),
        ("x,y\n#N/A,2\n", "line 2: x is '#N/A'"),
        ('x,y,name\n1,2,"a\n3,4,b\n', "line 2: a quoted cell"),
        ("1,2\nx,y\n3,4\n", "line 1: there are values above"),
        ("PK\x03\x04", "workbook"),
        ("x,y\n1,2\n".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, text, cause):
    with pytest.raises(InputError, match=f"points.csv: .*{cause}"):
        read(text)


@SEEDED
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252", "cp850"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_every_dialect_gives_the_same_numbers(read, rows, marks, encoding, newline):
    lines = [marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in rows]
    assert read(newline.join(["Größe", f"X{marks[0]}y", *lines]).encode(encoding)) == [list(row) for row in rows]


@pytest.mark.filterwarnings("ignore::femsets.FemsetsWarning")
@SEEDED
@given(
    st.lists(st.sampled_from([bytes([b]) for b in b'xy,,;\t "\n\n\r1120.e-#(\0\xff\xfe']), max_size=25), st.booleans()
)
def test_any_bytes_give_finite_numbers_or_our_own_error(read, pieces, header):
    with suppress(InputError):
        assert np.isfinite(read(b"x,y\n" * header + b"".join(pieces))).all()
