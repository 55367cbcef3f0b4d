"""Small-strain isotropic elasticity: ρ ∂²u/∂t² − div σ = body_force.

The stress is σ = λ tr(ε) I + 2 μ ε, with ε = (∇u + ∇uᵀ) / 2 − α (T − T_ref) I. In a body of revolution the hoop strain
is u_x / x, and the hoop stress pulls toward the axis.

On a boundary each component of u is either given, or loaded by σ n = traction − pressure·n − stiffness·u.
"""

from itertools import combinations

import sympy
from sympy import Expr

from femsets.errors import InputError
from femsets.physics.entries import POSITIVE, Entries, Range
from femsets.physics.kind import Expressions, Physics
from femsets.physics.problem import Problem
from femsets.physics.revolution import per_radius
from femsets.physics.rigid import require_supported
from femsets.physics.supports import roller, springs, with_hard_rollers
from femsets.physics.symbols import AXES, ZERO, gradient, symbol
from femsets.physics.terms import Equation
from femsets.physics.totals import tractions

COMPRESSIBLE = Range("above -1 and below 0.5", lambda values: (values > -1) & (values < 0.5))
THIN = Range("above -1 and at most 0.5", lambda values: (values > -1) & (values <= 0.5))
SUPPORTS = "Fix more of it with displacement = [...], or with displacement_normal = 0 on planes of symmetry."
THERMAL = ("thermal_expansion", "temperature", "reference_temperature")
LOADS = ("traction", "pressure", "force", "moment", "bearing")


def elasticity(dim: int) -> Physics:
    if dim == 1:
        raise InputError('physics.kind: elasticity needs a 2D or 3D mesh. For a bar, use kind = "poisson".')
    unknowns = _displacements(dim)

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        density = given.scalar("density", within=POSITIVE) if given.end or "density" in given else ZERO
        if "temperature" not in given:
            return solid(given, None, density)
        temperature = given.scalar("temperature")
        return solid(given.knowing("temperature", temperature), temperature, density)

    return Physics(
        unknowns=unknowns,
        groups={"displacement": unknowns, "stress": tuple(_components(dim)), "von_mises": ("von_mises",)},
        coefficients=("young", "poisson_ratio", *(["plane"] if dim == 2 else []), "density", "body_force", *THERMAL),
        boundary_keys=("displacement", *unknowns, "displacement_normal", "stiffness", *LOADS),
        material=material,
        condition=_condition,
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
            "displacement_normal = 0  # a roller, or a plane of symmetry",
            f"force = {[1000] + [0] * (dim - 1)}  # the total; on a bore, bearing = [...]",
            f"traction = {[1000] + [0] * (dim - 1)}  # force per unit area",
            "pressure = 1000",
        ),
        outflows={f"force_{axis}": unknown for axis, unknown in zip(AXES, unknowns, strict=False)},
        point_loads={"force": unknowns},
        finish=_finish,
    )


def solid(given: Entries, temperature: Expr | None, density: Expr) -> tuple[tuple[Equation, ...], Expressions]:
    """The equations and fields of an elastic material. The `temperature` may be an unknown."""
    dim, thin = given.points.shape[1], _is_thin(given)
    axes, unknowns = range(dim), _displacements(dim)
    uses = ("temperature",) if temperature == symbol("temperature") else ()
    young = given.scalar("young", within=POSITIVE, uses=uses)
    ratio = given.scalar("poisson_ratio", within=THIN if thin else COMPRESSIBLE, uses=uses)
    shear = young / (2 * (1 + ratio))
    lame = 2 * shear * ratio / (1 - ratio if thin else 1 - 2 * ratio)

    slopes, swelling = [gradient(unknown, dim) for unknown in unknowns], _swelling(given, temperature, uses)
    stretches = [slopes[i][i] - swelling for i in axes]
    if dim == 2 and not thin:
        stretches.append(
            (per_radius(given.place_of("young").mesh, unknowns[0]) if given.axisymmetric else 0) - swelling
        )
    stress = {(2, 2): ZERO} | {(i, i): lame * sum(stretches) + 2 * shear * own for i, own in enumerate(stretches)}
    for i, j in combinations(axes, 2):
        stress[i, j] = stress[j, i] = shear * (slopes[i][j] + slopes[j][i])

    force = list(given.vector("body_force", dim, 0))
    if given.axisymmetric:
        force[0] -= stress[2, 2] / symbol("x")
    fields = {unknown: symbol(unknown) for unknown in unknowns}
    fields |= {name: stress[entry] for name, entry in _components(dim).items()} | {"von_mises": _von_mises(stress)}
    rows = (tuple(stress[i, j] for j in axes) for i in axes)
    return tuple(Equation(row, force[i], acceleration=density) for i, row in enumerate(rows)), fields


