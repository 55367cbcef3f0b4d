"""Computes the sensors' readings: python cases/inverse-conductivity.py > cases/inverse-conductivity.csv"""

from pathlib import Path

import numpy as np

import femsets

CONDUCTIVITY = 3.0
NOISE = 0.01
SEED = 0
MESH_SIZE = 1.7  # millimetres; not a refinement of the case's own mesh
# Most sit between the inclusion and the heater, where the temperature responds most to the conductivity.
SENSORS = 1e-3 * np.array(
    [
        *[(9, 30), (18, 14), (27, 24), (34, 8), (38, 29), (41, 17), (46, 6), (47, 37), (49, 24), (53, 14)],
        *[(56, 44), (57, 31), (60, 5), (63, 21), (67, 39), (72, 9), (80, 44), (88, 8), (97, 34), (99, 20)],
    ]
)


def temperatures() -> np.ndarray:
    """The sensors' temperatures (20,) without noise."""
    changes = {"parameters.k": CONDUCTIVITY, "mesh.size": MESH_SIZE, "data": {}}
    case = femsets.load_case(Path(__file__).with_suffix(".toml"), changes)
    return femsets.solve(case, only="fem", progress=False).fem(SENSORS)["temperature"]


def readings() -> np.ndarray:
    return temperatures() * (1 + NOISE * np.random.default_rng(SEED).standard_normal(len(SENSORS)))


if __name__ == "__main__":
    print("x,y,temperature")
    for (x, y), value in zip(SENSORS, readings(), strict=True):
        print(f"{x:.3f},{y:.3f},{value:.3f}")
