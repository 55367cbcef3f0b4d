"""Case files as people save, type and damage them."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from femsets.case import build_case, load_case
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import box

CASE = """# 20 °C
[mesh]
box = [[0, 0], [2, 1]]
cells = [2, 1]
[parameters]
k = 5
K = 7
[physics]
kind = "heat"
conductivity = "k + K"
[region.left]
where = "x < 1"
source = 3
[boundary.xmin]
temperature = 20
[boundary.xmax]
convection = { coefficient = 2, ambient = 0 }
[probe.A]
at = [1, 0.5]
field = "temperature"
[training]
loss = "paper"
"""


@pytest.fixture
def load(tmp_path):
    def run(content, *overrides):
        (tmp_path / "case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(tmp_path / "case.toml", overrides)

    return run


def meaning(case):
    return case.describe().lower(), [m.equations for m in case.problem.materials], case.probes, case.training


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "shift-jis"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    assert meaning(load(CASE.replace("\n", newline).encode(encoding))) == meaning(load(CASE))


def test_a_guessed_code_page_is_announced_when_it_matters(load):
    with pytest.warns(FemsetsWarning, match="Windows-1252 it says 'Wärme'"):
        assert load(f'title = "Wärme"\n{CASE}'.encode("cp1252")).title == "Wärme"


def test_letter_case_matters_only_in_the_users_own_names(load):
    shouted = re.sub(r"\b(?!left)[a-z]{2,}", lambda word: word[0].upper(), CASE)
    assert meaning(load(shouted)) == meaning(load(CASE))
    change = "physics.conductivity=k"
    assert (
        meaning(load(shouted, change)) == meaning(load(CASE, change)) != meaning(load(CASE, "physics.conductivity=K"))
    )


@pytest.mark.parametrize(
    "written", [r'"my files\triangle.msh"', r'"my files\\triangle.msh"', r"'.\My Files\TRIANGLE.msh'"]
)
def test_windows_paths(load, tmp_path, triangle_file, written):
    (tmp_path / "my files").mkdir()
    triangle_file.rename(tmp_path / "my files" / "triangle.msh")
    assert load(f'[mesh]\nfile = {written}\n[physics]\nkind = "poisson"\nreaction = 1').mesh.measure == pytest.approx(6)


def test_groups_go_by_name_in_any_case_or_by_number():
    mesh = box([[0], [1]], [2])
    mesh = replace(
        mesh, regions={"Steel": np.array([0])}, region_aliases={"4": "Steel"}, boundary_aliases={"7": "xmax"}
    )
    document = {"physics": {"kind": "poisson"}, "boundary": {"7": {"value": 1}, "XMIN": {"flux": 2}}}
    problem = build_case(document | {"region": {"4": {"source": 3}}}, mesh).problem
    assert [(c.name, mesh.points[mesh.facets[c.facets]].item()) for c in problem.conditions] == [
        ("xmax", 1),
        ("xmin", 0),
    ]
    assert (problem.materials[0].name, problem.materials[0].equations[0].source) == ("Steel", 3)
    with pytest.raises(InputError, match=r"no boundary '8'. Choose from: 7 \(xmax\), xmin"):
        build_case(document | {"boundary": {"8": {"value": 1}}}, mesh)


def test_overlapping_groups_may_agree(load):
    case = load(CASE, "boundary.corner={where='x == 0 or y == 0', temperature=20}")
    assert [len(condition.facets) for condition in case.problem.conditions] == [1, 1, 2]


@pytest.mark.parametrize("conductivity", ["x", "1 / x", "temperature - 20", "50 - temperature"])
def test_a_coefficient_may_vanish_or_grow_on_the_boundary_itself(load, conductivity):
    case = load(CASE, f"physics.conductivity={conductivity}", "boundary.xmax={temperature=30}")
    assert case.problem.start == (25,)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k = 5", "k = 5,5", "line 6.*decimal point"),
        ("k = 5", "k = 5 W/mK", "line 6.*unit"),
        ("k = 5", "k = 5\nk = 6", "line 7.*once"),
        ('"heat"', "“heat”", "line 9.*straight quotes"),
        ('"paper"', "[1,", "line 22"),
        ("region.left", "region.left half", "line 11.*spaces in quotes"),
        ("[training]", "[Mesh]", "Mesh: given twice"),
        ("k + K", "x - 0.01", r"conductivity: must be positive, but is -0.009.* at \(0.000"),
        ("k + K", "sqrt(1.99 - x)", "conductivity: must be finite, but is nan at"),
        ("k + K", "10 - temperature", "conductivity: must be positive.*where temperature is 20"),
        ("temperature = 20", 'temperature = "log(y)"', r"xmin: .* must be finite, but is -inf at \(0, 0\)"),
        ("cells = [2, 1]", "cells = [1000000, 1000000]", "limit"),
        ("k = 5", 'k = "9**9**9"', "parameters.k: .*finite"),
        pytest.param("k = 5", "k = " + "[" * 200 + "]" * 200, "nests", id="lists"),
        pytest.param("k = 5", "k." * 100_000 + "k = 1", "nests", id="keys"),
        pytest.param("k = 5", "#" * (1 << 20), "limit of 1 MiB", id="length"),
    ],
)
def test_mistakes(load, old, new, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        load(CASE.replace(old, new))


def test_convection_that_is_zero_everywhere_fixes_nothing(load):
    with pytest.raises(InputError, match="no unique solution.*temperature, convection or radiation"):
        load(CASE, "boundary.xmin={}", "boundary.xmax.convection.coefficient=5 * (y > 2)")


@pytest.mark.filterwarnings("ignore::femsets.FemsetsWarning")
def test_damaged_cases_end_only_in_our_own_error(load):
    rng = np.random.default_rng(0)
    values = (
        '0|-1|1e308|1e-320|nan|inf|true|""|"x"|"1/x"|"x>0"|"\\u0000"|[]|[[]]|[0]|[1e308, 1]|{}|{a = 1}|1979-05-27|'
        '["a", 1]|"temperature"|"flow"|"custom"|[[0, 0], [1e308, 1e308]]|[[0, 0], [1e-300, 1e-300]]|' + "9" * 400
    ).split("|")
    keys = ["file", "scale", "size", "periodic", "where", "radiation", "heat_flux", "expected", "title", "exact"]
    loaded = 0
    for _ in range(400):
        lines = CASE.splitlines()
        row, value = rng.integers(len(lines)), rng.choice(values)
        start, end = rng.integers(20, size=2)
        spliced = lines[row][:start] + rng.choice(list("\"'[]{}=.,\\é")) + lines[row][end:]
        kept = f"{lines[row].partition('=')[0]}= {value}"
        lines[row] = [spliced, kept, kept, f"{lines[row]}\n{rng.choice(keys)} = {value}"][rng.integers(4)]
        with suppress(InputError):
            loaded += np.isfinite(load("\n".join(lines)).problem.start).all()
    assert loaded > 20
