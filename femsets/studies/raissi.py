"""The cylinder wake of Raissi, Perdikaris and Karniadakis (2019), from their file cylinder_nektar_wake.mat."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from femsets.errors import InputError
from femsets.studies.wake import Wake

NAMES = ("X_star", "t", "U_star", "p_star")
LAYOUT = "Give a file laid out as cylinder_nektar_wake.mat: X_star (N, 2), t (T, 1), U_star (N, 2, T), p_star (N, T)."


def read_raissi(path: Path) -> Wake:
    """The wake in a MATLAB file, with time counted from its first instant."""
    arrays = _arrays(path)
    points, times = arrays["X_star"], arrays["t"].ravel()
    count, instants = len(points), len(times)
    shapes: dict[str, list[tuple[int, ...]]] = {
        "X_star": [(count, 2)],
        "t": [(instants, 1), (1, instants)],
        "U_star": [(count, 2, instants)],
        "p_star": [(count, instants)],
    }
    for name, allowed in shapes.items():
        if arrays[name].shape not in allowed:
            raise InputError(f"{path}: {name} has the shape {arrays[name].shape}, not {allowed[0]}. {LAYOUT}")
    if instants < 2 or (np.diff(times) <= 0).any():
        raise InputError(f"{path}: t must hold two or more times, in increasing order. {LAYOUT}")
    if count < 3 or not np.ptp(points, axis=0).all():
        raise InputError(f"{path}: the points of X_star cover no area. {LAYOUT}")
    values = np.concatenate([arrays["U_star"], arrays["p_star"][:, None]], axis=1)
    return Wake(points, times - times[0], values.transpose(2, 0, 1))


def _arrays(path: Path) -> dict[str, np.ndarray]:
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'there is no such file'}. Check the path.")
    with path.open("rb") as file:
        try:
            contents = loadmat(file, variable_names=NAMES)
        except NotImplementedError:
            raise InputError(
                f"{path}: this is a MATLAB v7.3 file, which cannot be read. In MATLAB, save it again with '-v7'."
            ) from None
        except Exception as error:  # SciPy raises whatever its parser happens to meet in a damaged file.
            raise InputError(
                f"{path}: this is not a MATLAB file, or it is damaged or cut short. Download it again."
            ) from error
    for name in NAMES:
        if name not in contents:
            raise InputError(f"{path}: it has no variable {name}, so it is cut short or another file. {LAYOUT}")
        array = contents[name]
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
            raise InputError(f"{path}: {name} is not a full array of finite real numbers. {LAYOUT}")
    return {name: contents[name].astype(float) for name in NAMES}
