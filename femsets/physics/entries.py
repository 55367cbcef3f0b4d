"""One table of a case file as a physics reads it: expressions by key, checked where they apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from sympy import Expr, Matrix, diag, eye

from femsets.errors import InputError, suggest
from femsets.mesh import format_point
from femsets.physics.evaluation import evaluate
from femsets.physics.parser import parse
from femsets.physics.places import Place
from femsets.physics.symbols import AXES, symbol


@dataclass(frozen=True)
class Range:
    """The values that make physical sense for a quantity, in words and as a test on an array."""

    words: str
    holds: Callable[[np.ndarray], np.ndarray]


FINITE = Range("finite", np.isfinite)
POSITIVE = Range("positive", lambda values: values > 0)
NOT_NEGATIVE = Range("zero or positive", lambda values: values >= 0)
_DEFINITE = Range("positive definite, with every leading determinant positive", POSITIVE.holds)
FRACTION = Range("between 0 and 1", lambda values: (values >= 0) & (values <= 1))


def values_at(expression: Expr, points: np.ndarray, parameters: Mapping[str, float] | None = None) -> np.ndarray:
    """The values (n,) of an expression in the coordinates, time and `parameters`, at points (n, d) and t = 0."""
    return evaluate([expression], {**(parameters or {}), **dict(zip(AXES, points.T, strict=False)), "t": 0.0})[0]


def number_at(value: float | Expr, parameters: Mapping[str, float]) -> float:
    """A number, or an expression of free parameters at their given values."""
    return float(values_at(value, np.zeros((1, 1)), parameters)[0])


def spelt(name: str, known: Iterable[str]) -> str:
    """The one known name that differs from `name` only in letter case, or else `name`."""
    matches = [option for option in known if option.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def respelt(table: Mapping[str, Any], known: Iterable[str], path: str) -> dict[str, Any]:
    """The table at the dotted `path`, with its keys in the letter case of the known ones."""
    known, written = list(known), dict[str, str]()
    for key in table:
        if (earlier := written.setdefault(spelt(key, known), key)) != key:
            raise InputError(f"{path}.{key}: given twice, also as '{earlier}'. Keep one.".removeprefix("."))
    return {key: table[original] for key, original in written.items()}


@dataclass(frozen=True, eq=False)
class Entries:
    """The table at the dotted `path`. Its expressions may use `names`, and are checked at `points` (n, d).

    A key that it lacks is looked up in `fallback`, as a region's is in [physics]. With `state`, the unknowns'
    values at the points, it is the ranges of expressions in the unknowns that are checked, and nothing else.
    `end` is the final time, or None in a steady case. Free parameters are checked at their values in `parameters`.
    """

    path: str
    table: Mapping[str, object]
    names: Mapping[str, Expr]
    points: np.ndarray
    fallback: Entries | None = None
    state: Mapping[str, np.ndarray | float] = field(default_factory=dict)
    end: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    place: Place | None = None
    """The cells or facets that the table is for."""
    normals: np.ndarray | None = None
    """(n, d) at the points, on a boundary."""

    @property
    def axisymmetric(self) -> bool:
        return bool(self.place and self.place.axisymmetric)

    def place_of(self, key: str) -> Place:
        """The cells or facets of the table that gives `key`."""
        place = (self._inherited(key) or self).place
        assert place is not None
        return place

    def knowing(self, name: str, value: Expr) -> Entries:
        """These entries, whose expressions may also use `name`, unless a parameter has it."""
        fallback = self.fallback and self.fallback.knowing(name, value)
        return replace(self, names={name: value, **self.names}, fallback=fallback)

    def __contains__(self, key: str) -> bool:
        return key in self.table or (self.fallback is not None and key in self.fallback)

    def only(self, keys: Iterable[str]) -> Entries:
        """These entries in the letter case of `keys`, after refusing any key that is not among them."""
        known = list(keys)
        table = respelt(self.table, known, self.path)
        for key in table:
            if key not in known:
                raise InputError(f"{self.path}.{key}: unknown key. {suggest(key, known)}")
        return replace(self, table=table)

    def alone(self, key: str) -> None:
        """Refuses any other key beside `key`."""
        if others := [other for other in self.table if other != key]:
            raise InputError(f"{self.path}: '{key}' fixes the value, so '{others[0]}' cannot apply. Keep one of them.")

    def inner(self, key: str, keys: tuple[str, ...]) -> Entries:
        """The inline table under `key`, which may hold `keys`."""
        table = self.table[key]
        if not isinstance(table, Mapping):
            form = ", ".join(f"{name} = ..." for name in keys)
            raise InputError(f"{self.path}.{key}: expected a table, but found {table!r}. Write {key} = {{ {form} }}.")
        return replace(self, path=f"{self.path}.{key}", table=table, fallback=None).only(keys)

    def scalar(
        self, key: str, default: float | None = None, within: Range = FINITE, uses: tuple[str, ...] = ()
    ) -> Expr:
        """The expression under `key`, required unless it has a default. It may depend on the unknowns in `uses`."""
        if inherited := self._inherited(key):
            return inherited.scalar(key, default, within, uses)
        if key not in self.table and default is None:
            raise InputError(f"{self.path}.{key}: missing. Give a number or an expression.")
        unknowns = {name: symbol(name) for name in uses}
        try:
            expression = parse(self.table.get(key, default), {**self.names, **unknowns})
        except InputError as error:
            raise InputError(f"{self.path}.{key}: {error}") from None
        self._verify(key, expression, within, uses)
        return expression

    def vector(
        self, key: str, size: int, default: float | None = None, uses: tuple[str, ...] = (), within: Range = FINITE
    ) -> tuple[Expr, ...]:
        """The list of `size` expressions under `key`, required unless its entries have a default."""
        if inherited := self._inherited(key):
            return inherited.vector(key, size, default, uses, within)
        items = self.table.get(key, None if default is None else [default] * size)
        if not isinstance(items, list) or len(items) != size:
            found = "missing" if items is None else f"found {items!r}"
            raise InputError(f"{self.path}.{key}: {found}. Give a list with one entry per axis, such as {[0] * size}.")
        parts = replace(self, table={f"{key} ({axis})": item for axis, item in zip(AXES, items, strict=False)})
        return tuple(parts.scalar(part, within=within, uses=uses) for part in parts.table)

    def tensor(self, key: str, default: float | None = None, uses: tuple[str, ...] = ()) -> Matrix:
        """The positive definite matrix (d, d) under `key`: one value for all axes, one for each, or all its rows."""
        if inherited := self._inherited(key):
            return inherited.tensor(key, default, uses)
        dim, rows = self.points.shape[1], self.table.get(key)
        if not isinstance(rows, list):
            return eye(dim) * self.scalar(key, default, POSITIVE, uses)
        if not any(isinstance(row, list) for row in rows):
            return diag(*self.vector(key, dim, uses=uses, within=POSITIVE))
        if len(rows) != dim:
            raise InputError(f"{self.path}.{key}: has {len(rows)} rows, and the mesh is {dim}D. Give one row per axis.")
        parts = replace(self, table={f"{key}, row {axis}": row for axis, row in zip(AXES, rows, strict=False)})
        matrix = Matrix([parts.vector(part, dim, uses=uses) for part in parts.table])
        for i, j in combinations(range(dim), 2):
            if matrix[i, j] != matrix[j, i]:
                entries = f"{AXES[i]}{AXES[j]} and {AXES[j]}{AXES[i]}"
                raise InputError(f"{self.path}.{key}: must be symmetric, but its entries {entries} differ.")
        for size in range(1, dim + 1):  # Sylvester's criterion
            self._verify(key, matrix[:size, :size].det(method="laplace"), _DEFINITE, uses)
        return matrix

    def choice(self, key: str, options: tuple[str, ...]) -> str:
        """The word under `key`, which is required and one of `options`."""
        if inherited := self._inherited(key):
            return inherited.choice(key, options)
        if (word := self.table.get(key)) is None or spelt(str(word), options) not in options:
            found = "missing" if word is None else f"found {word!r}"
            forms = " or ".join(f'{key} = "{option}"' for option in options)
            raise InputError(f"{self.path}.{key}: {found}. Write {forms}.")
        return spelt(str(word), options)

    def _inherited(self, key: str) -> Entries | None:
        """The fallback, at these points, if it is what gives `key`."""
        if key in self.table or self.fallback is None or key not in self.fallback:
            return None
        return replace(self.fallback, points=self.points, state=self.state)

    def _verify(self, key: str, expression: Expr, within: Range, uses: tuple[str, ...]) -> None:
        used = [name for name in uses if expression.has(symbol(name))]
        if (within is not FINITE and used and self.state.keys() >= set(used)) or not (used or self.state):
            # Not at the two ends, where a sound coefficient may be zero or a sound source infinite.
            for time in np.linspace(1e-3, 1 - 1e-3, 17) * (self.end or 0) if expression.has(symbol("t")) else [None]:
                self._check(key, expression, within, used, time)

    def _check(self, key: str, expression: Expr, within: Range, unknowns: list[str], time: float | None) -> None:
        free = {name: value for name, value in self.parameters.items() if expression.has(symbol(name))}
        uniform = len(expression.free_symbols) == len(free)
        points = self.points[:1] if uniform else self.points
        state = {name: np.broadcast_to(self.state[name], len(points)) for name in unknowns}
        state |= {} if time is None else {"t": np.full(len(points), time)}
        state |= {name: np.full(len(points), value) for name, value in free.items()}
        where = dict(zip(AXES, points.T, strict=False))
        if self.normals is not None:
            where |= {f"n_{axis}": part for axis, part in zip(AXES, self.normals[: len(points)].T, strict=False)}
        values = evaluate([expression], where | state)[0]
        for allowed in (FINITE, within):
            if len(wrong := np.flatnonzero(~allowed.holds(values))):
                place = "" if uniform else f" at {format_point(points[wrong[0]])}"
                place += "".join(f", where {name} is {levels[wrong[0]]:g}" for name, levels in state.items())
                raise InputError(f"{self.path}.{key}: must be {allowed.words}, but is {values[wrong[0]]:.12g}{place}.")

    def __str__(self) -> str:
        return ", ".join(f"{key} = {_written(value)}" for key, value in self.table.items())


def _written(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else " ".join(str(value).split())
