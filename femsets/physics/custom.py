"""Equations typed in the case file, one per unknown: acceleration·u_tt + rate·u_t − div flux = source.

On a 1D mesh, integral terms may add to the source.
On a boundary each unknown NAME has either its value `NAME` or its flux·n `flux_NAME`, with n pointing outward.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import format_point
from femsets.physics.entries import Entries, spelt
from femsets.physics.evaluation import evaluate
from femsets.physics.kernels import integral_terms, require_interval
from femsets.physics.kind import Expressions, Physics
from femsets.physics.parser import RESERVED, names_in
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES, gradient, symbol
from femsets.physics.terms import Equation

KEYS = ("acceleration", "rate", "flux", "source", "integral")


def custom(dim: int, tables: Mapping[str, Mapping[str, object]]) -> Physics:
    """The physics of the `[equation.NAME]` tables."""
    if not tables:
        raise InputError('equation: missing. Add [equation.u] with, for example, flux = ["u_x", ...] and source = 1.')
    unknowns = tuple(tables)
    _require_distinct(unknowns)
    state = (*unknowns, *(f"{name}_{axis}" for name in unknowns for axis in AXES[:dim]))
    normal = tuple(f"n_{axis}" for axis in AXES[:dim])

    def equation(name: str, given: Entries) -> Equation:
        terms = replace(given, path=f"equation.{name}", table=tables[name], fallback=None).only(KEYS)
        flux, source = terms.vector("flux", dim, 0, uses=state), terms.scalar("source", 0, uses=state)
        rate, acceleration = (terms.scalar(key, 0, uses=state) for key in ("rate", "acceleration"))
        stated = Equation(flux, source, rate, acceleration, integral_terms(terms, name, unknowns))
        if not any(term.has(*map(symbol, state)) for term in (*flux, *stated.loads)) and rate == acceleration == 0:
            raise InputError(f"equation.{name}: no unknown appears in it. Give it a flux, or a source that has one.")
        return stated

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        return tuple(equation(name, given) for name in unknowns), {name: symbol(name) for name in unknowns}

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        values, fluxes = {name: given.scalar(name) for name in unknowns if name in given}, {}
        for name in unknowns:
            if (key := f"flux_{name}") not in given:
                continue
            if name in values:
                raise InputError(f"{given.path}: '{name}' fixes the value, so '{key}' cannot apply. Keep one of them.")
            if spelt("flux", tables[name]) not in tables[name]:
                raise InputError(f"{given.path}.{key}: equation.{name} has no flux. Give it one, or remove this key.")
            fluxes[name] = given.scalar(key, uses=(*unknowns, *normal))
        return values, fluxes

    return Physics(
        unknowns=unknowns,
        groups={name: (name,) for name in unknowns},
        coefficients=(),
        boundary_keys=(*unknowns, *(f"flux_{name}" for name in unknowns)),
        material=material,
        condition=condition,
        natural="zero flux",
        anchors="Give it a value on a boundary, or a source or a boundary flux that depends on it.",
        sample_coefficients=(
            "",
            "# One table per unknown, for: -div(flux) = source",
            f"[equation.{unknowns[0]}]",
            f"flux = {[f'{unknowns[0]}_{axis}' for axis in AXES[:dim]]}",
            "source = 1",
        ),
        sample_conditions=(f"{unknowns[0]} = 0", f"flux_{unknowns[0]} = 1  # flux . n, with n pointing outward"),
        reserved=(*state, *normal),
        finish=_finish,
    )


def _finish(problem: Problem) -> Problem:
    require_interval(problem)
    for material in problem.materials if problem.transient else ():
        for name, equation in zip(problem.unknowns, material.equations, strict=True):
            _check_signs(problem, name, equation, problem.mesh.centroids[material.cells])
    return problem


def _check_signs(problem: Problem, name: str, equation: Equation, points: np.ndarray) -> None:
    """Warns where the highest time derivative and the flux have opposite signs, as in diffusion run backwards.

    It cannot refuse: another equation may damp the short waves, and a coarse mesh may not carry them.
    """
    key = "acceleration" if equation.order == 2 else "rate"
    state = problem.state(points, time=problem.duration / 2)
    for flux, slope in zip(equation.flux, gradient(name, problem.mesh.dim), strict=True):
        product = getattr(equation, key) * flux.diff(slope)
        known = {free.name for free in product.free_symbols} <= state.keys()
        if known and (wrong := evaluate([product], state)[0] < 0).any():
            warnings.warn(
                f"equation.{name}.{key}: its sign is opposite to that of {slope} in the flux at "
                f"{format_point(points[wrong.argmax()])}, so short waves grow without bound. The equation is "
                f"{key} * {name}_{'t' * equation.order} - div(flux) = source: check both signs.",
                FemsetsWarning,
                stacklevel=2,
            )
            return


def _require_distinct(unknowns: Iterable[str]) -> None:
    """Refuses an unknown whose name, derivatives or boundary key would mean something else too."""
    meanings = dict.fromkeys((*RESERVED, *AXES, "t"), "a name that expressions use")
    meanings |= {"periodic": "a boundary key"} | {f"n_{axis}": "a component of the normal" for axis in AXES}
    for name in unknowns:
        if names_in(name) != {name}:
            raise InputError(f"equation.{name}: not a name. Use letters, digits and _, and start with a letter.")
        own = {name: "an unknown", f"flux_{name}": f"the boundary flux of '{name}'"}
        own |= {f"{name}_{axis}": f"a derivative of '{name}'" for axis in (*AXES, "t")}
        for word, meaning in own.items():
            if word in meanings:
                raise InputError(
                    f"equation.{name}: '{word}' would be both {meaning} and {meanings[word]}. Rename the unknown."
                )
        meanings |= own
