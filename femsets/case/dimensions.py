"""The SI unit of each key, field and integral. `poisson` and `custom` have none: their values may have any."""

from dataclasses import dataclass

from femsets.physics import AXES

_FIELDS = {
    "temperature": "K",
    "heat_flux": "W/m^2",
    "displacement": "m",
    "stress": "Pa",
    "von_mises": "Pa",
    "velocity": "m/s",
    "pressure": "Pa",
}
_KEYS = {
    "conductivity": "W/(m K)",
    "source": "W/m^3",
    "density": "kg/m^3",
    "specific_heat": "J/(kg K)",
    "coefficient": "W/(m^2 K)",
    "ambient": "K",
    "emissivity": "",
    "contact_resistance": "m^2 K/W",
    "young": "Pa",
    "poisson_ratio": "",
    "body_force": "N/m^3",
    "thermal_expansion": "1/K",
    "reference_temperature": "K",
    "displacement_normal": "m",
    "stiffness": "N/m^3",
    "traction": "Pa",
    "viscosity": "Pa s",
}
_TOTALS = {"power": "W", "heat_flow": "W", "force": "N", "bearing": "N"}
_ANY = ("poisson", "custom")


@dataclass(frozen=True)
class Dimensions:
    """The SI units in one kind of physics on one mesh. A unit is "" for a pure number, and None if any will do."""

    kind: str
    dim: int
    axisymmetric: bool = False

    def of(self, name: str) -> str | None:
        """The unit of a key, a coordinate, t, a field, a group of fields or an outflow."""
        if name in (*AXES, "t"):
            return "s" if name == "t" else "m"
        if self.kind.casefold() in _ANY:
            return None
        name = name.casefold()
        if name == "moment":
            return "N" if self._missing else "N m"
        if name.startswith("displacement") and name.endswith("_t"):
            return "m/s"
        stem, _, axes = name.rpartition("_")
        name = stem if axes and set(axes) <= set(AXES) else name
        if name in _TOTALS:
            return _TOTALS[name] + ("", "/m", "/m^2")[self._missing]
        return (_FIELDS | _KEYS).get(name)

    def of_integral(self, name: str) -> str | None:
        """The unit of an outflow, or of a field's integral over a boundary, before any `factor`."""
        if (unit := self.of(name)) is None or name.casefold().startswith(tuple(_TOTALS)):
            return unit
        return ("m^2 ", "m ", "")[self._missing] + unit

    @property
    def _missing(self) -> int:
        """Totals are per unit depth in a plane, per unit area on a line, and over the full turn about an axis."""
        return 0 if self.axisymmetric else 3 - self.dim
