import tomllib
from pathlib import Path

import numpy as np
import pytest

from femsets.errors import FemsetsWarning
from femsets.mesh import read_mesh

SPANNER = Path(__file__).parents[3] / "shared/parts/spanner.inp"
STEEL = "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*DENSITY\n7.85e-9\n*EXPANSION\n1.2e-5\n"
END = "*NODE PRINT, NSET=NALL\nU\n*END STEP\n"
SQUARE = "*NODE\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n*ELEMENT, TYPE={}, ELSET=E\n1,1,2,3,4\n"


def mesh_text(points, cells, kind, **sets):
    """Each of `sets` is a condition on the coordinates. It gives a node set, and E_NAME of the elements at it."""
    lines = ["*NODE, NSET=NALL", *(", ".join(map(str, [k, *row.round(10)])) for k, row in enumerate(points, 1))]
    lines.append(f"*ELEMENT, TYPE={kind}, ELSET=EALL")
    for k, row in enumerate(cells, 1):
        lines.append(",\n".join(", ".join(map(str, part)) for part in ([k, *row[:15]], row[15:]) if len(part)))
    for name, condition in sets.items():
        held = condition(*points.T)
        lines += [f"*NSET, NSET={name}", *map(str, np.flatnonzero(held) + 1)]
        lines += [f"*ELSET, ELSET=E_{name}", *map(str, np.flatnonzero(held[cells - 1].any(axis=1)) + 1)]
    return "\n".join(lines) + "\n"


@pytest.mark.skipif(not SPANNER.exists(), reason="The shared parts are absent.")
def test_the_spanner_matches_calculix(against_calculix):
    found = against_calculix(SPANNER.read_text().replace("*EL PRINT , ELSET=Eall\nS", "**"))
    assert found.error < 1e-3
    assert "Not carried" not in found.case


def test_two_materials_under_gravity_spin_and_nodal_forces_match_calculix(block, against_calculix):
    points, cells = block([0, 0, 0], [80, 10, 10], [12, 2, 2])
    sets = {"ROOT": lambda x, y, z: x == 0, "TIP": lambda x, y, z: x == 80, "SIDE": lambda x, y, z: y == 0}
    found = against_calculix(
        mesh_text(points, cells, "C3D20", **sets, TOP=lambda x, y, z: z == 10)
        + "*ELSET, ELSET=A, GENERATE\n1, 24\n*ELSET, ELSET=B, GENERATE\n25, 48\n*SURFACE, NAME=UPPER\nE_TOP, S2\n"
        + STEEL
        + "*MATERIAL, NAME=ALU\n*ELASTIC\n70000, 0.33\n*DENSITY\n2.7e-9\n"
        "*SOLID SECTION, ELSET=A, MATERIAL=STEEL\n*SOLID SECTION, ELSET=B, MATERIAL=ALU\n*STEP\n*STATIC\n"
        "*BOUNDARY\nROOT, 1, 3\nSIDE, 2\n*CLOAD\nTIP, 3, -0.5\n*DSLOAD\nUPPER, P, 0.01\n*DLOAD\nE_TIP, P4, 0.05\n"
        "EALL, GRAV, 1e6, 0, 0, -1\nB, CENTRIF, 1e7, 0, 0, 0, 0, 1, 0\n" + END
    )
    assert found.error < 0.01


def test_a_heated_axisymmetric_tube_matches_calculix(block, against_calculix):
    points, cells = block([10, 0], [20, 10], [4, 4])
    sets = {"BORE": lambda x, y: x == 10, "FOOT": lambda x, y: y == 0, "TOP": lambda x, y: y == 10}
    warm = "".join(f"{k}, {100 - 3 * x}\n" for k, (x, _) in enumerate(points, 1))
    # A uniform pressure's nodal forces on each side of the top, which is a ring.
    ring = [(a + 1, b + 1, m + 1) for a, b, m in cells[:, [3, 2, 6]] - 1 if points[a, 1] == 10]
    shares = [(n, w * points[n - 1, 0]) for side in ring for n, w in zip(side, (1, 1, 4), strict=True)]
    found = against_calculix(
        mesh_text(points, cells, "CAX8", **sets)
        + STEEL
        + "*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 20\n"
        "*STEP\n*STATIC\n"
        f"*BOUNDARY\nFOOT, 2, 2, 0.002\n*DLOAD\nE_BORE, P4, 50\n*TEMPERATURE\n{warm}*CLOAD\n"
        + "".join(f"{n}, 2, {-200 * share}\n" for n, share in shares)
        + END
    )
    assert found.error < 0.01
    assert found.err == ""


def test_films_fluxes_and_radiation_match_calculix(block, against_calculix):
    points, cells = block([0, 0, 0], [0.1, 0.02, 0.02], [8, 2, 2])
    sets = {"HOT": lambda x, y, z: x == 0, "TIP": lambda x, y, z: x > 0.0999, "TOP": lambda x, y, z: z > 0.0199}
    found = against_calculix(
        mesh_text(points, cells, "C3D20", **sets)
        + "*MATERIAL, NAME=M\n*CONDUCTIVITY\n20, 0\n40, 300\n*SOLID SECTION, ELSET=EALL, MATERIAL=M\n"
        "*PHYSICAL CONSTANTS, ABSOLUTE ZERO=-273.15, STEFAN BOLTZMANN=5.67e-8\n"
        "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 20\n*STEP\n*HEAT TRANSFER, STEADY STATE\n"
        "*BOUNDARY\nHOT, 11, 11, 200\n"
        "*FILM\nE_TOP, F2, 20, 150\n*DFLUX\nE_TIP, S4, 5000\nEALL, BF, 2e5\n*RADIATE\nE_TIP, R4, 20, 0.8\n"
        + END.replace("U", "NT")
    )
    assert found.error < 0.01


