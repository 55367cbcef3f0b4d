"""The weak form on one set of patches, at any values of the ranged parameters."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femsets.sampling import values_at
from femsets.training.local.coupling import Coupling
from femsets.training.local.form import WeakForm
from femsets.training.local.indicators import exterior_inflows
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms

_RIGID = 1e9
"""With a penalty of this many times a contact's conductance, Nitsche's terms reduce to that conductance."""


@dataclass(frozen=True, eq=False)
class Designs:
    """A design is a row of values `(parameters,)`, in the order of the problem's ranges."""

    space: Space
    terms: Sequence[Terms]

    @cached_property
    def middle(self) -> np.ndarray:
        ranges = self.space.problem.ranges
        return np.asarray(values_at(ranges, np.full((1, len(ranges)), 0.5))[0])

    @cached_property
    def levels(self) -> np.ndarray:
        """`(unknowns,)` the constants to which a linear problem's heads are added."""
        return np.array(self.space.problem.start, dtype=float)

    def at(self, design: np.ndarray) -> tuple[Space, list[Terms]]:
        values, space = dict(zip(self.space.problem.ranges, design.tolist(), strict=True)), copy(self.space)
        space.problem = space.problem.at(values)
        return space, [term.at(values) for term in self.terms]

    def form(self, design: np.ndarray, about: State) -> WeakForm:
        """The form whose faces' weights suit this design."""
        return WeakForm(*self.at(design), about)

    def affine_form(self, design: np.ndarray) -> WeakForm:
        """A linear problem's form, made affine in its coefficients: the sides of a face keep the middle's shares."""
        (space, terms), about = self.at(design), self.space.uniform(self.levels)
        coupling = Coupling.of(space, terms, about.faces, self._shares)
        if space.problem.contacts:
            rows, k = np.nonzero(coupling.resistances > 0)
            coupling.penalties[rows, k, k] = _RIGID / coupling.resistances[rows, k]
        return WeakForm(space, terms, about, replace(coupling))

    def inflows(self, design: np.ndarray, state: State, affine: bool) -> np.ndarray:
        """`(exterior facets, unknowns)` ∫ flux·n of a state that nearly meets the form, or the `affine` one.

        Where a value is given, the penalty would magnify the least error in it. So what crosses there is what the
        rest of the patch's balance leaves.
        """
        form = self.affine_form(design) if affine else self.form(design, state)
        cells, faces = self.space.cells, self.space.faces
        inflow, held = form.coupling.jumps(state.faces).inflow, np.einsum("nii->ni", form.coupling.held)
        sinks = form.factors(state)[0][..., 0]
        for k, column in enumerate(inflow.T):
            lacking = np.bincount(cells.patches, cells.weights * sinks[:, k])
            lacking -= np.bincount(faces.patches, faces.weights * column, len(lacking))
            areas = np.bincount(faces.patches, faces.weights * held[:, k], len(lacking))
            column += held[:, k] * np.divide(lacking, areas, out=np.zeros_like(areas), where=areas > 0)[faces.patches]
        return exterior_inflows(self.space, inflow)

    @cached_property
    def _shares(self) -> np.ndarray:
        return np.einsum("nii->ni", self.form(self.middle, self.space.uniform(self.levels)).coupling.shares).copy()
