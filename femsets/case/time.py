"""The `[time]` and `[initial]` tables, and the instants at which probes and integrals are taken."""

from collections.abc import Mapping

import numpy as np
from sympy import Expr

from femsets.case.freedom import split_unknown
from femsets.case.parameters import Parameters
from femsets.case.samples import cell_samples
from femsets.case.schema import CaseFile
from femsets.errors import InputError
from femsets.physics import Entries, Problem, parse, spelt

_STEADY = "the case is steady. Add [time] with its end, or"


def final_time(tables: CaseFile, parameters: Parameters) -> float | None:
    """`time.end`, or None for a steady case, which may have nothing that needs time."""
    if tables.time is None:
        if tables.initial:
            raise InputError(f"initial: {_STEADY} remove this table.")
        if tables.network.traits.needs_time:
            model = tables.network.model
            raise InputError(f"network.model: {model} attends along time, and {_STEADY} choose another model.")
        return None
    end = parameters.fixed("time.end", tables.time.end)
    if not 1e-90 < end < 1e90:
        raise InputError(f"time.end: must be positive, between 1e-90 and 1e90, but is {end:g}. Time starts at 0.")
    return end


def initial_state(problem: Problem, table: Mapping[str, object], names: Mapping[str, Expr]) -> dict[str, Expr]:
    """The value at t = 0 of each unknown that has a time derivative, and NAME_t where it has a second one.

    A vector may be given as a list under its own name, such as displacement = [0, 0]. With `unknown = true`, what
    is not given is left out.
    """
    if problem.end is None:
        return {}
    mesh, orders = problem.mesh, problem.orders
    vectors = {
        group + suffix: [name + suffix for name in problem.groups[group]]
        for group in problem.vectors
        for suffix in ("", "_t")
        if set(problem.groups[group]) <= orders.keys()
    }
    needed = [name + suffix for name, order in orders.items() for suffix in ("", "_t")[:order]]
    every = [name + suffix for name in orders for suffix in ("", "_t")]
    is_open, table = split_unknown("initial", table, every)
    for key in table:
        if (name := vectors.get(spelt(key, vectors), [spelt(key, every)])[0]) in every and name not in needed:
            reason = "no time derivative, so it follows from the others" if name in orders else "no second derivative"
            raise InputError(f"initial.{key}: the equation of '{name.removesuffix('_t')}' has {reason}. Remove it.")
    points = cell_samples(mesh, np.arange(len(mesh.cells)))
    lists = [key for key, parts in vectors.items() if parts[0] in needed]
    given = Entries("initial", table, {**names, "t": parse(0, {})}, points, parameters=problem.parameters)
    given = given.only([*needed, *lists, "unknown"] if "unknown" not in map(str.casefold, every) else [*needed, *lists])
    state = {name: given.scalar(name) for name in needed if name in given}
    for key in filter(given.__contains__, lists):
        for name in filter(state.__contains__, vectors[key]):
            raise InputError(f"initial.{name}: '{key}' gives it too. Keep one of them.")
        state |= zip(vectors[key], given.vector(key, mesh.dim), strict=True)
    if is_open and len(state) == len(needed):
        raise InputError("initial.unknown: the whole initial state is given. Remove this key, or what is not known.")
    for name in needed:
        if name not in state and not is_open:
            what = "value" if name in orders else "rate of change"
            raise InputError(f"initial.{name}: missing. Give its {what} at t = 0 under [initial], such as {name} = 0.")
    return {name: state[name] for name in needed if name in state}


def instant(key: str, written: object, end: float | None, parameters: Parameters) -> float | None:
    """The time under the dotted `key`: the end if left out, and None in a steady case."""
    if written is None:
        return end
    if end is None:
        raise InputError(f"{key}: {_STEADY} remove this key.")
    time = parameters.fixed(key, written)
    if not 0 <= time <= end * (1 + 1e-12):
        raise InputError(f"{key}: must be between 0 and time.end, which is {end:g}, but is {time:g}.")
    return min(time, end)