def test_a_thick_plate_on_single_nodes_with_a_point_load_matches_calculix(block, against_calculix):
    points, cells = block([0, 0], [200, 10], [20, 2])
    sets = {"A": lambda x, y: (x == 0) & (y == 5), "B": lambda x, y: (x == 200) & (y == 5)}
    found = against_calculix(
        mesh_text(points, cells, "CPS8", **sets, C=lambda x, y: (x == 100) & (y == 10))
        + STEEL
        + "*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL\n0.5\n"
        "*STEP\n*STATIC\n*BOUNDARY\nA, 1, 2\nB, 2\n*CLOAD\nC, 2, -10\n" + END,
        refine=True,
    )
    assert found.error < 0.01
    assert "single node" in found.err


def test_the_nodal_forces_of_a_pressure_on_a_bore_become_that_pressure(block, carried):
    polar, cells = block([1, 0], [2, np.pi / 2], [2, 8], quadratic=False)
    points = polar[:, :1] * np.column_stack([np.cos(polar[:, 1]), np.sin(polar[:, 1])])
    text = mesh_text(points, cells, "CPE4", X=lambda x, y: x < 1e-9, Y=lambda x, y: y < 1e-9)
    text += (
        STEEL + "*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL\n*STEP\n*STATIC\n*BOUNDARY\nX, XSYMM\nY, YSYMM\n*CLOAD\n"
    )
    for a, b in cells[:8, [0, 3]]:
        dx, dy = 7 * (points[b - 1] - points[a - 1]) / 2
        text += "".join(f"{node}, 1, {dy}\n{node}, 2, {-dx}\n" for node in (a, b))
    case = tomllib.loads(carried(text + END, solve=False).case)
    assert case["physics"]["plane"] == "strain"
    assert case["boundary"] == {
        "X": {"displacement_x": 0},
        "Y": {"displacement_y": 0},
        "cload_1": {"pressure": pytest.approx(7)},
    }


def test_what_is_not_carried_is_listed_by_keyword_and_line(carried):
    Path("more.inp").write_text("** A comment\n*Made Up\n")
    found = carried(
        SQUARE.format("CPS4") + "** A comment\n*Material, name=M\n*Elastic\n1, 0.3\n*Plastic\n1, 0\n"
        "*Solid Section, elset=E, material=M\n*Include, input=more.inp\n*Step, nlgeom=YES\n*Static\n"
        "*Boundary\n1, ENCASTRE\n4, PINNED\n*Cload, amplitude=A\n2, 1, 1\n3, 1, 1\n3, 6, 1\n*Dload\nE, P1NU, 1\n"
        "*Node Print\nU\n*End Step\n*Step\n*Static\n*Cload\n2, 1, 50\n*End Step\n",
        solve=False,
    )
    expected = ["*PLASTIC (line 12)", "*MADE UP (line 2 of more.inp)", "(line 16): its parameter NLGEOM", "P1NU"]
    for text in [*expected, "(line 21): its parameter AMPLITUDE", "(line 21): it is a moment", "*STEP (line 30)"]:
        assert text in found.case
        assert text in found.err
    assert "PRINT" not in found.case
    assert tomllib.loads(found.case)["boundary"]["cload_1"] == {"force": [2, 0]}


@pytest.mark.parametrize(("kind", "line"), [("CPE4", 'plane = "strain"'), ("CAX4", "axisymmetric = true")])
def test_a_mesh_alone_needs_its_physics_and_keeps_its_kind_of_element(command, kind, line):
    Path("a.inp").write_text(SQUARE.format(kind))
    assert "--physics" in command("init", "a.inp").err
    done = command("init", "a.inp", "--physics", "elasticity")
    assert f"\n{line}" in done.out
    assert done.err == ""


@pytest.mark.parametrize(
    ("text", "words"),
    [(SQUARE.format("DCAX4"), "axisymmetric = true"), (SQUARE.format("CPS4") + "*TIE\nA, B\n", r"\*TIE .* not joined")],
)
def test_reading_the_mesh_warns_of_what_makes_it_another_part(tmp_path, text, words):
    (tmp_path / "a.inp").write_text(text)
    with pytest.warns(FemsetsWarning, match=words):
        read_mesh(tmp_path / "a.inp")


@pytest.mark.filterwarnings("error")
def test_a_repeated_node_takes_its_last_place_and_a_set_of_elements_may_end_the_file(tmp_path):
    (tmp_path / "a.inp").write_text(SQUARE.format("CPS4") + "*NODE\n3, 2, 2\n*NSET, NSET=N, ELSET=E\n")
    assert read_mesh(tmp_path / "a.inp").measure == pytest.approx(1.5)
