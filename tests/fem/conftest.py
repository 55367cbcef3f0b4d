from dataclasses import replace

import numpy as np
import pytest
import sympy

from femsets.mesh import EDGES, box, cell_quadrature
from femsets.physics import Condition, Equation, Material, Problem, evaluate, gradient, symbol


class Problems:
    """Small problems stated directly, so that these tests reach physics that no case file has to offer."""

    @staticmethod
    def cube(dim, cells, curved=False):
        mesh = box([[0] * dim, [1] * dim], [cells] * dim)
        if not curved:
            return mesh

        def bend(points):
            return points + 0.12 * np.sin(2 * np.roll(points, 1, axis=-1))

        middles = mesh.points[mesh.cells[:, np.array(EDGES[dim])]].mean(axis=2)
        return replace(mesh, points=bend(mesh.points), midpoints=bend(middles))

    @staticmethod
    def stated(mesh, equations, conditions, groups=None, start=0.0):
        """`equations` maps each unknown to its (flux, source)."""
        unknowns = tuple(equations)
        stated = tuple(Equation(tuple(map(sympy.S, flux)), sympy.S(source)) for flux, source in equations.values())
        material = Material("all", np.arange(len(mesh.cells)), stated, {name: symbol(name) for name in unknowns})
        groups = groups or {name: (name,) for name in unknowns}
        return Problem(mesh, unknowns, (material,), tuple(conditions), groups, (start,) * len(unknowns))

    def manufactured(self, mesh, equations, exact, groups=None, natural=("xmax",), free=()):
        """Add the sources, the values and, on the `natural` sides, the fluxes that make `exact` the solution."""
        axes = [symbol(axis) for axis in "xyz"[: mesh.dim]]
        known = {symbol(name): value for name, value in exact.items()}
        for name, value in exact.items():
            known |= {slope: value.diff(axis) for slope, axis in zip(gradient(name, mesh.dim), axes, strict=True)}
        forced, fluxes = {}, {}
        for name, (flux, source) in equations.items():
            parts = [(sympy.S(part).xreplace(known), axis) for part, axis in zip(flux, axes, strict=True)]
            forced[name] = flux, source - sympy.S(source).xreplace(known) - sum(f.diff(axis) for f, axis in parts)
            fluxes[name] = sum(part * symbol(f"n_{axis}") for part, axis in parts)
        loaded = np.concatenate([np.empty(0, int), *(mesh.boundaries[side] for side in natural)])
        values = {name: value for name, value in exact.items() if name not in free}
        conditions = [Condition("held", np.setdiff1d(mesh.exterior, loaded), values)]
        conditions += [Condition("loaded", loaded, {}, fluxes)] if natural else []
        return self.stated(mesh, forced, conditions, groups)

    def laplace(self, mesh, exact, **options):
        return self.manufactured(mesh, {"u": (gradient("u", mesh.dim), 0)}, {"u": exact}, **options)

    def elastic(self, mesh, exact):
        names = tuple("uvw"[: mesh.dim])
        slopes = sympy.Matrix([gradient(name, mesh.dim) for name in names])
        stress = 8e10 * (slopes + slopes.T) + 1.2e11 * slopes.trace() * sympy.eye(mesh.dim)
        equations = {name: (list(stress.row(k)), 0) for k, name in enumerate(names)}
        natural = [side for side in mesh.boundaries if side != "xmin"]
        return self.manufactured(mesh, equations, dict(zip(names, exact, strict=True)), {"d": names}, natural)

    @staticmethod
    def errors(problem, field, exact):
        """Each unknown's L2 error over its spread, by a rule fine enough for the refined field."""
        rule = cell_quadrature(problem.mesh, 8)
        truth = np.stack(evaluate(exact, problem.state(rule.sites.points)), axis=1)
        deviation = truth - np.average(truth, axis=0, weights=rule.weights)
        return np.sqrt(rule.weights @ (field(rule.sites)[0] - truth) ** 2 / (rule.weights @ deviation**2))


@pytest.fixture
def problems():
    return Problems()
