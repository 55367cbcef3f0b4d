"""The mixed form of a nearly incompressible solid, in which its mean stress is an unknown of its own.

From displacements alone, that stress would be a huge modulus times the error in the change of volume.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Expr

from femsets.mesh import Sites
from femsets.physics import AXES, Equation, Material, Problem, evaluate, symbol, values_at
from femsets.physics.symbols import ZERO

_STIFFEST = 15
"""The bulk modulus over the shear modulus, beyond which a material is mixed. It is a Poisson's ratio of about 0.467."""


@dataclass(frozen=True, eq=False)
class Mixed:
    """A problem, and the numbers of its `materials` that get a mean stress. Each has its own, as it jumps between."""

    original: Problem
    materials: Sequence[int]

    @classmethod
    def of(cls, problem: Problem) -> "Mixed | None":
        """None if no material needs it."""

        def locks(material: Material) -> bool:
            bulk, shear = _moduli(problem, material)
            known = {**problem.parameters, **dict(zip(problem.unknowns, problem.start, strict=True))}
            ratios = values_at(bulk / shear, problem.mesh.centroids[material.cells], known)
            return bool(ratios.max() > _STIFFEST)

        if "displacement" not in problem.vectors:
            return None
        chosen = [number for number, material in enumerate(problem.materials) if locks(material)]
        return cls(problem, chosen) if chosen else None

    @property
    def names(self) -> tuple[str, ...]:
        """Of the added unknowns. No name that a user can type has a prime."""
        return tuple(f"mean_stress'{number}" for number in self.materials)

    @property
    def problem(self) -> Problem:
        """The problem in the original unknowns and then the added ones."""
        original, names = self.original, self.names
        unknowns = {group: original.groups[group] for group in original.unknown_groups}
        return replace(
            original,
            unknowns=(*original.unknowns, *names),
            materials=tuple(self._material(number) for number in range(len(original.materials))),
            groups={**unknowns, **{name: (name,) for name in names}, **original.groups},
            start=(*original.start, *[0.0] * len(names)),
            penalised=names,
        )

    def unmixed(
        self, sites: Sites, values: np.ndarray, gradients: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The original unknowns' values and gradients, with the change of volume that the mean stress stands for."""
        problem, count = self.original, len(self.original.unknowns)
        found = gradients[:, :count].copy()
        for column, (number, name) in enumerate(zip(self.materials, self.names, strict=True), count):
            rows = np.flatnonzero((sites.cells >= 0) & (problem.material_of[sites.cells] == number))
            state = problem.state(sites.points[rows], values[rows], gradients[rows], times[rows])
            # The slope is the dimension, but for the axis of revolution, where the hoop strain is a stretch too.
            misfit = self._misfit(number)
            slope = -sum(map(misfit.diff, self._stretches))
            (change,) = evaluate([misfit / slope], state | {name: values[rows, column]})
            for axis, k in enumerate(problem.unknown_groups["displacement"]):
                found[rows, k, axis] += change
        return values[:, :count], found

    @property
    def _stretches(self) -> list[Expr]:
        return [symbol(f"{name}_{name[-1]}") for name in self.original.groups["displacement"]]

    def _misfit(self, number: int) -> Expr:
        """The change of volume by the mean stress, less that by the displacement."""
        problem, material = self.original, self.original.materials[number]
        normal = [material.fields[f"stress_{axis}{axis}"] for axis in AXES[: problem.mesh.dim]]
        name = self.names[self.materials.index(number)]
        return (symbol(name) - sum(normal) / len(normal)) / _moduli(problem, material)[0]

    def _material(self, number: int) -> Material:
        material, dim = self.original.materials[number], self.original.mesh.dim
        change = {each: each + self._misfit(number) / dim for each in self._stretches if number in self.materials}
        equations = [
            replace(each, flux=tuple(part.xreplace(change) for part in each.flux), source=each.source.xreplace(change))
            for each in material.equations
        ]
        constraints = (self.original.turn * self._misfit(own) if own == number else ZERO for own in self.materials)
        equations += [Equation((ZERO,) * dim, constraint) for constraint in constraints]
        fields = {name: field.xreplace(change) for name, field in material.fields.items()}
        fields |= {
            name: symbol(name) if own == number else ZERO for own, name in zip(self.materials, self.names, strict=True)
        }
        return replace(material, equations=tuple(equations), fields=fields)


def _moduli(problem: Problem, material: Material) -> tuple[Expr, Expr]:
    """The bulk modulus in the mesh's own dimensions, and the shear modulus."""
    stress_xx, stress_xy = material.fields["stress_xx"], material.fields["stress_xy"]
    lame, shear = stress_xx.diff(symbol("displacement_y_y")), stress_xy.diff(symbol("displacement_x_y"))
    return lame + 2 * shear / problem.mesh.dim, shear
