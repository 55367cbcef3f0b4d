"""One table of a case file as a physics reads it: expressions by key, checked where they apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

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


def format_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{coordinate:g}' for coordinate in point)})"


@dataclass(frozen=True, eq=False)
class Entries:
    """The table at the dotted `path`. Its expressions may use `names`, and are checked at `points` (n, d).

    A key that it lacks is looked up in `fallback`, as a region's is in [physics].
    """

    path: str
    table: Mapping[str, object]
    names: Mapping[str, Expr]
    points: np.ndarray
    fallback: Entries | None = None

    def __contains__(self, key: str) -> bool:
        return key in self.table or (self.fallback is not None and key in self.fallback)

    def only(self, keys: Iterable[str]) -> Entries:
        """These entries, after refusing any key that is not among `keys`."""
        known = list(keys)
        for key in self.table:
            if key not in known:
                raise InputError(f"{self.path}.{key}: unknown key. {suggest(key, known)}")
        return self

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
            return self.fallback.scalar(key, default, within, uses)
        if key not in self.table and default is None:
            raise InputError(f"{self.path}.{key}: missing. Give a number or an expression.")
        unknowns = {name: symbol(name) for name in uses}
        try:
            expression = parse(self.table.get(key, default), {**self.names, **unknowns})
        except InputError as error:
            raise InputError(f"{self.path}.{key}: {error}") from None
        if not expression.has(*unknowns.values()):
            values = values_at(expression, self.points)
            for allowed in (FINITE, within):
                if len(wrong := np.flatnonzero(~allowed.holds(values))):
                    place = "" if expression.is_Number else f" at {format_point(self.points[wrong[0]])}"
                    raise InputError(f"{self.path}.{key}: must be {allowed.words}, but is {values[wrong[0]]:g}{place}.")
        return expression

    def __str__(self) -> str:
        return ", ".join(f"{key} = {_written(value)}" for key, value in self.table.items())


def _written(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + " }"
    return " ".join(str(value).split())
