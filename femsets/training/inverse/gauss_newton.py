"""Least squares in a few parameters, by Gauss-Newton steps within a trust region."""

from dataclasses import dataclass, replace
from math import inf
from typing import Protocol

import numpy as np

from femsets.errors import SolverError
from femsets.linalg import TooLarge
from femsets.training.local import Overrun

WIDE = 10.0
"""A change of a raw value by this much counts as one misfit of the noise, which holds what no sensor feels."""
_ITERATIONS = 60
_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 1.5, 3.0, 1e-9
"""The length of a step in the raw values: at first, at most, and from which it is not worth trying."""
_SETTLED = 1e-3
"""The fit ends when a step would gain this little, in squared misfits. It is then 0.03 standard errors long."""
_STUCK = 0.1
"""It also ends when a step fails that would gain this little, which is then lost in the model's own roughness."""
_FAR = 0.3
"""After a longer step than this, rough slopes will do."""


class Model(Protocol):
    """The sensors' misfits over their noise, as a function of the raw values."""

    reach: float
    """How far from where they were taken slopes still hold."""

    def misfits(self, raw: np.ndarray) -> np.ndarray: ...

    def slopes(self, raw: np.ndarray, rough: bool) -> "Slopes": ...


@dataclass(frozen=True, eq=False)
class Slopes:
    """The `matrix (values, parameters)` of the misfits' derivatives, taken `at` some raw values."""

    matrix: np.ndarray
    at: np.ndarray
    rough: bool = False

    def resolved(self, accuracy: float) -> "Slopes":
        """Without the combinations of parameters whose effects cancel to within the slopes' relative accuracy."""
        if not np.isfinite(self.matrix).all():
            raise SolverError("The measured fields' derivatives by the guessed parameters are not finite.")
        norms = np.linalg.norm(self.matrix, axis=0) + 1 / WIDE
        left, values, right = np.linalg.svd(self.matrix / norms, full_matrices=False)
        return replace(self, matrix=left * np.where(values > accuracy * values[0], values, 0) @ right * norms)

    def gain(self, damping: float = WIDE**-2) -> np.ndarray:
        """`(parameters, values)` how far the best fit moves for a change in each misfit."""
        left, values, right = np.linalg.svd(self.matrix, full_matrices=False)
        return np.asarray(-right.T * (values / (values**2 + damping)) @ left.T)

    def covariance(self, variance: float) -> np.ndarray:
        """Of the raw values, if each misfit has this variance."""
        rows = np.vstack([self.matrix / np.sqrt(variance), np.eye(len(self.at)) / WIDE])
        _, values, right = np.linalg.svd(rows, full_matrices=False)
        return np.asarray(right.T / values**2 @ right)


@dataclass(frozen=True, eq=False)
class Fit:
    raw: np.ndarray
    misfits: np.ndarray
    slopes: Slopes
    settled: bool = False

    @property
    def variance(self) -> float:
        """Of a misfit over its stated noise: 1, or more if the misfits show more."""
        return max(1.0, float(self.misfits @ self.misfits) / max(len(self.misfits) - len(self.raw), 1))

    def step(self, radius: float = inf) -> tuple[np.ndarray, float]:
        """The damped step that is no longer than `radius`, and what it should take off the sum of squares."""
        damping = WIDE**-2
        while np.linalg.norm(step := self.slopes.gain(damping) @ self.misfits) > radius:
            damping *= 1.5
        change = self.slopes.matrix @ step
        return step, -float(change @ (2 * self.misfits + change))


def improve(model: Model, fit: Fit) -> Fit:
    """The best fit from this one on. If the model runs out of time, it is the best so far and not `settled`."""
    radius = _RADIUS
    try:
        for _ in range(_ITERATIONS):
            promised = fit.step()[1] / fit.variance
            if promised > _SETTLED and radius > _LEAST_RADIUS:
                step, expected = fit.step(radius)
                misfits, length = _tried(model, fit.raw + step), float(np.linalg.norm(step))
                gained = -inf if misfits is None else float(fit.misfits @ fit.misfits - misfits @ misfits)
                if misfits is not None and gained > 0:
                    fit = replace(fit, raw=fit.raw + step, misfits=misfits)
                    if gained > 0.75 * expected:
                        radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
                    elif gained < 0.25 * expected:
                        radius = length / 2
                    if np.abs(fit.raw - fit.slopes.at).max() > model.reach:
                        fit = replace(fit, slopes=model.slopes(fit.raw, length > _FAR))
                    continue
                radius = length / 4
                if expected > _STUCK * fit.variance:
                    continue
            if not fit.slopes.rough:
                return replace(fit, settled=True)
            fit, radius = replace(fit, slopes=model.slopes(fit.raw, False)), _RADIUS
    except Overrun:
        pass
    return fit


def _tried(model: Model, raw: np.ndarray) -> np.ndarray | None:
    """None where the equations have no solution."""
    try:
        return model.misfits(raw)
    except TooLarge:
        raise
    except SolverError:
        return None
