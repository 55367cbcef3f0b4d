"""The units in which results are shown. All that is computed and saved stays SI, and is converted as it is shown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from femsets.case.case import Case
from femsets.case.units import TEMPERATURE, conversion, is_difference, split
from femsets.errors import InputError

_OVER_AREA = {"Pa": "N", "W/m²": "W"}
_IN_TIME = {"W": "J", "N": "N·s"}
_POWERS = {1: "", 2: "²", 3: "³"}
_LABELS = {"degC": "°C", "degF": "°F", "degR": "°R", "um": "µm"}
_FORCES = re.compile("N|newton|lbf|kgf|ozf|kip")


@dataclass(frozen=True)
class Unit:
    """`size` and `zero` are in SI. The default leaves numbers as they are, with no label."""

    label: str = ""
    size: float = 1.0
    zero: float = 0.0

    def __call__(self, si: Any) -> Any:
        """An SI number or array in this unit. None stays None."""
        return si if si is None or (self.size, self.zero) == (1, 0) else (si - self.zero) / self.size

    @property
    def difference(self) -> Unit:
        """For a difference or an error, which takes no offset."""
        return replace(self, zero=0.0)

    def text(self, si: float, style: str = "g") -> str:
        return self.after(format(self(si), style))

    def after(self, number: str) -> str:
        return f"{number} {self.label}" if self.label else number

    def heading(self, name: str) -> str:
        return f"{name} [{self.label}]" if self.label else name


@dataclass(frozen=True)
class OutputUnits:
    """The unit of everything that a case shows. The default is that of a case with no `mesh.unit`: bare numbers.

    chosen: the units of [output], by `_dimension`.
    missing: how many dimensions the mesh lacks of a body. Totals are per unit of length to that power.
    fields: by field and by group. One whose unit is not known is left out, as in `parameters`.
    """

    si: bool = False
    chosen: Mapping[object, Unit] = field(default_factory=dict)
    missing: int = 0
    fields: Mapping[str, Unit] = field(default_factory=dict)
    probes: Mapping[str, Unit] = field(default_factory=dict)
    parameters: Mapping[str, Unit] = field(default_factory=dict)

    def of(self, si: str, otherwise: Unit | None = None) -> Unit:
        """The chosen unit for what is measured in the SI unit `si`."""
        if not (self.si and si):
            return Unit()
        return (self.chosen.get(_dimension(si)) if self.chosen else None) or otherwise or Unit(si)

    @property
    def length(self) -> Unit:
        return self.of("m")

    @property
    def time(self) -> Unit:
        return self.of("s")

    def measure(self, dim: int) -> Unit:
        """Of a length, an area or a volume, which follow the unit of length unless they have their own."""
        return self.of(f"m{_POWERS[dim]}", Unit(self.length.label + _POWERS[dim], self.length.size**dim))

    def total(self, si: str) -> Unit:
        """Of a force, a power or a mass, which is per unit depth in 2D and per unit area in 1D."""
        whole = self.of(si)
        if not (self.missing and si):
            return whole
        per = f"/m{_POWERS[self.missing]}"
        return self.of(si + per, replace(whole, label=whole.label + per))

    def balance(self, name: str, transient: bool) -> Unit:
        """Of a row of the balance, which in a transient is summed over time."""
        si = _flowing(name) if self.fields else ""
        return self.total(_IN_TIME.get(si, si) if transient else si)

    def field(self, name: str) -> Unit:
        return self.fields.get(name, Unit())

    def parameter(self, name: str) -> Unit:
        return self.parameters.get(name, Unit())

    def values(self, values: Mapping[str, float]) -> str:
        """Values of parameters, as "k = 2, E = 70 GPa"."""
        return ", ".join(f"{name} = {self.parameter(name).text(value, '.6g')}" for name, value in values.items())

    def point(self, si: Iterable[float]) -> str:
        return self.length.after(f"({', '.join(f'{self.length(part):g}' for part in si)})")


BARE = OutputUnits()


def output_units(case: Case) -> OutputUnits:
    if (dimensions := case.dimensions) is None:
        return BARE
    missing = 0 if case.problem.axisymmetric else 3 - case.mesh.dim
    units = OutputUnits(True, chosen_units(case.output_units), missing)
    known = {name: _label(si) for name in (*case.problem.groups, *case.physics.fields) if (si := dimensions.of(name))}
    probes = {name: units.of(known.get(probe.field, "")) for name, probe in case.probes.items()}
    for name, integral in case.integrals.items():
        si = known.get(integral.of, "")
        if total := _flowing(integral.of) if known and not si else _OVER_AREA.get(si):
            unit = units.total(total)
        else:
            unit = units.of(si and si + ("·m²", "·m", "")[missing])
        if unit.zero and (len(integral.facets) > 1 or integral.factor != 1):  # A sum of temperatures is no level.
            unit = Unit(si)
        # A factor has no stated unit, unless it only turns the sign.
        probes[name] = unit if integral.factor in (1, -1) else Unit("SI" * bool(unit.label))
    written = case.document.get("parameters", {})
    return replace(
        units,
        fields={name: units.of(si) for name, si in known.items()},
        probes=probes,
        parameters={name: _parameter(written.get(name), units) for name in case.problem.parameters},
    )


def _flowing(name: str) -> str:
    """The SI unit of an outflow, or of its balance."""
    return {"heat": "W", "force": "N"}.get(name.partition("_")[0], "")


def chosen_units(names: Sequence[str]) -> dict[object, Unit]:
    """The units of [output], by what they measure. Raises InputError if they cannot be followed."""
    chosen: dict[object, Unit] = {}
    for name in names:
        if not conversion(name).dimension:
            raise InputError(f"{name!r} has no dimension, so nothing would be shown in it. Remove it.")
        if is_difference(name):
            raise InputError(f'{name!r} is only for differences. Give "K", "degC" or "degF", which serve for both.')
        if (earlier := chosen.setdefault(_dimension(name), unit := _unit(name))) is not unit:
            raise InputError(f"{earlier.label!r} and {unit.label!r} measure the same thing. Keep one of them.")
    return chosen


def _dimension(name: str) -> object:
    """What a unit measures. A moment and an energy share a dimension, and are told apart by naming a force."""
    dimension = conversion(name).dimension
    return dimension, dimension == conversion("J").dimension and bool(_FORCES.search(name))


def _unit(name: str) -> Unit:
    return Unit(_label(name), conversion(name).factor, conversion(name).offset)


def _label(name: str) -> str:
    text = " ".join(name.split())
    return _LABELS.get(text) or re.sub(r"\^([23])(?![\d.])", lambda power: _POWERS[int(power[1])], text)


def _parameter(written: object, units: OutputUnits) -> Unit:
    """The chosen unit for a guess or a range that is written with one, or failing that its own.

    A temperature keeps its own, which is all that tells a level from a difference.
    """
    given = next(iter(written.values())) if isinstance(written, Mapping) else None
    for item in given if isinstance(given, list) else [given]:
        if isinstance(item, str) and (parts := split(item)):
            with suppress(InputError):  # An expression, such as "2 / k".
                own = _unit(name := parts[1])
                return own if conversion(name).dimension == TEMPERATURE else units.of(name, own)
    return Unit()
