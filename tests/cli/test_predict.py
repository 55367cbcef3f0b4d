from pathlib import Path

import pytest


@pytest.fixture
def predict(command, fem_result, no_picture):
    fem_result.save("run")

    def run(text, solver="fem"):
        Path("points.csv").write_bytes(text.encode())
        return command("predict", "run", "points.csv", "--solver", solver)

    return run


def cells(done):
    return [line.split(",") for line in done.out.splitlines()]


def test_rows_keep_their_order_and_outside_points_are_empty_with_one_warning(predict):
    done = predict("x,y\n1.5,0.2\n9,9\n0.5,0.7\n-1,0\n2,1\n")
    header, *rows = cells(done)
    assert (done.status, header) == (0, ["x", "y", "u"])
    assert [float(row[0]) for row in rows] == [1.5, 9, 0.5, -1, 2]
    assert [row[2] and round(float(row[2]), 8) for row in rows] == [2.25, "", 0.25, "", 4]
    assert done.err.count("warning") == 1
    assert "2 of 5" in done.err


def test_columns_are_found_by_name_in_a_spreadsheet_export(predict):
    done = predict('\ufeffY, label, X, z\r\n0.2, "a, b", 1.5, 0\r\n\r\n')
    header, row = cells(done)
    assert (header, done.err) == (["x", "y", "z", "u"], "")
    assert [float(cell) for cell in row] == pytest.approx([1.5, 0.2, 0, 2.25])


def test_no_points_give_only_the_header(predict):
    assert predict("x,y\n").out == "x,y,u\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "The file is empty"),
        ("1,0.5\n", "no header line"),
        ("x,y,x\n1,0,1\n", "more than one column 'x'"),
        ("x,y\n1,0\n\n1,5,0,5\n", "line 4"),
        ("x,y\n1,abc\n", "line 2: y is 'abc'"),
        ("x,y\n,1\n", "line 2: x is ''"),
        ("x,y\nnan,0\n", "line 2: x is 'nan'"),
        ("x,y,z\n1,0,0\n1,0,3\n", "line 3: z is not 0"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(predict, text, cause):
    done = predict(text)
    assert (done.status, done.out) == (2, "")
    assert "points.csv" in done.err
    assert cause in done.err


def test_a_solver_that_was_not_run_is_refused(predict):
    done = predict("x,y\n1,0.5\n", solver="network")
    assert done.status == 2
    assert "--solver fem" in done.err
