"""The inferred parameters' standard errors, from the Gauss-Newton matrix."""

import warnings

import numpy as np
import torch

from femsets.errors import FemsetsWarning
from femsets.training import rows as stacked
from femsets.training.gauss_newton import NormalEquations
from femsets.training.loss import Checker

Estimate = dict[str, float | None]
_WIDEST = 0.5
"""A standard error above this share of a parameter's size leaves it undetermined."""


def estimates(checker: Checker) -> dict[str, Estimate]:
    """Each parameter's value and standard error, which is None, with a warning, where the data cannot tell it."""
    guesses = checker.loss.field.guesses
    if not guesses:
        return {}
    found: dict[str, Estimate] = {}
    parts = zip(guesses.values().items(), guesses.slopes(), _deviations(checker), strict=True)
    for (name, value), slope, deviation in parts:
        determined = deviation * slope <= _WIDEST * max(abs(value), slope)
        found[name] = {"value": value, "standard_error": float(deviation * slope) if determined else None}
        if not determined:
            warnings.warn(
                f"The data cannot determine '{name}', so its value of {value:.4g} means little. Measure where the "
                "field depends on it, or give a number for it or for a parameter that has the same effect.",
                FemsetsWarning,
                stacklevel=2,
            )
    return found


def _deviations(checker: Checker) -> np.ndarray:
    """The standard deviations of the parameters' weights.

    Eliminating the network's weights from JᵀJ leaves RᵀR, where R is how the rows respond to the parameters once the
    network has followed them. Only the measurements' part of R counts as information: the rest is what the network
    failed to follow. A misfit above the stated noise widens the result in proportion.
    """
    field, sensors = checker.loss.field, checker.loss.sensors
    assert field.guesses and sensors
    count, measured = len(field.guesses.names), sum(map(len, checker.data))
    rows = [*checker.data, *checker.sample, *checker.weak]
    jacobian = field.guesses.weights.new_empty(len(field.weights()), sum(map(len, rows)))
    residual = stacked.linearize(rows, jacobian)
    normal, damping = NormalEquations(jacobian[:-count]), 1e-3 * float(residual[measured:].square().sum())
    while not (solve := normal.factorize(damping)):
        damping = 10 * damping + 1e-30
    response = torch.stack([column - solve(column) @ jacobian[:-count] for column in jacobian[-count:]], 1)

    def variances(matrix: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix.T @ matrix)
        return np.square(vectors) @ (1 / np.maximum(values, 1e-16 * values.max() + 1e-100))

    from_data, from_all = (variances(part.cpu().numpy()) for part in (response[:measured], response))
    scatter = float(residual[:measured].square().sum()) / max(sensors.count - count, 1)
    return np.where(from_data < 1e3 * from_all, np.sqrt(from_data * max(sensors.unit**2, scatter)), np.inf)
