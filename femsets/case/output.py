"""The units in which results are shown. All that is computed and saved stays SI, and is converted as it is shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from femsets.case.units import registry
from femsets.errors import InputError

if TYPE_CHECKING:
    from femsets.case.case import Case

_GROUPS = {
    "temperature": "K",
    "heat_flux": "W/m²",
    "displacement": "m",
    "stress": "Pa",
    "von_mises": "Pa",
    "velocity": "m/s",
    "pressure": "Pa",
}
_OVER_AREA = {"Pa": "N", "W/m²": "W"}
_IN_TIME = {"W": "J", "N": "N·s"}
_POWERS = {1: "", 2: "²", 3: "³"}
_LABELS = {"degC": "°C", "degF": "°F", "degR": "°R", "um": "µm"}
_MOMENT = "N·m"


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
    """Raises InputError if the case's [output] cannot be followed."""
    if not case.si:
        return BARE
    missing = 0 if case.problem.axisymmetric else 3 - case.mesh.dim
    units = OutputUnits(True, _chosen(case.output_units), missing)
    # The fields of a custom physics mean what its author says, whatever they are called.
    groups = {} if case.document["physics"]["kind"].lower() == "custom" else case.problem.groups
    known = {name: _GROUPS[group] for group in groups if group in _GROUPS for name in (group, *groups[group])}
    probes = {name: units.of(known.get(probe.field, "")) for name, probe in case.probes.items()}
    for name, integral in case.integrals.items():
        si = known.get(integral.of, "")
        total = _flowing(integral.of) if integral.of in case.physics.outflows else _OVER_AREA.get(si, si and f"{si}·m²")
        # A factor has no stated unit, unless it only turns the sign.
        probes[name] = units.total(total) if integral.factor in (1, -1) else Unit("SI" * bool(total))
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


def _chosen(names: Sequence[str]) -> dict[object, Unit]:
    chosen: dict[object, Unit] = {}
    for name in names:
        try:
            dimension, unit = _dimension(name), _unit(name)
        except Exception:  # Pint's parser raises many kinds.
            raise InputError(f'output.units: {name!r} is not a unit. Write such as "mm", "MPa" or "degC".') from None
        if not registry().Unit(name).dimensionality:
            raise InputError(f"output.units: {name!r} has no dimension, so nothing would be shown in it. Remove it.")
        if (earlier := chosen.setdefault(dimension, unit)) is not unit:
            raise InputError(f"output.units: {earlier.label!r} and {name!r} measure the same thing. Keep one of them.")
    return chosen


def _dimension(name: str) -> object:
    """What a unit measures. A moment and an energy share a dimension, and are told apart by naming a force."""
    units = registry()
    dimension, parts = units.Unit(name).dimensionality, units.Quantity(1, name).unit_items()
    forces = [part for part, _ in parts if units.Unit(part).dimensionality == units.Unit("N").dimensionality]
    return _MOMENT if forces and dimension == units.Unit(_MOMENT).dimensionality else dimension


def _unit(name: str) -> Unit:
    zero, one = (float(registry().Quantity(number, name).to_base_units().magnitude) for number in (0, 1))
    return Unit(_LABELS.get(name.strip(), name.strip()), float(f"{one - zero:.12g}"), zero)


def _parameter(written: object, units: OutputUnits) -> Unit:
    """The chosen unit for a guess or a range that is written with one, or failing that its own.

    A temperature keeps its own, which is all that tells a level from a difference.
    """
    given = next(iter(written.values())) if isinstance(written, Mapping) else None
    for item in given if isinstance(given, list) else [given]:
        if name := unit_in(item):
            return _unit(name) if _dimension(name) == _dimension("K") else units.of(name, _unit(name))
    return Unit()
