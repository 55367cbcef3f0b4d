"""The rows of the measurements: each misfit over its noise, times one factor that sets them against the equations."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from femsets.mesh import Sites
from femsets.physics import Measurements, symbol
from femsets.training.model.field import NetworkField
from femsets.training.model.formulas import Formulas
from femsets.training.residuals.blocks import PointBlock
from femsets.training.residuals.points import Points
from femsets.training.scaling.coefficients import Coefficients

_LOSS_WEIGHT_CLOSED, _LOSS_WEIGHT_OPEN = 0.1, 3.0
"""What a misfit of one spread at every sensor adds to the loss.

Where the conditions determine the field, the equations should hold and the data only choose the parameters. Where
the data stand in for conditions, they weigh as conditions do.
"""


@dataclass(frozen=True, eq=False)
class _Group:
    """The measurements of one data set in one material. Arrays are `(fields, n)`."""

    sites: Sites
    extras: np.ndarray
    formulas: Formulas
    measured: dict[str, np.ndarray]
    precision: np.ndarray
    """One over the noise, and zero where nothing was measured."""


@dataclass(frozen=True, eq=False)
class Sensors:
    """Makes the residual blocks of the problem's measurements."""

    field: NetworkField
    groups: list[_Group]
    unit: float
    """The size of a row whose misfit equals its noise."""

    @classmethod
    def of(cls, field: NetworkField, coefficients: Coefficients) -> "Sensors":
        problem, groups, signal = field.problem, [], 0.0
        for data in problem.data:
            owners = problem.material_of[data.sites.cells]
            for number in np.unique(owners):
                groups.append(group := _group(field, data, number, np.flatnonzero(owners == number)))
                for name, precision in zip(data.values, group.precision, strict=True):
                    if name in problem.unknowns:
                        spread = coefficients.spread[problem.unknowns.index(name)]
                    else:
                        spread = coefficients.typical(problem.materials[number].fields[name], group.sites.points)
                    signal += np.square(spread * precision).sum()
        loss_weight = _LOSS_WEIGHT_OPEN if problem.incomplete else _LOSS_WEIGHT_CLOSED
        return cls(field, groups, float(np.sqrt(loss_weight / (signal or 1))))

    @property
    def count(self) -> int:
        """How many values were measured."""
        return sum(int(np.count_nonzero(group.precision)) for group in self.groups)

    def draw(self, rng: Generator, most: int) -> list[PointBlock]:
        """Blocks for all the measurements, or if there are over `most`, for a random batch scaled up to match."""
        share = min(most / sum(group.precision.size for group in self.groups), 1)
        blocks = []
        for group in self.groups:
            total = len(group.sites)
            batch = np.arange(total) if share == 1 else rng.choice(total, int(np.ceil(share * total)), replace=False)
            points = Points.at(self.field, group.formulas, group.sites[batch], None, group.extras[batch], rng)
            measured = {name: self.field.tensor(values[batch]) for name, values in group.measured.items()}
            row_scales = group.precision[:, batch] * self.unit * np.sqrt(total / len(batch))
            points = replace(points, known={**points.known, **measured})
            blocks.append(PointBlock([points], self.field.tensor(row_scales), "data", irreducible=share == 1))
        return blocks


def _group(field: NetworkField, data: Measurements, material: int, rows: np.ndarray) -> _Group:
    fields = field.problem.materials[material].fields
    # No name that a user can type has a comma.
    formulas = Formulas.of(field.problem, [fields[name] - symbol(f"{name},measured") for name in data.values])
    measured = {f"{name},measured": np.nan_to_num(values[rows]) for name, values in data.values.items()}
    precision = [np.where(np.isnan(data.values[name]), 0, 1 / data.noise[name])[rows] for name in data.values]
    extras = np.zeros((len(rows), 0)) if data.times is None else data.times[rows, None]
    return _Group(data.sites[rows], extras, formulas, measured, np.array(precision))
