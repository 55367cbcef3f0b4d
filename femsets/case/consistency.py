"""Checks on the parameters and tables that a case with units names in its expressions, and on its temperatures.

A temperature in degC is not a difference in degC. An expression tells them apart by how it moves with the zero of the
scale: a temperature moves along, and anything else stays.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from femsets.case.quantities import Quantity, Slot
from femsets.case.schema import CaseFile
from femsets.case.table import Table
from femsets.case.units import TEMPERATURE, conversion, is_difference, require_dimension
from femsets.errors import FemsetsWarning, InputError
from femsets.physics import AXES, RESERVED, evaluate, names_in, parse, symbol

_ARGUMENTS = {"temperature": "K", "t": "s", **dict.fromkeys(AXES, "m")}
_NAMED_AS_DIFFERENCE = re.compile(r"d_?T.*|(?i:delta|Δ).*")
_MOST_IN_KELVIN = 8
"""Each may be a temperature or a difference, and every choice is tried."""
_AS_DIFFERENCE = 'Give a difference in K or delta_degC, as in "20 delta_degC".'

Units = list[str | None]
"""Those of a parameter's or a column's numbers. None is a bare number."""


def require_consistent(tables: CaseFile, slots: Sequence[Slot], files: Mapping[str, Table]) -> None:
    """Refuses a named value of the wrong dimension, and a temperature whose scale is in doubt."""
    checker = _Checker(tables, slots, files)
    for slot in slots:
        try:
            checker.check(slot)
        except InputError as error:
            raise InputError(f"{slot.key}: {error}") from None
    for name in tables.data if checker.has_offsets else ():
        if "temperature" in (file := files[f"data.{name}"]).columns and "temperature" not in file.units:
            message = f"data.{name}.file: its temperatures are read as kelvin. Head the column 'temperature [degC]'"
            warnings.warn(f"{message} or 'temperature [K]'.", FemsetsWarning, stacklevel=2)


class _Checker:
    def __init__(self, tables: CaseFile, slots: Sequence[Slot], files: Mapping[str, Table]) -> None:
        self.tables, self.expanded = tables, dict[str, Expr]()
        self.units = {name: list(self._units(value)) for name, value in tables.parameters.items()}
        self.knots: dict[str, Units] = {}
        for name, table in tables.table.items():
            file = files.get(f"table.{name}")
            self.knots[name] = [file.units.get("at")] if file else list(self._units(table.at))
            self.units[name] = [file.units.get("values")] if file else list(self._units(table.values))
        for key, units in [*self.units.items(), *self.knots.items()]:
            _require_alike(f"{'table' if key in tables.table else 'parameters'}.{key}", units)
        for name in filter(_NAMED_AS_DIFFERENCE.fullmatch, tables.parameters):
            for unit in filter(_has_offset, self.units[name]):
                raise InputError(
                    f"parameters.{name}: in {unit} it is a temperature, and no difference. {_AS_DIFFERENCE}"
                )
        written = [slot.value.unit for slot in slots if isinstance(slot.value, Quantity) and not slot.difference]
        written += [unit for file in files.values() for unit in file.units.values()]
        self.has_offsets = any(map(_has_offset, written))
        # A parameter in kelvin may be a mere difference, until a temperature's key names it.
        self.scaled = self.has_offsets or any(_is_temperature(slot) and any(self._units(slot.value)) for slot in slots)

    def _units(self, value: object) -> Iterator[str | None]:
        """The units of the numbers that a value holds or names."""
        if isinstance(value, list | dict):
            for item in value.values() if isinstance(value, dict) else value:
                yield from self._units(item)
        elif isinstance(value, Quantity):
            yield value.unit
        elif isinstance(value, str) and value.strip() in self.tables.parameters:
            yield from self._units(self.tables.parameters[value.strip()])
        elif isinstance(value, int | float) or re.fullmatch(r"\s*[-+]?[0-9.]+([eE][-+]?[0-9]+)?\s*", str(value)):
            yield None

    def check(self, slot: Slot) -> None:
        absolute = _is_temperature(slot)
        if absolute and self.scaled and None in self._units(slot.value):
            raise _bare(repr(slot.value))
        if not isinstance(slot.value, str) or (expression := self._expand(slot.value)) is None:
            return
        for call in sorted(expression.atoms(AppliedUndef), key=str):
            self._check_argument(call.name, _without_calls(call.args[0]))
        expression = _without_calls(expression)
        named = expression if expression.is_Symbol else -expression
        units = self.units.get(named.name, []) if named.is_Symbol else []
        for unit in filter(None, dict.fromkeys(units)):
            require_dimension(f"'{named.name}', in {unit},", unit, slot.wanted, not absolute)
        if absolute and self.scaled and None in units:
            raise _bare(f"'{named.name}'")
        if slot.wanted is not None and (doubtful := self._misplaced(expression, int(absolute))):
            raise InputError(
                f"in {slot.value!r}, {doubtful} stands for a temperature on a scale whose zero is not absolute, and "
                f"the result would depend on that zero. {_AS_DIFFERENCE} Give other temperatures a unit too."
            )

    def _check_argument(self, name: str, argument: Expr) -> None:
        wanted = _ARGUMENTS.get(argument.name) if argument.is_Symbol else None
        for unit in filter(None, dict.fromkeys(self.knots[name])):
            require_dimension(f"the first column of table.{name}, in {unit},", unit, wanted)
        if wanted == "K" and self.scaled and None in self.knots[name]:
            raise _bare(f"the first column of table.{name}")
        if any(map(_has_offset, self.knots[name])) and argument.has(symbol("temperature")):
            shifted = [symbol("temperature"), *(s for s in argument.free_symbols if self._on_a_scale(s.name))]
            if _moves(argument, shifted) == 0:
                raise InputError(f"table.{name} is against a temperature, and is given a difference. {_AS_DIFFERENCE}")

    def _on_a_scale(self, name: str) -> bool:
        return any(map(_has_offset, self.units.get(name, ())))

    def _misplaced(self, expression: Expr, wanted: int) -> str:
        """The names in degC or degF, if the expression does not move as it should with their zero."""
        symbols = sorted(expression.free_symbols, key=str)
        if not (scaled := [each for each in symbols if self._on_a_scale(each.name)]):
            return ""
        kelvin = [
            each for each in symbols if each not in scaled and any(map(_in_kelvin, self.units.get(each.name, ())))
        ][:_MOST_IN_KELVIN]
        for count in range(len(kelvin) + 1):
            for chosen in combinations(kelvin, count):
                # What is not linear in it, as T^4 or exp(-E / T), can only mean the absolute temperature.
                if _moves(expression, [symbol("temperature"), *scaled, *chosen]) in (wanted, None):
                    return ""
        return " or ".join(f"'{each.name}'" for each in scaled)

    def _expand(self, text: str) -> Expr | None:
        """An expression in the parameters that are numbers, and in tables as unknown functions. None if faulty."""
        names: dict[str, Expr] = {}
        for name in names_in(text) - RESERVED:
            if name not in self.expanded:
                x, defined = symbol("x"), self.tables.parameters.get(name)
                inner = self._expand(defined) if isinstance(defined, str) and names_in(defined) else None
                own = sympy.Lambda(x, sympy.Function(name)(x)) if name in self.knots else symbol(name)
                self.expanded[name] = own if inner is None else inner
            names[name] = self.expanded[name]
        try:
            return parse(text, names)
        except InputError:
            return None


def _moves(expression: Expr, shifted: Sequence[Expr]) -> float | None:
    """By how much an expression rises when some symbols all rise by 1. None unless it does so linearly."""
    names = sorted({"x"} | {each.name for each in expression.free_symbols})
    levels, steps = np.random.default_rng(0).uniform(1, 2, len(names)), np.arange(3.0)
    values = {name: level + steps * (symbol(name) in shifted) for name, level in zip(names, levels, strict=True)}
    found = evaluate([expression], values)[0]
    (first, second), noise = np.diff(found), 1e-11 * np.abs(found).max()
    if not abs(first - second) <= noise:
        return None
    return next((whole for whole in (0, 1) if abs(first - whole) <= noise), float(first))


def _without_calls(expression: Expr) -> Expr:
    return expression.xreplace({call: symbol(call.name) for call in expression.atoms(AppliedUndef)})


def _require_alike(key: str, units: Units) -> None:
    given = list(filter(None, dict.fromkeys(units)))
    for unit in given:
        if conversion(unit).dimension != conversion(given[0]).dimension:
            raise InputError(f"{key}: mixes {given[0]} and {unit}, which differ in dimension. Correct one.")
        if None in units and conversion(unit).dimension == TEMPERATURE and not is_difference(unit):
            raise InputError(f"{key}: {_bare('one of its numbers')}")


def _bare(what: str) -> InputError:
    return InputError(
        f"{what} is a bare temperature, and others in this case have a unit. Give it one too, as in "
        '"20 degC" or "293.15 K", or in a file\'s header as in T [degC].'
    )


def _is_temperature(slot: Slot) -> bool:
    return slot.wanted == "K" and not slot.difference


def _has_offset(unit: str | None) -> bool:
    return bool(unit and conversion(unit).offset)


def _in_kelvin(unit: str | None) -> bool:
    return bool(unit and conversion(unit).dimension == TEMPERATURE and not is_difference(unit))
