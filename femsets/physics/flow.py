"""Incompressible Navier-Stokes flow: ρ (∂u/∂t + u·∇u) − div(μ ∇u − p I) = body_force, and div u = 0.

On a boundary either u is given, or the fluid leaves freely, with μ ∂u/∂n − p n = 0 ("do nothing").
"""

from dataclasses import replace

import numpy as np
from sympy import Expr, Float

from femsets.errors import InputError
from femsets.mesh import facet_quadrature
from femsets.physics.entries import NOT_NEGATIVE, POSITIVE, Entries
from femsets.physics.evaluation import evaluate
from femsets.physics.kind import Expressions, Physics
from femsets.physics.operations import FUNCTIONS
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES, ZERO, gradient, symbol
from femsets.physics.terms import Equation, Material

WALLS = "Give a wall or an inlet a velocity = [...]."
IMBALANCE = 1e-3  # the share of the flow through an enclosure's boundary that may go unaccounted for


def flow(dim: int) -> Physics:
    if dim == 1:
        raise InputError("physics.kind: flow needs a 2D or 3D mesh.")
    axes = range(dim)
    velocity = tuple(f"velocity_{axis}" for axis in AXES[:dim])
    unknowns = (*velocity, "pressure")
    u, pressure = [symbol(name) for name in velocity], symbol("pressure")
    slopes = [gradient(name, dim) for name in velocity]
    divergence = sum(slopes[i][i] for i in axes)

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        if given.axisymmetric:
            raise InputError("mesh.axisymmetric: a flow cannot be axisymmetric. Mesh it in 3D.")
        viscosity, density = given.scalar("viscosity", within=POSITIVE), given.scalar("density", 1, NOT_NEGATIVE)
        force = given.vector("body_force", dim, 0)
        momentum = (
            Equation(
                flux=tuple(viscosity * slopes[i][j] - (pressure if i == j else ZERO) for j in axes),
                source=force[i] - density * sum(u[j] * slopes[i][j] for j in axes),
                rate=density,
            )
            for i in axes
        )
        return (*momentum, Equation((ZERO,) * dim, -divergence)), {name: symbol(name) for name in unknowns}

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        if "velocity" in given:
            given.alone("velocity")
            return dict(zip(velocity, given.vector("velocity", dim), strict=True)), {}
        if given.table["outlet"] is not True:
            raise InputError(f"{given.path}.outlet: write outlet = true, or give the boundary a velocity instead.")
        return {}, dict.fromkeys(velocity, ZERO)

    def omitted(material: Material, i: int) -> tuple[Expr, ...]:
        """What row i of the stress has beyond the flux: a multiple of ∇uᵀ, less the divergence, which is zero."""
        shear = material.equations[0].flux[1]
        viscosity = shear.diff(slopes[0][1]) - shear.diff(slopes[1][0])
        return tuple(viscosity * (slopes[j][i] - (divergence if i == j else ZERO)) for j in axes)

    return Physics(
        unknowns=unknowns,
        groups={"velocity": velocity, "pressure": ("pressure",)},
        coefficients=("viscosity", "density", "body_force"),
        boundary_keys=("velocity", "outlet"),
        material=material,
        condition=condition,
        natural=None,
        anchors=f"Give each one velocity = {[0] * dim} for a wall, another velocity, outlet = true, or periodic.",
        sample_coefficients=("viscosity = 1  # dynamic", "density = 1"),
        sample_conditions=(f"velocity = {[0] * dim}", "outlet = true"),
        outflows={f"force_{axis}": name for axis, name in zip(AXES, velocity, strict=False)},
        omitted=omitted,
        finish=_finish,
    )


def _finish(problem: Problem) -> Problem:
    walls = np.r_[problem.fixed_facets(problem.unknowns[0]), problem.open_facets]
    held = problem.pieces[problem.mesh.facet_cells[walls, 0]]
    for piece in () if any(problem.orders.values()) else np.setdiff1d(problem.pieces, held):
        raise InputError(f"boundary: nothing holds the fluid in {problem.place(piece)}. {WALLS}")
    if not any(condition.fluxes or condition.open for condition in problem.conditions):
        for time in np.linspace(0, problem.duration, 12) if problem.transient else [None]:
            _require_balance(problem, time)
    # The last condition sets a shared corner, and a corner that moved with a lid or an inlet would leak.
    conditions = sorted(problem.conditions, key=lambda c: bool(c.values) and all(v == 0 for v in c.values.values()))
    return replace(problem, materials=_with_varying_viscosity(problem), conditions=tuple(conditions))


def _require_balance(problem: Problem, time: float | None) -> None:
    mesh, net, crossing, moving = problem.mesh, 0.0, 0.0, 0.0
    for condition in problem.conditions:
        if len(facets := np.intersect1d(condition.facets, mesh.exterior)):
            rule = facet_quadrature(mesh, facets, 8)
            state = problem.state(rule.sites.points, time=time)
            velocity = np.column_stack(evaluate(list(condition.values.values()), state))
            inward = -(velocity * rule.normals).sum(axis=1)
            net += rule.weights @ inward
            crossing += rule.weights @ np.abs(inward)
            moving += rule.weights @ np.linalg.norm(velocity, axis=1)
    if abs(net) > IMBALANCE * (crossing + IMBALANCE * moving):
        when = "" if time is None else f" at t = {time:g}"
        raise InputError(
            f"boundary: the given velocities make a net {'inflow' if net > 0 else 'outflow'} of {abs(net):.4g}{when}, "
            "and an enclosed incompressible fluid allows none. Balance them, or give one boundary outlet = true."
        )


def _with_varying_viscosity(problem: Problem) -> tuple[Material, ...]:
    """Adds (μ − μ₀) ∇uᵀ to the flux unless μ is uniform.

    The stress holds μ ∇uᵀ, of which a constant multiple has no divergence and may be left out. With μ₀ the least
    viscosity, an outlet does nothing where the fluid is thinnest.
    """
    dim = problem.mesh.dim
    slopes = [gradient(name, dim) for name in problem.unknowns[:dim]]
    viscosities = [material.equations[0].flux[0].diff(slopes[0][0]) for material in problem.materials]
    if len(set(viscosities)) == 1 and not viscosities[0].has(*map(symbol, AXES)):
        return problem.materials
    pairs = list(zip(problem.materials, viscosities, strict=True))
    least = FUNCTIONS["min"][0](*(_at_thinnest(problem, material, viscosity) for material, viscosity in pairs))
    materials = []
    for material, viscosity in pairs:
        momentum = (
            replace(equation, flux=tuple(f + (viscosity - least) * slopes[j][i] for j, f in enumerate(equation.flux)))
            for i, equation in enumerate(material.equations[:dim])
        )
        materials.append(replace(material, equations=(*momentum, material.equations[dim])))
    return tuple(materials)


def _at_thinnest(problem: Problem, material: Material, viscosity: Expr) -> Expr:
    """The viscosity in the material's cell where it is least, with its free parameters left free."""
    centroids = problem.mesh.centroids[material.cells]
    values = evaluate([viscosity], problem.state(centroids))[0]
    if not viscosity.has(*map(symbol, problem.parameters)):
        return Float(values.min())
    place = dict(zip(AXES, centroids[values.argmin()], strict=False), t=0.0)
    return viscosity.xreplace({symbol(name): Float(value) for name, value in place.items()})
