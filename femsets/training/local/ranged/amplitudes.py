"""Amplitudes as functions of the ranged parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import ModuleType

import numpy as np

from femsets.physics.evaluation import Array
from femsets.sampling.values import Ranges


@dataclass(frozen=True, eq=False)
class Inputs:
    """Takes each range into the interval from −1 to 1."""

    ranges: Ranges
    logarithmic: np.ndarray
    """`(parameters,)` whether it does so by the logarithm."""
    proportional: np.ndarray
    """`(parameters,)` whether the solution is affine in it. Zero then stays zero, so that a multiple is one term."""

    def __call__(self, parameters: Array, xp: ModuleType = np) -> Array:
        """`(n, parameters)` from the values `(n, parameters)`."""
        columns = []
        for k, (low, high) in enumerate(self.ranges.values()):
            if self.logarithmic[k]:
                columns.append(xp.log(parameters[:, k] / low) * float(2 / np.log(high / low)) - 1)
            elif self.proportional[k]:
                columns.append(parameters[:, k] / max(abs(low), abs(high)))
            else:
                columns.append((parameters[:, k] - low) * (2 / (high - low)) - 1)
        return xp.stack(columns, 1)


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Each is exp(inputs · slopes), which is a power law, times a ratio of two Chebyshev series in the inputs."""

    inputs: Inputs
    degrees: np.ndarray
    """`(terms, parameters)`"""
    numerators: np.ndarray
    denominators: np.ndarray
    """Both are `(terms, modes)`."""
    slopes: np.ndarray
    """`(parameters, modes)`"""

    def __call__(self, parameters: Array, xp: ModuleType = np) -> Array:
        """`(n, modes)` at the values `(n, parameters)`, in NumPy or torch."""
        inputs = self.inputs(parameters, xp)
        terms = chebyshev_terms(inputs, self.degrees, xp)
        above, below, slopes = (
            each if xp is np else xp.tensor(each, dtype=inputs.dtype, device=inputs.device)
            for each in (self.numerators, self.denominators, self.slopes)
        )
        return xp.exp(inputs @ slopes) * (terms @ above) / (terms @ below)

    def arrays(self) -> dict[str, np.ndarray]:
        found = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return found | {"logarithmic": self.inputs.logarithmic, "proportional": self.inputs.proportional}

    @classmethod
    def from_arrays(cls, ranges: Ranges, arrays: Mapping[str, np.ndarray]) -> "Amplitudes":
        inputs = Inputs(ranges, arrays["logarithmic"], arrays["proportional"])
        return cls(inputs, *(arrays[each.name] for each in fields(cls)[1:]))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The error over the spread, by group of unknowns: the patches' at a few designs, and the amplitudes' anywhere."""

    anchors: np.ndarray
    """`(designs, parameters)` the inputs of those designs."""
    patch_errors: np.ndarray
    """`(designs, groups)`. It has no rows after a single round."""
    patch_cell_errors: np.ndarray
    """`(designs, groups, cells)`"""
    fit_errors: np.ndarray
    """`(groups,)`"""

    def at(self, amplitudes: Amplitudes, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`(groups,)` and `(groups, cells)` at the values `(1, parameters)`. Nearer designs count for more."""
        inputs = amplitudes.inputs(parameters)
        weights = 1 / (((inputs - self.anchors) ** 2).sum(axis=1) + 1e-12)
        weights /= weights.sum()
        # Outside the ranges the error of a series grows as its terms do.
        fit = self.fit_errors * np.abs(chebyshev_terms(inputs, amplitudes.degrees)).max()
        cells = np.sqrt(np.tensordot(weights, self.patch_cell_errors, 1) ** 2 + fit[:, None] ** 2)
        return np.hypot(weights @ self.patch_errors, fit), cells

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Estimates":
        return cls(*(arrays[each.name] for each in fields(cls)))


def chebyshev_terms(inputs: Array, degrees: np.ndarray, xp: ModuleType = np) -> Array:
    """`(n, terms)` products of Chebyshev polynomials of these `degrees (terms, k)` in the `inputs (n, k)`."""
    table = [0 * inputs + 1, inputs]
    for _ in range(int(degrees.max()) - 1):
        table.append(2 * inputs * table[-1] - table[-2])
    stacked, found = xp.stack(table, 2), 1.0
    for k, column in enumerate(degrees.T):
        found = found * stacked[:, k][:, column if xp is np else xp.tensor(column, device=inputs.device)]
    return found
