"""Which elements a mesh leaves room for. The limits are counts, so no result depends on the machine."""

from femsets.fem.space import Space
from femsets.linalg import TooLarge
from femsets.physics import Problem

# The most degrees of freedom on the case's own mesh, by dimension. Each keeps a solve within about 6 GB.
MULTIGRID = {1: 20_000_000, 2: 4_000_000, 3: 2_000_000}  # divided by the number of coupled unknowns
FACTORISED = {1: 2_000_000, 2: 600_000, 3: 200_000}  # with a multiplier
# In time, a multiplier needs complex factors, and nonlinear terms in the cells need tables at every quadrature point.
TRANSIENT_FACTORISED = {1: 1_000_000, 2: 200_000, 3: 40_000}
TRANSIENT_POINTWISE = {1: 1_000_000, 2: 800_000, 3: 300_000}


def transient_limit(problem: Problem) -> int:
    """The most degrees of freedom of a time-dependent reference."""
    dim = problem.mesh.dim
    if problem.multipliers:
        return TRANSIENT_FACTORISED[dim]
    most = MULTIGRID[dim] // len(problem.unknowns)
    return most if problem.linear else min(most, TRANSIENT_POINTWISE[dim])


def fitting(space: Space) -> Space:
    """The P2 space itself if it can be solved on, else the P1 space. Raises TooLarge if neither can."""
    problem, dim = space.problem, space.problem.mesh.dim
    if problem.transient:
        kind, limits = "time-dependent reference", [transient_limit(problem)] * 2
    elif problem.multipliers:
        kind, limits = "reference with a pressure or another constraint", [FACTORISED[dim], 0]
    else:
        most = MULTIGRID[dim] // len(problem.unknowns)
        # Newton's method solves several times.
        kind, limits = "reference for these equations", [most if problem.linear else most // 2, most]
    if space.dofs <= limits[0]:
        return space
    # Equal degrees are unstable with a multiplier.
    if not problem.multipliers and len(problem.mesh.points) * len(problem.unknowns) <= limits[1]:
        return space.with_degree(1)
    raise TooLarge(
        f"The mesh gives {space.dofs:,} finite-element unknowns, and a {kind} in {dim}D takes at most {limits[0]:,}. "
        "Use a coarser mesh."
    )
