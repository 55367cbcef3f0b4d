"""Every value with a unit in a case's document becomes a number in SI, before anything else reads it."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from femsets.case.dimensions import Dimensions
from femsets.case.table import Table
from femsets.case.units import conversion, require_dimension, split
from femsets.errors import InputError
from femsets.physics import AXES, RESERVED, Physics, names_in
from femsets.physics.kernels import POSITION

_WORDS = ("kind", "where", "periodic", "plane", "boundary", "of", "field", "file")
"""Keys whose text is no value."""
_PLACES = {"at": "m", "radius": "m", "time": "s", "end": "s"}
_PER = re.compile(r"\s+/\S.*|/(?:s|min|K|(?:°|deg)[CF])")
"""What counts as a unit if it starts with a slash. Others, as in "2/L", are more likely a misspelt parameter."""


class Quantity(float):
    """A number in SI that prints as the user wrote it."""

    text: str
    unit: str

    def __repr__(self) -> str:
        return self.text


class Slot(NamedTuple):
    """A value under a dotted key, and the SI unit that it should have, or None if any will do."""

    key: str
    value: object
    wanted: str | None
    difference: bool = False


@dataclass
class Converter:
    """Converts one case. `dimensions` is None if it has no `mesh.unit`. `slots` collects the values that it meets."""

    physics: Physics
    dimensions: Dimensions | None
    files: Mapping[str, Table]
    names: set[str] = field(default_factory=set)
    slots: list[Slot] = field(default_factory=list)

    def document(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """A copy of a valid document, with a Quantity for each value that has a unit."""
        self.names = {*document.get("parameters", ()), *document.get("table", ()), *AXES, "t", "pi", "value"}
        self.names |= {*self.physics.fields, *self.physics.reserved, "temperature", *(f"n_{axis}" for axis in AXES)}
        result = dict(document)
        for section in filter(document.get, ("physics", "initial", "exact", "time")):
            result[section] = self._table(section, section, document[section])
        for section in filter(document.get, ("table", "equation", "region", "boundary", "point", "probe", "integral")):
            tables = document[section].items()
            result[section] = {name: self._table(section, f"{section}.{name}", table) for name, table in tables}
        if given := document.get("parameters"):
            result["parameters"] = {name: self._value(f"parameters.{name}", given[name], None) for name in given}
        if given := document.get("data"):
            result["data"] = {name: self._data(f"data.{name}", given[name]) for name in given}
        return result

    def _table(self, section: str, path: str, table: Mapping[str, Any]) -> dict[str, Any]:
        result = dict(table)
        for key, value in table.items():
            is_field = key in self.physics.fields and not str(value).lower().endswith(".csv")
            if key.casefold() in _WORDS and not is_field:
                continue
            if isinstance(value, Mapping) and section != "equation":
                result[key] = self._table(section, f"{path}.{key}", value)
            else:
                result[key] = self._value(f"{path}.{key}", value, self._wanted(section, key, table))
        return result

    def _wanted(self, section: str, key: str, table: Mapping[str, Any]) -> str | None:
        if self.dimensions is None or section in ("table", "equation"):
            return None
        if section in ("point", "probe", "integral", "time") and key in _PLACES:
            return _PLACES[key]
        if (section, key) == ("probe", "expected"):
            return self.dimensions.of(table.get("field") or self.physics.unknowns[0])
        if (section, key) == ("integral", "expected"):
            return None if "factor" in table else self.dimensions.of_integral(table["of"])
        return self.dimensions.of(key)

    def _data(self, path: str, table: Mapping[str, Any]) -> dict[str, Any]:
        """A noise has the unit of every field that it is for."""
        key, noise = f"{path}.noise", table.get("noise")
        unit_of = self.dimensions.of if self.dimensions else lambda _: None
        if isinstance(noise, Mapping):
            converted = {name: self._value(f"{key}.{name}", noise[name], unit_of(name), True) for name in noise}
            return {**table, "noise": converted}
        columns = self.files[path].columns
        measured = [name for name in self.physics.fields if any(map(math.isfinite, columns.get(name, ())))]
        found = [self._value(key, noise, unit, True) for unit in dict.fromkeys(map(unit_of, measured))]
        return {**table, "noise": found[0] if found else noise}

    def _value(self, key: str, value: Any, wanted: str | None, difference: bool = False) -> Any:
        if isinstance(value, list):
            return [self._value(key, item, wanted, difference) for item in value]
        if isinstance(value, Mapping):
            return {name: self._value(f"{key}.{name}", item, wanted, difference) for name, item in value.items()}
        if isinstance(value, str):
            names = self.names | {POSITION} if ".integral." in key else self.names
            try:
                value = self._quantity(value, wanted, difference, names - {key.removeprefix("parameters.")})
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        self.slots.append(Slot(key, value, wanted, difference))
        return value

    def _quantity(self, text: str, wanted: str | None, difference: bool, names: Collection[str]) -> Quantity | str:
        """The text itself if it is an expression, or is more likely a faulty one than a number with a unit."""
        if not (parts := split(text)):
            return text
        number, unit = parts
        familiar = all(name in names or name in RESERVED for name in names_in(unit)) and unit.strip() != "/min"
        if unit.lstrip().startswith("/") and ((familiar and "°" not in unit) or not _PER.fullmatch(unit)):
            return text
        try:
            found = conversion(unit)
        except InputError as error:
            if familiar or self.dimensions is None:
                return text
            raise InputError(
                f"cannot use {text[:80]!r}: {error} An expression takes no unit: put the value in [parameters]."
            ) from None
        if self.dimensions is None:
            if familiar and names_in(unit):
                return text
            raise InputError(
                f'{text!r} has a unit, and the mesh has none. Add mesh.unit, such as "mm", in place of any '
                "mesh.scale. Or leave out the unit, and keep to one consistent set."
            )
        if wanted is None and unit.strip() in names:
            raise InputError(
                f"in {text!r}, '{unit.strip()}' is both a unit and a name in this case. To multiply, write *. "
                f'For the unit, spell it out or put it in brackets: "{number:g} ({unit.strip()})".'
            )
        if difference and unit.strip() == "%":
            raise InputError(f'for a share of each measurement, write "{number / 100:g} * abs(value)".')
        require_dimension(repr(text), unit, wanted, difference)
        quantity = Quantity(f"{number * found.factor + found.offset * (not difference):.15g}")
        if not math.isfinite(quantity):
            raise InputError(f"{text!r} is too large to compute with.")
        quantity.text, quantity.unit = text.strip(), unit.strip()
        return quantity
