"""Which inferred parameters the data determine, and the shared network's standard errors."""

import warnings

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components

from femsets.errors import FemsetsWarning
from femsets.training.optimisers.normal_equations import MOST_WEIGHTS, NormalEquations
from femsets.training.residuals.blocks import linearize
from femsets.training.residuals.loss import Checker

InferredValue = dict[str, float | None]
"""A parameter's `value` and `standard_error`."""
_WIDEST = 0.5
"""A standard error above this share of a parameter's size leaves it undetermined."""
_ENTANGLED = 0.9
"""From this correlation with an undetermined parameter, a parameter is undetermined too. Empirical."""
_LINKED = 0.3
"""From this correlation, two undetermined parameters are said to trade off against each other. Empirical."""
_DAMPING = 1e-3
"""The damping with which the network's weights are eliminated, over the loss without the measurements. Empirical."""
_DAMPING_GROWTH, _LEAST_DAMPING = 10, 1e-30
"""After a failed factorisation the damping is multiplied by the first. The second is added, in case it was zero."""
_UNFELT = 100
"""The measurements hardly feel a parameter if they alone give this many times the variance that all rows do.
Empirical."""
_COLLINEAR = 1e4
"""The variance inflation factor from which a parameter cannot be told from the others. Empirical."""
_ROUND_OFF, _TINY = 1e-16, 1e-100
"""The floor on an eigenvalue: float64's precision times the largest, plus a little for a matrix of zeros."""


def inferred_values(checker: Checker) -> dict[str, InferredValue]:
    """Each parameter's value and standard error, which is None, with a warning, where it cannot be found."""
    inferred = checker.loss.field.inferred
    if not inferred:
        return {}
    if (count := len(checker.loss.field.weights())) > MOST_WEIGHTS:
        warnings.warn(
            f"The inferred values have no standard errors: those need a network of at most {MOST_WEIGHTS:,} weights, "
            f"and this one has {count:,}. To learn how well the data determine them, solve with the default network.",
            FemsetsWarning,
            stacklevel=2,
        )
        return {name: {"value": value, "standard_error": None} for name, value in inferred.values().items()}
    values, slopes = inferred.values(), np.array(inferred.slopes())
    deviations, correlations = _uncertainty(checker)
    return reported(values, deviations * slopes, np.maximum(np.abs(list(values.values())), slopes), correlations)


def undetermined(errors: np.ndarray, sizes: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Which parameters have too wide a standard error for their size, or trade off against one that has."""
    vague = ~(errors <= _WIDEST * sizes)
    return np.asarray(vague | (correlations[:, vague] >= _ENTANGLED).any(axis=1))


def reported(
    values: dict[str, float], errors: np.ndarray, sizes: np.ndarray, correlations: np.ndarray
) -> dict[str, InferredValue]:
    """The values with their standard errors. Undetermined ones get None, and a warning for each set that trades off."""
    unknown, names = undetermined(errors, sizes, correlations), np.array(list(values))
    count, labels = connected_components(correlations[np.ix_(unknown, unknown)] >= _LINKED)
    for group in (names[unknown][labels == label].tolist() for label in range(count)):
        quoted, numbers = _listed([f"'{name}'" for name in group]), _listed([f"{values[name]:.4g}" for name in group])
        if group[1:]:
            message = (
                f"The sensors cannot tell {quoted} apart. The data cannot determine them, so their values of {numbers} "
                "mean little. Give a number for one of them, or measure something on which their effects differ."
            )
        else:
            message = (
                f"The data cannot determine {quoted}, so its value of {numbers} means little. Measure where the "
                "field depends on it, or give a number for it or for a parameter that has the same effect."
            )
        warnings.warn(message, FemsetsWarning, stacklevel=3)
    return {
        name: {"value": value, "standard_error": None if vague else float(error)}
        for (name, value), error, vague in zip(values.items(), errors, unknown, strict=True)
    }


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _uncertainty(checker: Checker) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviations of the parameters' raw values, and the magnitudes of their correlations.

    Eliminating the network's weights from JᵀJ leaves RᵀR, where R is how the rows respond to the parameters once the
    network has followed them. Only the measurements' rows D of R carry noise, so the covariance is
    (RᵀR)⁻¹ DᵀD (RᵀR)⁻¹ times its variance, or the misfit's if that is larger. It is infinite for a parameter
    that the measurements hardly feel, or cannot tell from the others.
    """
    field, sensors = checker.loss.field, checker.loss.sensors
    assert field.inferred and sensors
    count, measured = len(field.inferred.names), sum(map(len, checker.data))
    checker.follow_limits()
    blocks = [*checker.data, *checker.sample, *checker.weak]
    jacobian = field.inferred.raw.new_empty(len(field.weights()), sum(map(len, blocks)))
    residual = linearize(blocks, jacobian)
    normal, damping = NormalEquations(jacobian[:-count]), _DAMPING * float(residual[measured:].square().sum())
    while not (solve := normal.factorize(damping)):
        damping = _DAMPING_GROWTH * damping + _LEAST_DAMPING
    response = torch.stack([column - solve(column) @ jacobian[:-count] for column in jacobian[-count:]], 1)

    information, from_data = (part.T @ part for part in (response.cpu().numpy(), response[:measured].cpu().numpy()))
    inverse, alone = _inverse(information), _inverse(from_data)
    noise = max(sensors.unit**2, float(residual[:measured].square().sum()) / max(sensors.count - count, 1))
    felt = (from_data.diagonal() > 0) & (alone.diagonal() < _UNFELT * inverse.diagonal())
    distinct = alone.diagonal() * from_data.diagonal() < _COLLINEAR
    deviations = np.where(felt & distinct, np.sqrt(noise * np.abs((inverse @ from_data @ inverse).diagonal())), np.inf)
    return deviations, np.abs(alone) / np.sqrt(np.outer(alone.diagonal(), alone.diagonal()))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix, with a huge value in place of infinity along a direction where it is singular."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.maximum(values, _ROUND_OFF * values.max() + _TINY) @ vectors.T
