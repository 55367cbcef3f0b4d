"""The points, and in a transient the instants, at which a round is compared with the one before or another Field."""

from dataclasses import dataclass

import numpy as np

from femsets.mesh import Sites, cell_quadrature
from femsets.mesh.simplex import chunks
from femsets.physics import Field
from femsets.training.local.features import BATCH
from femsets.training.local.field import LocalField, TransientField

_SAMPLED_CELLS = 50_000
"""On more pieces than this, each has one point."""
_INSTANTS = 240
_DRAWS = 20_000
"""Pairs of a point and an instant at which a transient is compared with any Field."""


@dataclass(frozen=True, eq=False)
class Difference:
    """Between two fields at a sample. In a transient all are means over time."""

    change: np.ndarray
    """`(n, unknowns)`"""
    squares: np.ndarray
    """`(n, unknowns)` of the change."""
    variances: np.ndarray
    """`(unknowns,)` of the first field, with a floor for rounding."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Points in every piece of a `field`'s subdivision, so that whatever its patches resolve is seen."""

    field: LocalField
    sites: Sites
    shares: np.ndarray
    """`(n,)` of the domain."""

    @classmethod
    def of(cls, field: LocalField) -> "Sample":
        subdivision = field.patches.subdivision
        mesh = subdivision.mesh
        rule = cell_quadrature(mesh, 1 if len(mesh.cells) > _SAMPLED_CELLS else {1: 13, 2: 4, 3: 2}[mesh.dim])
        return cls(field, subdivision.ascend(rule.sites), rule.weights / rule.weights.sum())

    def difference(self, earlier: LocalField | None) -> Difference:
        """The field less an `earlier` round's, or less its own mean."""
        field = self.field
        times, weights = field.history.rule(_INSTANTS) if isinstance(field, TransientField) else (np.zeros(1), [1.0])
        change, squares, means, deviations = np.empty((4, len(self.sites), len(field.problem.unknowns)))
        for rows in chunks(len(self.sites), BATCH):
            values = field.series(self.sites[rows], times)
            means[rows] = values @ weights
            deviations[rows] = (values - means[rows, :, None]) ** 2 @ weights
            if earlier:
                values -= earlier.series(self.sites[rows], times)
                change[rows], squares[rows] = values @ weights, values**2 @ weights
        mean = self.shares @ means
        deviations += (means - mean) ** 2
        variances = self.shares @ deviations + 1e-12 * mean**2
        return Difference(change, squares, variances) if earlier else Difference(means - mean, deviations, variances)

    def distances(self, other: Field) -> np.ndarray:
        """`(unknowns,)` the mean square of the field less any other."""
        if not isinstance(self.field, TransientField):
            return np.asarray(self.shares @ (other(self.sites)[0] - self.field(self.sites)[0]) ** 2)
        rng, (times, weights) = np.random.default_rng(0), self.field.history.rule(_INSTANTS)
        sites = self.sites[rng.choice(len(self.sites), _DRAWS, p=self.shares)]
        times = rng.choice(times, _DRAWS, p=weights / weights.sum())
        return np.asarray(np.mean((other(sites, times)[0] - self.field(sites, times)[0]) ** 2, axis=0))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """The mean `(cells, k)` of `values (n, k)` in each cell of the undivided mesh."""
        sums = np.column_stack([np.bincount(self.sites.cells, self.shares * column) for column in values.T])
        return np.asarray(sums / np.bincount(self.sites.cells, self.shares)[:, None])
