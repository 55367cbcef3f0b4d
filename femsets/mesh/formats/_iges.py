"""What Gmsh does not report of an IGES file: its unit of length."""

import re

from femsets.errors import InputError

_UNITS = {
    1: ("inch", 25.4, "IN INCH"),
    2: ("millimetre", 1.0, "MM"),
    4: ("foot", 304.8, "FT"),
    5: ("mile", 1_609_344.0, "MI"),
    6: ("metre", 1e3, "M"),
    7: ("kilometre", 1e6, "KM"),
    8: ("mil", 0.0254, "MIL"),
    9: ("micrometre", 1e-3, "UM"),
    10: ("centimetre", 10.0, "CM"),
    11: ("microinch", 2.54e-5, "UIN"),
}
"""By the unit flag: the name, the millimetres, and the spellings that stand for it where the flag is 3."""
_FLAG, _NAME = 13, 14
"""Places among the parameters of the global section, from 0."""


def iges_unit(text: str) -> tuple[str, float]:
    """The unit's name and its length in millimetres."""
    lines = re.split(r"\r\n?|\n", text) if re.search("[\r\n]", text[:200]) else re.findall(".{80}", text)
    section = "".join(line[:72] for line in lines if line[72:73] == "G")
    if not section:
        raise InputError("it is not an IGES file in the usual, uncompressed form. Export it again, or as STEP.")
    if not any(line[72:73] == "T" for line in lines):
        raise InputError("it is cut short, for it has no terminate section. Copy or export it again.")
    flag, name = [*_parameters(section), *[""] * (_NAME + 1)][_FLAG : _NAME + 1]
    for number, (unit, millimetres, spellings) in _UNITS.items():
        if (flag.lstrip("+0") or "1") == str(number) or (flag == "3" and name.upper() in spellings.split()):
            return unit, millimetres
    raise InputError(f"its unit of length (flag {flag}, '{name}') is unknown. Export it again, in millimetres.")


def _parameters(section: str) -> list[str]:
    """A string is written as its length, an H and its text, which may hold the delimiter."""
    delimiter, found = section[2] if section.startswith("1H") else ",", []
    while section:
        if string := re.match(r" *(\d+)H", section):
            end = string.end() + int(string[1])
            value, section = section[string.end() : end], section[end:].partition(delimiter)[2]
        else:
            value, _, section = section.partition(delimiter)
        found.append(value.strip())
    return found
