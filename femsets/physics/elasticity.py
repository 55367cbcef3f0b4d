"""Small-strain isotropic elasticity: ρ ∂²u/∂t² − div σ = body_force.

The stress is σ = λ tr(ε) I + 2 μ ε, with ε = (∇u + ∇uᵀ) / 2.

On a boundary each component of u is either given, or loaded by σ n = traction − pressure·n.
"""

from itertools import combinations

import sympy
from sympy import Expr

from femsets.errors import InputError
from femsets.physics.entries import POSITIVE, Entries, Range
from femsets.physics.kind import Expressions, Physics
from femsets.physics.rigid import require_supported
from femsets.physics.symbols import AXES, ZERO, gradient, symbol
from femsets.physics.terms import Equation

COMPRESSIBLE = Range("above -1 and below 0.5", lambda values: (values > -1) & (values < 0.5))
THIN = Range("above -1 and at most 0.5", lambda values: (values > -1) & (values <= 0.5))
SUPPORTS = "Fix more of it with displacement = [...], or with displacement_x, ... on planes of symmetry."


def elasticity(dim: int) -> Physics:
    if dim == 1:
        raise InputError('physics.kind: elasticity needs a 2D or 3D mesh. For a bar, use kind = "poisson".')
    axes = range(dim)
    unknowns = tuple(f"displacement_{axis}" for axis in AXES[:dim])
    slopes = [gradient(unknown, dim) for unknown in unknowns]
    components = {f"stress_{AXES[i]}{AXES[j]}": (i, j) for i, j in [(0, 0), (1, 1), (2, 2), *combinations(axes, 2)]}

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        thin = dim == 2 and given.choice("plane", ("stress", "strain")) == "stress"
        young = given.scalar("young", within=POSITIVE)
        ratio = given.scalar("poisson_ratio", within=THIN if thin else COMPRESSIBLE)
        shear = young / (2 * (1 + ratio))
        lame = 2 * shear * ratio / (1 - ratio if thin else 1 - 2 * ratio)
        dilatation = sum(slopes[i][i] for i in axes)
        stress = {(2, 2): ZERO if thin else lame * dilatation}
        stress |= {(i, i): lame * dilatation + 2 * shear * slopes[i][i] for i in axes}
        for i, j in combinations(axes, 2):
            stress[i, j] = stress[j, i] = shear * (slopes[i][j] + slopes[j][i])
        density = given.scalar("density", within=POSITIVE) if given.end or "density" in given else ZERO
        force = given.vector("body_force", dim, 0)
        fields = {unknown: symbol(unknown) for unknown in unknowns}
        fields |= {name: stress[entry] for name, entry in components.items()} | {"von_mises": _von_mises(stress)}
        rows = (tuple(stress[i, j] for j in axes) for i in axes)
        return tuple(Equation(row, force[i], acceleration=density) for i, row in enumerate(rows)), fields

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        if "displacement" in given:
            given.alone("displacement")
            return dict(zip(unknowns, given.vector("displacement", dim), strict=True)), {}
        values = {unknown: given.scalar(unknown) for unknown in unknowns if unknown in given}
        traction, pressure = given.vector("traction", dim, 0), given.scalar("pressure", 0)
        loads = {}
        for unknown, axis, pull in zip(unknowns, AXES, traction, strict=False):
            if unknown not in values:
                loads[unknown] = pull - pressure * symbol(f"n_{axis}")
            elif pull != 0 or (pressure != 0 and len(values) == dim):
                raise InputError(f"{given.path}: '{unknown}' is fixed, so no load can act along {axis}. Keep one.")
        return values, {unknown: load for unknown, load in loads.items() if load != 0}

    return Physics(
        unknowns=unknowns,
        groups={"displacement": unknowns, "stress": tuple(components), "von_mises": ("von_mises",)},
        coefficients=("young", "poisson_ratio", *(["plane"] if dim == 2 else []), "density", "body_force"),
        boundary_keys=("displacement", *unknowns, "traction", "pressure"),
        material=material,
        condition=condition,
        natural="free (zero traction)",
        anchors=SUPPORTS,
        sample_coefficients=(
            "young = 210e9",
            "poisson_ratio = 0.3",
            *(['plane = "stress"  # a thin plate; "strain" for a long body'] if dim == 2 else []),
            f"body_force = {[0] * dim}  # per unit volume",
        ),
        sample_conditions=(
            f"displacement = {[0] * dim}",
            "displacement_x = 0  # one component, as on a plane of symmetry",
            f"traction = {[1000] + [0] * (dim - 1)}  # force per unit area",
            "pressure = 1000",
        ),
        outflows={f"force_{axis}": unknown for axis, unknown in zip(AXES, unknowns, strict=False)},
        finish=lambda problem: problem if problem.transient else require_supported(problem, SUPPORTS),
    )


def _von_mises(stress: dict[tuple[int, int], Expr]) -> Expr:
    pairs = list(combinations(range(3), 2))
    return sympy.sqrt(sum((stress[i, i] - stress[j, j]) ** 2 / 2 + 3 * stress.get((i, j), ZERO) ** 2 for i, j in pairs))
