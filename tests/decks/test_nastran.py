from pathlib import Path

import numpy as np
import pytest


def deck(control, points, cells, name, *cards):
    rows = [["GRID", k, "", *row] for k, row in enumerate(points, 1)]
    rows += [[name, k, 1, *row] for k, row in enumerate(cells, 1)]
    return "\n".join([control, "BEGIN BULK", *(",".join(map(str, row)) for row in rows), *cards, "ENDDATA", ""])


def held(number, components, chosen):
    return f"SPC1,{number},{components}," + ",".join(map(str, np.flatnonzero(chosen) + 1))


def test_a_bar_under_combined_loads_has_its_closed_form(block, carried):
    points, cells = block([0, 0, 0], [4, 1, 1], [4, 1, 1], quadratic=False)
    x, y, z = points.T
    cards = ["PSOLID,1,1", "MAT1,1,1.+3,,0.,2.,1.-3,20.", held(1, 1, x == 0), held(2, 2, y == 0), held(3, 3, z == 0)]
    cards += ["SPCADD,9,1,2,3", "LOAD,8,2.,1.5,4,1.,5,.5,6", f"PLOAD4,5,4,-5.,,,,{cells[3, 1]},{cells[3, 6]}"]
    cards += [
        "CORD2R,7,,0.,0.,0.,1.,0.,0.,0.,1.,0.",
        *(f"FORCE,4,{k + 1},7,1.,0.,0.,1." for k in np.flatnonzero(x == 4)),
    ]
    cards += ["GRAV,6,,3.,1.,0.,0.", "FORCE,99,1,,1.+6,1.,0.,0.", "TEMPD,3,30.", "CELAS2,70,1.,1,1"]
    control = (
        "SOL 101\nCEND\nSPC = 9\nTEMP(LOAD) = 3\nSUBCASE 1\n  LOAD = 8\n  DISP(PLOT) = ALL\nSUBCASE 2\n  LOAD = 99"
    )
    found = carried(text := deck(control, points, cells, "CHEXA", *cards), "job.bdf")
    x, y, _ = found.points.T
    assert found.values[:, 0] == pytest.approx(((12 + 10) * x + 6 * (4 * x - x**2 / 2)) / 1000 + 0.01 * x, abs=1e-7)
    assert found.values[:, 1] == pytest.approx(0.01 * y, abs=1e-7)
    assert "SUBCASE (line 8)" in found.err
    assert f"CELAS2 (line {text.count(chr(10)) - 1})" in found.err


def test_a_wall_with_a_film_a_flux_and_a_source_has_its_closed_form(block, carried):
    points, cells = block([0, 0, 0], [2, 1, 1], [2, 1, 1], quadratic=False)
    cards = [
        "PSOLID,1,1",
        "MAT4,1,4.,,,10.",
        "CHBDYE,11,1,5",
        "CHBDYE,12,2,3",
        "QBDY3,2,30.,,11",
        "QVOL,2,5.,,1,THRU,2",
    ]
    cards += ["PCONV,3,1", "CONV,12,3,,,99", "SPOINT,99", "SPC,1,99,,20."]
    found = carried(
        deck("SOL 153\nCEND\nANALYSIS = HEAT\nSPC = 1\nLOAD = 2", points, cells, "CHEXA", *cards), "job.bdf"
    )
    x = found.points[:, 0]
    assert found.values[:, 0] == pytest.approx(24 + (30 * (2 - x) + 2.5 * (4 - x**2)) / 4)
    assert found.err == ""


def test_a_membrane_takes_its_thickness(block, carried):
    points, cells = block([0, 0], [2, 1], [2, 1], quadratic=False)
    x, y = points.T
    cards = ["PSHELL,1,1,.1", "MAT1,1,100.,,.25", held(1, 13456, x == 0), held(1, 2, y == 0)]
    cards += [f"FORCE,1,{k + 1},,.5,1." for k in np.flatnonzero(x == 2)]
    found = carried(deck("", points, cells, "CQUAD4", *cards), "job.bdf")
    assert found.values == pytest.approx(found.points * [0.1, -0.025], abs=1e-8)


@pytest.mark.parametrize(
    "cards", ["CQUADX4,1,1,1,2,3,4", "CTRIAX6,1,1,1,,2,,3\nCTAXI,2,1,1,,3,,4", "CQAXI,1,1,1,,2,,3,,4"]
)
def test_axisymmetric_elements_are_read_and_make_an_axisymmetric_case(command, cards):
    Path("a.bdf").write_text(deck("", [[1, 0, 0], [2, 0, 0], [2, 0, 1], [1, 0, 1]], [], "", cards))
    assert "\naxisymmetric = true" in command("init", "a.bdf", "--physics", "heat").out
    done = command("mesh", "a.bdf")
    assert "2 triangles" in done.out
    assert "axisymmetric = true" in done.err