def _is_thin(given: Entries) -> bool:
    if given.axisymmetric and "plane" in given:
        raise InputError(f"{given.path}.plane: an axisymmetric case is in neither plane stress nor strain. Remove it.")
    flat = given.points.shape[1] == 2 and not given.axisymmetric
    return flat and given.choice("plane", ("stress", "strain")) == "stress"


def _swelling(given: Entries, temperature: Expr | None, uses: tuple[str, ...]) -> Expr:
    """The thermal strain, α (T − T_ref)."""
    if temperature is None:
        return ZERO
    return given.scalar("thermal_expansion", uses=uses) * (temperature - given.scalar("reference_temperature"))


def _condition(given: Entries) -> tuple[Expressions, Expressions]:
    dim = given.points.shape[1]
    unknowns = _displacements(dim)
    if "displacement" in given:
        given.alone("displacement")
        return dict(zip(unknowns, given.vector("displacement", dim), strict=True)), {}
    u = sympy.Matrix([symbol(unknown) for unknown in unknowns])
    rolled, support = roller(given, u)
    values = {unknown: given.scalar(unknown) for unknown in unknowns if unknown in given}
    for unknown in rolled.keys() & values.keys():
        raise InputError(f"{given.path}: on this face displacement_normal gives '{unknown}' too. Keep one.")
    values, support = values | rolled, support + springs(given, u)
    pulls, pressure = sympy.Matrix(given.vector("traction", dim, 0)), given.scalar("pressure", 0)
    pulls += sympy.Matrix(tractions(given))
    if pressure != 0 and "displacement_normal" in given:
        raise InputError(f"{given.path}: the face is held along its normal, so a pressure cannot act. Keep one.")
    loads = {}
    for k, (unknown, axis) in enumerate(zip(unknowns, AXES, strict=False)):
        if unknown not in values:
            loads[unknown] = pulls[k] - pressure * symbol(f"n_{axis}") + support[k]
        elif pulls[k] != 0 or (pressure != 0 and len(values) == dim):
            raise InputError(f"{given.path}: '{unknown}' is fixed, so no load can act along {axis}. Keep one.")
    return values, {unknown: load for unknown, load in loads.items() if load != 0}


def _finish(problem: Problem) -> Problem:
    problem = with_hard_rollers(problem)
    return problem if problem.orders["displacement_x"] else require_supported(problem, SUPPORTS)


def _displacements(dim: int) -> tuple[str, ...]:
    return tuple(f"displacement_{axis}" for axis in AXES[:dim])


def _components(dim: int) -> dict[str, tuple[int, int]]:
    return {f"stress_{AXES[i]}{AXES[j]}": (i, j) for i, j in [(0, 0), (1, 1), (2, 2), *combinations(range(dim), 2)]}


def _von_mises(stress: dict[tuple[int, int], Expr]) -> Expr:
    pairs = list(combinations(range(3), 2))
    return sympy.sqrt(sum((stress[i, i] - stress[j, j]) ** 2 / 2 + 3 * stress.get((i, j), ZERO) ** 2 for i, j in pairs))
