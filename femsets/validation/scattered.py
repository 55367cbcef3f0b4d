"""Solutions against values at scattered points: measurements, and the true values of `exact.file`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femsets.physics import Field, Measurements, Problem


def misfits(problem: Problem, network: Field | None, fem: Field | None) -> dict[str, dict[str, dict[str, Any]]]:
    """By data set and field: the `count` of values, each solver's RMS misfit, and the RMS of misfit over noise."""
    found: dict[str, dict[str, dict[str, Any]]] = {}
    for data in problem.data:
        found[data.name] = {name: {"count": int(np.isfinite(values).sum())} for name, values in data.values.items()}
        for solver, field in (("network", network), ("fem", fem)):
            fields = None if field is None else _at(problem, field, data)
            for name, values in data.values.items():
                rows = np.isfinite(values)
                for key, scale in ((solver, 1.0), (f"{solver}_over_noise", data.noise[name][rows])):
                    rms = None if fields is None else float(np.sqrt(_square((fields[name] - values)[rows] / scale)))
                    found[data.name][name][key] = rms
    return found


def truth_errors(problem: Problem, field: Field, truth: Measurements) -> dict[str, float]:
    """The relative RMS error over the truth's points, by field and group. A group's fields share one denominator.

    A floating unknown has its mean over those points removed from both sides, instant by instant.
    """
    fields, squares, norms = _at(problem, field, truth), {}, {}
    for name, values in truth.values.items():
        rows = np.isfinite(values)
        true, difference = values[rows], (fields[name] - values)[rows]
        if name in problem.floating:
            times = np.zeros(len(true)) if truth.times is None else truth.times[rows]
            true, difference = _centred(true, times), _centred(difference, times)
        squares[name], norms[name] = _square(difference), _square(true)
    errors: dict[str, float] = {}
    for group, names in problem.groups.items():
        if known := {name: squares[name] for name in names if name in squares}:
            norm = sum(norms[name] for name in known) or 1.0
            errors |= {name: (square / norm) ** 0.5 for name, square in {**known, group: sum(known.values())}.items()}
    return errors


def _at(problem: Problem, field: Field, data: Measurements) -> Mapping[str, np.ndarray]:
    return problem.fields(data.sites, *field(data.sites, data.times), data.times)


def _square(values: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(np.mean(values**2))


def _centred(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    instants = np.unique(times, return_inverse=True)[1]
    return np.asarray(values - (np.bincount(instants, values) / np.bincount(instants))[instants])
