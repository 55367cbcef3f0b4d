import re
import shutil
import subprocess
import warnings
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree

from femsets.case import load_case
from femsets.fem import solve_fem
from femsets.fem.space import Space
from femsets.fem.steady import solve_steady
from femsets.mesh.formats._abaqus import read_abaqus

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
EDGES = {2: "01 12 23 30", 3: "01 12 23 30 45 56 67 74 04 15 26 37"}


@pytest.fixture
def block():
    """A box of quadrilaterals or hexahedra: its points, and its cells' nodes numbered from 1."""

    def make(low, high, counts, quadratic=True):
        dim = len(counts)
        local = list(2 * CORNERS[: 2**dim, :dim])
        local += [(local[int(a)] + local[int(b)]) // 2 for a, b in EDGES[dim].split()] * quadratic
        places = 2 * np.array(list(product(*map(range, counts))))[:, None] + local
        lattice, cells = np.unique(places.reshape(-1, dim), axis=0, return_inverse=True)
        return low + lattice / (2 * np.array(counts)) * np.subtract(high, low), cells.reshape(len(places), -1) + 1

    return make


@pytest.fixture
def carried(command):
    """Runs `init` on a deck. Gives the case's text, the terminal's, and the reference solution at the vertices."""

    def run(text, name="job.inp", solve=True, refine=False):
        Path(name).write_text(text)
        done = command("init", name, "--out", "case.toml")
        assert done.status == 0, done.err
        found = SimpleNamespace(case=Path("case.toml").read_text(), err=done.err)
        if solve:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The file's elements are axisymmetric")
                problem = load_case("case.toml").problem
            found.points = problem.mesh.points
            if refine:  # A narrow load needs the reference's own mesh.
                found.values = solve_fem(problem, accuracy=1e-3).field(problem.mesh.locate(found.points))[0]
            else:
                space = Space(problem)
                found.values = space.nodal(solve_steady(space))[: len(found.points)]
        return found

    return run


@pytest.fixture
def against_calculix(carried):
    """The largest difference from CalculiX at the vertices, over the largest value. The deck prints U or NT."""
    if not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed.")

    def run(text, refine=False):
        ours = carried(text, refine=refine)
        subprocess.run(["ccx", "job"], check=True, capture_output=True)
        rows = re.findall(r"(?m)^ +\d+(?: +\S+E\S+){1,3} *$", Path("job.dat").read_text())
        theirs = {int(label): values for label, *values in (map(float, row.split()) for row in rows)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = read_abaqus(Path("job.inp"))
        gaps, nearest = KDTree(raw.points[:, : ours.points.shape[1]]).query(ours.points)
        expected = np.array([theirs[label] for label in raw.node_labels[nearest]])[:, : ours.values.shape[1]]
        ours.error = np.abs(ours.values - expected)[gaps < 1e-9].max() / np.abs(expected).max()
        print(ours.case, ours.error)
        return ours

    return run
