"""One solve by quadratic tetrahedra, ours and CalculiX's, side by side: the time and the difference.

The case is a steady elastic one of a single material. CalculiX (Debian's calculix-ccx) gets the same cells and
supports, and our loads as nodal forces. Each side's time runs from its input file to the displacements.
"""

import os
import re
import subprocess
from argparse import ArgumentParser
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from common import hardware, table, timed

from femsets.case import load_case
from femsets.fem.assembly import WeakForm
from femsets.fem.space import Space
from femsets.fem.steady import solve_steady
from femsets.linalg import threads

REPEATS = 3


def deck(case):
    space, physics = Space(case.problem), case.document["physics"]
    fixed, values = (each.reshape(3, -1) for each in space.dirichlet)
    forces = -WeakForm(space).residual(np.zeros(space.dofs)).reshape(3, -1) * ~fixed

    def nodal(chosen, numbers, repeats):
        return [f"{n + 1}, {f'{k + 1}, ' * repeats}{numbers[k, n]:.12e}" for k, n in np.argwhere(chosen)]

    points, cells = space.stored.sites.points, space.cell_nodes + 1
    lines = ["*NODE, NSET=NALL", *(f"{n}, {x:.12e}, {y:.12e}, {z:.12e}" for n, (x, y, z) in enumerate(points, 1))]
    lines += ["*ELEMENT, TYPE=C3D10, ELSET=EALL", *(", ".join(map(str, [n, *row])) for n, row in enumerate(cells, 1))]
    lines += ["*MATERIAL, NAME=SOLID", "*ELASTIC", f"{physics['young']}, {physics['poisson_ratio']}"]
    lines += ["*SOLID SECTION, ELSET=EALL, MATERIAL=SOLID", "*STEP", "*STATIC"]
    lines += ["*BOUNDARY", *nodal(fixed, values, 2), "*CLOAD", *nodal(forces, forces, 1)]
    return "\n".join([*lines, "*NODE PRINT, NSET=NALL", "U", "*END STEP", ""])


def theirs(folder):
    """The seconds, and the displacements (nodes, 3)."""
    options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": str(threads())}, "capture_output": True}
    seconds, _ = timed(lambda: subprocess.run(["ccx", "job"], check=True, **options))
    rows = re.findall(r"^ +\d+ +(\S+) +(\S+) +(\S+)$", (folder / "job.dat").read_text(), re.MULTILINE)
    return seconds, np.array(rows, dtype=float)


def ours(path):
    """The same. Reading the mesh counts, and Python's imports do not."""

    def solve():
        space = Space(load_case(path).problem)
        return space.nodal(solve_steady(space))

    return timed(solve)


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    path = parser.parse_args().case
    with TemporaryDirectory() as temporary:
        Path(temporary, "job.inp").write_text(deck(load_case(path)))
        runs = [(ours(path), theirs(Path(temporary))) for _ in range(REPEATS)]
    seconds = [median(pair[side][0] for pair in runs) for side in (0, 1)]
    (_, own), (_, other) = runs[0]
    difference = np.abs(own - other).max() / np.abs(other).max()
    row = [f"{own.size:,}", *(f"{each:.2f} s" for each in seconds), f"{difference:.0e}"]
    print(table(["Unknowns", "femsets", "CalculiX", "Largest difference"], [row]), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
