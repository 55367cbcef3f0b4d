import tomllib
from types import SimpleNamespace

import pytest

from femsets.case import build_case
from femsets.fem import solve_fem
from femsets.mesh import box
from femsets.validation import compare, probe_values


@pytest.fixture
def stated():
    """The case that some TOML states on a mesh, or on the box from the origin to `corner`."""

    def build(text, corner=(1, 1), cells=2, mesh=None):
        return build_case(tomllib.loads(text), mesh or box([[0] * len(corner), corner], cells))

    return build


@pytest.fixture
def solved():
    """A case's reference after one refinement: its probes and integrals, and its errors against [exact]."""

    def solve(case):
        reference = solve_fem(case.problem, accuracy=1e9)
        errors = compare(case.problem, None, reference.field, case.exact).errors
        return SimpleNamespace(
            reference=reference,
            values={name: entry["fem"] for name, entry in probe_values(case, None, reference.field).items()},
            errors={name: entry["fem_vs_exact"] for name, entry in errors.items()},
        )

    return solve
