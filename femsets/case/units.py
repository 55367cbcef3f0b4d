"""Units as engineers type them. Pint knows their names and sizes, and is imported when the first one is met.

The text is read here, because Pint's own reader does arithmetic, and takes the mK of W/mK for a millikelvin.
All that follows a slash divides, so W/m K, W/m/K and W/(m K) are the same.
"""

import math
import re
import unicodedata
from collections import Counter
from functools import cache, lru_cache
from typing import Any, NamedTuple

from femsets.errors import InputError

Dimension = frozenset[tuple[str, float]]
"""The powers of the base dimensions, such as ("[length]", 1)."""
TEMPERATURE: Dimension = frozenset({("[temperature]", 1)})
LENGTH: Dimension = frozenset({("[length]", 1)})

MAX_LENGTH = 80
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?+)(?![0-9.])(\s*(?:1?\s*/|[^\W\d]|[°%(℃℉]).*)"
)
_POWER = r"(?:\s*(?:\^|\*\*)\s*(?:\((?P<a>[+-]?\d(?:\.\d+)?)\)|(?P<b>[+-]?\d(?:\.\d+)?))|(?P<c>-?\d))?(?!\d)"
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>(?:[a-z]*H2O|[^\W\d]+|%)|\)){_POWER}|(?P<sign>[(/]|1(?=\s*/)|[*·⋅.-](?=\s*[^\W\d]|\s*\()))"
)
_SPELLINGS = {
    r"(?:[°º˚]|(?<![a-z])deg(?:rees?)?_?)\s*([CFKR])(?![a-z])": r" deg\1",
    r"(?:delta_|Δ)\s*deg": "delta_deg",
    r"[°º˚]": "deg",
    r"(?<![^\W\d])([mc]?m|k?g|ft|in|lbm?)K\b": r"\1 K",
    r"\b([kM]?N)([mc]?m)\b": r"\1 \2",
    r"Pas\b": "Pa s",
    r"\bmils?\b": "thou",  # To Pint a mil is an angle.
}
_SLIPS = {"C": "degC", "F": "degF", "lb": "lbf for a force", "kg": "kgf for a force", "k": "K", "pa": "Pa"}
_KINDS = {
    "K": " (a temperature)",
    "m": " (a length)",
    "s": " (a time)",
    "Pa": " (a pressure, or force per area)",
    "N": " (a force, or in a plane case a moment per unit depth)",
    "W": " (a power)",
    "W/m^2": " (a power per area)",
    "W/m^3": " (a power per volume)",
    "N/m^3": " (a force per volume, or a pressure per length)",
    "N/m": " (a force per length: in a plane case totals are per unit depth)",
    "W/m": " (a power per length: in a plane case totals are per unit depth)",
}


class Conversion(NamedTuple):
    """A value in SI is `factor` times the value in the unit, plus `offset`. Only degC or degF alone has an offset."""

    factor: float
    offset: float
    dimension: Dimension


@lru_cache(maxsize=512)
def conversion(unit: str) -> Conversion:
    """How a unit such as "W/(m K)" converts to SI. Raises InputError if the text is no unit."""
    if len(unit) > MAX_LENGTH:
        raise InputError(f"a unit has at most {MAX_LENGTH} characters.")
    powers = _powers(unit)
    factor, dimension = 1.0, Counter[str]()
    for name, power in powers:
        one = _named(name)
        try:
            factor *= one.factor**power
        except OverflowError:
            factor = math.inf
        dimension.update({base: own * power for base, own in one.dimension})  # type: ignore[misc]
    if not 0 < factor < math.inf:
        raise InputError(f"the unit {unit.strip()!r} is too large or too small to compute with.")
    offset = _named(powers[0][0]).offset if len(powers) == 1 and powers[0][1] == 1 else 0.0
    return Conversion(float(f"{factor:.15g}"), offset, frozenset(item for item in dimension.items() if item[1]))


def split(text: str) -> tuple[float, str] | None:
    """The number that a text starts with and the rest, if that could be a unit. It does not load Pint."""
    found = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-"))
    return (float(found[1]), found[2]) if found else None


def is_difference(unit: str) -> bool:
    """Whether a unit, such as delta_degC, is only for differences of temperature."""
    return conversion(unit).dimension == TEMPERATURE and any(name.startswith("delta_") for name, _ in _powers(unit))


def require_dimension(what: str, unit: str, wanted: str | None, difference: bool = False) -> None:
    """Refuses `what`, which is in `unit`, unless that converts to the SI unit `wanted`. None allows any."""
    if wanted is None:
        return
    if conversion(unit).dimension != (conversion(wanted).dimension if wanted else frozenset()):
        meant = [_SLIPS[name] for name, power in _powers(unit) if name in _SLIPS and (name != "kg" or power > 0)]
        hint = f" Did you mean {meant[0]}?" if meant else ""
        needed = f"a unit that converts to {wanted}{_KINDS.get(wanted, '')}" if wanted else "a pure number"
        raise InputError(f"{what} has the wrong dimension. Give {needed}.{hint}")
    if wanted == "K" and not difference and is_difference(unit):
        raise InputError(f"{what} is a difference of temperature. Give the temperature itself, in degC, degF or K.")


def metres_in(unit: str) -> float:
    """The length of a unit of length."""
    if (found := conversion(unit)).dimension != LENGTH:
        raise InputError(f'{unit.strip()!r} is no unit of length. Give one such as "mm", "m" or "in".')
    return found.factor


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=512)
def _named(name: str) -> Conversion:
    import pint

    registry = _registry()
    try:
        known = registry.get_name(name)
        zero, one, two = (
            registry.Quantity(float(n), registry.UnitsContainer({known: 1})).to_base_units() for n in range(3)
        )
    except (pint.PintError, KeyError, ValueError):
        raise InputError(f"there is no unit '{name}'. Mind the letter case, as in MPa, kN, kW and degC.") from None
    if not math.isclose(two.magnitude - one.magnitude, factor := one.magnitude - zero.magnitude):
        raise InputError(f"'{name}' is a logarithmic unit. Give the value in a linear one.")
    if zero.magnitude:  # The difference above has lost digits to the offset.
        factor = registry.Quantity(1.0, f"delta_{known}").to_base_units().magnitude
    return Conversion(float(factor), float(zero.magnitude), frozenset(one.dimensionality.items()))


def _powers(unit: str) -> list[tuple[str, float]]:
    """Each name in a unit, with its power."""
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit)).replace("\u2212", "-").strip()
    # Alone, mK is a millikelvin.
    for pattern, spelling in () if text == "mK" else _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    unreadable = InputError(f'cannot read {unit.strip()!r} as a unit. Write one such as "MPa" or "W/(m^2 K)".')
    found: list[tuple[str, float]] = []
    opened: list[tuple[int, int]] = []
    position, sign, complete = 0, 1, False
    while position < len(text):
        if not (token := _TOKEN.match(text, position)):
            raise unreadable
        position, power = token.end(), float(token["a"] or token["b"] or token["c"] or 1)
        if token["name"] == ")":
            if not (opened and complete):
                raise unreadable
            first, sign = opened.pop()
            found[first:] = [(name, own * power * sign) for name, own in found[first:]]
        elif token["name"]:
            found.append((token["name"], power * sign))
        elif token["sign"] == "(":
            opened.append((len(found), sign))
            sign = 1
        elif token["sign"] == "/":
            sign = -1
        complete = bool(token["name"])
    if opened or not complete:
        raise unreadable
    return found
