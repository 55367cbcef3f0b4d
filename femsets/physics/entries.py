"""One table of a case file as a physics reads it: expressions by key, checked where they apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sympy import Expr

from femsets.errors import InputError, suggest
from femsets.physics.evaluation import evaluate
from femsets.physics.parser import parse
from femsets.physics.symbols import AXES, symbol


@dataclass(frozen=True)
class Range:
    """The values that make physical sense for a quantity, in words and as a test on an array."""

    words: str
    holds: Callable[[np.ndarray], np.ndarray]


FINITE = Range("finite", np.isfinite)
POSITIVE = Range("positive", lambda values: values > 0)
NOT_NEGATIVE = Range("zero or positive", lambda values: values >= 0)
FRACTION = Range("between 0 and 1", lambda values: (values >= 0) & (values <= 1))


def values_at(expression: Expr, points: np.ndarray) -> np.ndarray:
    """The values (n,) of an expression in the coordinates alone, at points (n, d)."""
    return evaluate([expression], dict(zip(AXES, points.T, strict=False)))[0]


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


def format_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{coordinate:g}' for coordinate in point)})"


@dataclass(frozen=True, eq=False)
class Entries:
    """The table at the dotted `path`. Its expressions may use `names`, and are checked at `points` (n, d).

    A key that it lacks is looked up in `fallback`, as a region's is in [physics]. An expression in the unknowns is
    checked only if `state` gives their values at the points.
    """

    path: str
    table: Mapping[str, object]
    names: Mapping[str, Expr]
    points: np.ndarray
    fallback: Entries | None = None
    state: Mapping[str, np.ndarray | float] = field(default_factory=dict)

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
        if key not in self.table and self.fallback is not None and key in self.fallback:
            return replace(self.fallback, points=self.points, state=self.state).scalar(key, default, within, uses)
        if key not in self.table and default is None:
            raise InputError(f"{self.path}.{key}: missing. Give a number or an expression.")
        unknowns = {name: symbol(name) for name in uses}
        try:
            expression = parse(self.table.get(key, default), {**self.names, **unknowns})
        except InputError as error:
            raise InputError(f"{self.path}.{key}: {error}") from None
        used = [name for name in uses if expression.has(unknowns[name])]
        if self.state.keys() >= set(used) and (used or not self.state):
            self._check(key, expression, within, used)
        return expression

    def _check(self, key: str, expression: Expr, within: Range, unknowns: list[str]) -> None:
        points = self.points[:1] if expression.is_Number else self.points
        state = {name: np.broadcast_to(self.state[name], len(points)) for name in unknowns}
        values = evaluate([expression], dict(zip(AXES, points.T, strict=False)) | state)[0]
        for allowed in (FINITE, within):
            if len(wrong := np.flatnonzero(~allowed.holds(values))):
                place = "" if expression.is_Number else f" at {format_point(points[wrong[0]])}"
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
