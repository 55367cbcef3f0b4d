"""Both solvers against the published values of the bundled cases, each to its benchmark's own tolerance."""

from pathlib import Path

import pytest

from femsets.case import load_case
from femsets.validation import probe_values

CASES = Path(__file__).parents[2] / "cases"
TOLERANCES = {"nafems-le11": {"rel": 0.02}, "nafems-cylinder": {"abs": 0.1}, "thermal-bridge": {"abs": 0.1}}


@pytest.mark.parametrize("name", TOLERANCES)
def test_published_values(solved, name):
    path = CASES / f"{name}.toml"
    case, field = solved(path.read_text(encoding="utf-8"), load_case(path).mesh, rounds=3)
    values = probe_values(case, field, None).values()
    assert [each["network"] for each in values] == pytest.approx([e["expected"] for e in values], **TOLERANCES[name])
