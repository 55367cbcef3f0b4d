"""The tape's Jacobian against torch.func's, of a twin of the network that shares no code with it."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

from femsets.training.residuals.blocks import linearize

TWIN = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "twin.py"))
FLOW = """
mesh = { box = [[0, 0], [2, 1]], cells = [3, 2] }
physics = { kind = "flow", viscosity = "0.5 + x*y" }
boundary.all = { where = "x == 0 or x == 2 or y == 0 or y == 1", velocity = ["y", 0] }
training.points = 12
"""


@pytest.mark.parametrize("form", TWIN["FORMS"])
def test_the_residual_jacobian_equals_vmap_of_jacrev(case_from, loss_of, form):
    loss, rng = loss_of(case_from(FLOW)), np.random.default_rng(0)
    # Attention starts near zero, where its share of the Jacobian would hide in the tolerance.
    weights = loss.field.weights()
    loss.field.assign(weights + 0.3 * torch.as_tensor(rng.normal(size=len(weights))))
    blocks = [rows for rows in loss.collocation.draw(rng) if len(rows.sides) == 1]
    assert {rows.place for rows in blocks} == {"equation", "boundary"}
    for rows in blocks:
        ours = weights.new_empty(len(weights), len(rows))
        linearize([rows], ours)
        theirs = TWIN["transposed"](TWIN["jacobian"](rows, TWIN["FORMS"][form]))
        torch.testing.assert_close(ours, theirs, rtol=1e-9, atol=1e-12 * float(theirs.abs().max()))
