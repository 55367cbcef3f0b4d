"""The hidden layer of a local probe. Every patch has the same one, in its own whitened coordinates."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import Protocol

import numpy as np
from scipy.linalg import qr

DEGREES = {1: 6, 2: 5, 3: 3}
"""The layer has as many features as the polynomials of this degree. In 3D the next degree costs what it gains."""
_SLOPES = {1: 0.15, 2: 0.08, 3: 0.03}
"""The length of a unit's weights. Steeper units fit smooth fields worse, and flatter ones lose digits to rounding."""
_CANDIDATES, _CLOUD = 400, 600


class Layer(Protocol):
    """Smooth functions of whitened coordinates, of which the first is constant."""

    @property
    def size(self) -> int:
        """The number of functions."""
        ...

    def jets(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """`(n, 1 + d, features)` values and physical gradients at whitened `points (n, d)`.

        `frames`, `(d, d)` or `(n, d, d)`, has the derivative of whitened coordinate j by physical i at [i, j].
        """
        ...

    def applied(self, heads: np.ndarray) -> np.ndarray:
        """`(features, ...)` heads on the functions of `raw`, from heads on those of `jets`."""
        ...

    def raw(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """Like `jets`, for cheaper functions of the same span that may be nearly dependent."""
        ...


@dataclass(frozen=True, eq=False)
class TanhLayer:
    """An affine part and units tanh(ξ·w + b), with `weights (d, units)` and `biases (units,)` that are not trained."""

    weights: np.ndarray
    biases: np.ndarray

    @property
    def size(self) -> int:
        return 1 + sum(self.weights.shape)

    def raw(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        dim = points.shape[1]
        units = np.tanh(points @ self.weights + self.biases)
        jets = np.empty((len(points), 1 + dim, 1 + dim + len(self.biases)))
        jets[:, 0, 0], jets[:, 0, 1 : 1 + dim], jets[:, 0, 1 + dim :] = 1, points, units
        jets[:, 1:, 0], jets[:, 1:, 1 : 1 + dim] = 0, frames
        np.multiply((1 - units * units)[:, None], frames @ self.weights, out=jets[:, 1:, 1 + dim :])
        return jets

    def jets(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        raw = self.raw(points, frames)
        return np.asarray(raw.reshape(-1, raw.shape[2]) @ self._mixing).reshape(raw.shape)

    def applied(self, heads: np.ndarray) -> np.ndarray:
        return np.tensordot(self._mixing, heads, 1)

    @cached_property
    def _mixing(self) -> np.ndarray:
        """Combinations of the raw functions that are orthonormal on a cube, and so far from dependent on any patch."""
        dim = len(self.weights)
        return np.linalg.inv(qr(self.raw(_cube(dim), np.eye(dim))[:, 0] / _CLOUD**0.5, mode="economic")[1])


@dataclass(frozen=True)
class Polynomials:
    """The monomials up to a degree. They are the control for the units, and the layer of rubber."""

    dim: int
    degree: int

    @property
    def size(self) -> int:
        return comb(self.dim + self.degree, self.dim)

    def jets(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        factors, lowered = _monomials(self.dim, self.degree)
        values = np.ones((self.size, len(points)))
        for row, (lower, axis) in enumerate(factors, 1):
            np.multiply(values[lower], points[:, axis], out=values[row])
        jets = np.empty((len(points), 1 + self.dim, self.size))
        jets[:, 0] = values.T
        if frames.ndim == 2:
            slopes = (frames @ lowered).reshape(self.size, -1)
            jets[:, 1:] = (values.T @ slopes).reshape(len(points), self.dim, -1)
        else:
            jets[:, 1:] = frames @ np.tensordot(values.T, lowered, 1)
        return jets

    raw = jets

    def applied(self, heads: np.ndarray) -> np.ndarray:
        return heads


@cache
def _monomials(dim: int, degree: int) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Each monomial after the first as an earlier one times an axis, and `[k, axis, m]` the k-th in ∂m/∂axis."""
    terms = [axes for count in range(degree + 1) for axes in combinations_with_replacement(range(dim), count)]
    lowered = np.zeros((len(terms), dim, len(terms)))
    for number, axes in enumerate(terms):
        for place, axis in enumerate(axes):
            lowered[terms.index(axes[:place] + axes[place + 1 :]), axis, number] += 1
    return [(terms.index(axes[:-1]), axes[-1]) for axes in terms[1:]], lowered


@cache
def tanh_layer(dim: int) -> TanhLayer:
    """The layer whose units are the most independent of many random ones."""
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(dim, _CANDIDATES))
    weights *= _SLOPES[dim] / np.linalg.norm(weights, axis=0)
    biases = rng.uniform(-1.2, 1.2, _CANDIDATES)
    values = TanhLayer(weights, biases).raw(_cube(dim), np.eye(dim))[:, 0]
    affine, units = np.linalg.qr(values[:, : 1 + dim])[0], values[:, 1 + dim :]
    order = qr(units - affine @ (affine.T @ units), mode="r", pivoting=True)[1]
    chosen = order[: comb(DEGREES[dim] + dim, dim) - 1 - dim]
    return TanhLayer(weights[:, chosen], biases[chosen])


def _cube(dim: int) -> np.ndarray:
    """Points spread over the cube of unit variance."""
    return np.random.default_rng(1).uniform(-(3**0.5), 3**0.5, (_CLOUD, dim))
