"""What Gmsh does not report of a STEP file: its unit of length, and the names of its faces and solids."""

import re
from collections import Counter
from dataclasses import dataclass

from femsets.errors import InputError

_STRING = r"'(?:[^']|'')*+'"
_ENTITY = re.compile(rf"#(\d+)\s*=\s*((?:[^;']++|{_STRING})*+);")
_NAMED = re.compile(rf"(ADVANCED_FACE|FACE_SURFACE|MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\s*\(\s*({_STRING})")
_MILLIMETRES = {"kilo": 1e6, "": 1e3, "deci": 1e2, "centi": 10.0, "milli": 1.0, "micro": 1e-3, "nano": 1e-6}
_PLACEHOLDERS = ("", "none", "unnamed", "solid", "compound")


@dataclass(frozen=True)
class Step:
    """unit: its name, and `millimetres` its length. marked: by dimension, some names and a copy of the file.

    Gmsh drops the names but keeps colours, so in the copy the shapes called `names[k]` have the colour whose 24 bits
    are k + 1. A solid's colour covers that of its faces, which is why each dimension has its own copy.
    """

    unit: str
    millimetres: float
    mixed_units: bool
    marked: dict[int, tuple[list[str], str]]


def inspect_step(text: str) -> Step:
    if "ISO-10303-21" not in text[:1000]:
        raise InputError("it is not a STEP file, for it does not start with ISO-10303-21. Export it again.")
    text = re.sub(rf"({_STRING})|/\*.*?\*/", lambda found: found[1] or " ", text, flags=re.DOTALL)
    if "END-ISO-10303-21" not in text or (end := text.rfind("ENDSEC")) < 0:
        raise InputError("it is cut short, for it has no END-ISO-10303-21. Copy or export it again.")
    entities = {int(number): re.sub("[\r\n]", "", body) for number, body in _ENTITY.findall(text)}
    contexts = {
        number: length
        for number, body in entities.items()
        if (units := re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(([^)]*)", body))
        for unit in _references(units[1])
        if (length := _length(entities, unit))
    }
    counted = Counter(contexts.values())
    unit, millimetres = counted.most_common(1)[0][0] if counted else ("", 1.0)

    shapes: dict[int, dict[str, list[int]]] = {}
    for number, body in entities.items():
        if contexts and (found := _NAMED.match(body)) and (name := plain_name(found[2][1:-1])):
            shapes.setdefault(2 if "FACE" in found[1] else 3, {}).setdefault(name, []).append(number)
    # The file's own colours go, and the records that list them are left empty.
    bare = re.sub(r"#\d+\s*=\s*\w*STYLED_ITEM\s*\([^;]*;", "", text[:end])
    bare = re.sub(rf"((?:PRESENTATION_REPRESENTATION|DRAUGHTING_MODEL)\s*\(\s*{_STRING}\s*,\s*\()[^)]*", r"\1", bare)
    marked = {
        dim: (list(named), bare + _colours(list(named.values()), max(entities) + 1, min(contexts)) + text[end:])
        for dim, named in shapes.items()
    }
    return Step(unit, millimetres, len({length for _, length in counted}) > 1, marked)


def plain_name(name: str) -> str:
    """A STEP string as text, or '' where it is only an exporter's placeholder."""
    name = re.sub(r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\", lambda m: bytes.fromhex(m[1]).decode("utf-16-be", "replace"), name)
    name = re.sub(r"\\X\\([0-9A-F]{2})", lambda found: chr(int(found[1], 16)), name)
    name = "".join(filter(str.isprintable, name.replace("''", "'"))).strip()
    # A name that is a number would hide the face or solid that has that number.
    return "" if name.lower() in _PLACEHOLDERS or re.fullmatch(r"#?\d+|Open CASCADE STEP.*|=>.*", name) else name


def _references(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"#(\d+)", text)]


def _length(entities: dict[int, str], number: int, depth: int = 0) -> tuple[str, float] | None:
    """The name and the millimetres of a unit, or None if it is not a length."""
    body = entities.get(number, "")
    if (metric := re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE\.", body)) and (
        prefix := (metric[1] or "").lower()
    ) in _MILLIMETRES:
        return f"{prefix}metre", _MILLIMETRES[prefix]
    if depth < 4 and (derived := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'\s*,\s*#(\d+)", body)):
        measure = re.search(
            r"([0-9]+\.?[0-9]*(?:[Ee][-+]?[0-9]+)?)\s*\)?\s*,\s*#(\d+)", entities.get(int(derived[2]), "")
        )
        if measure and float(measure[1]) > 0 and (base := _length(entities, int(measure[2]), depth + 1)):
            return derived[1].lower(), float(measure[1]) * base[1]
    return None


def _colours(shapes: list[list[int]], first: int, context: int) -> str:
    """Records, numbered from `first`, that give the entities of `shapes[k]` the colour k + 1."""
    records: list[str] = []

    def add(record: str) -> str:
        records.append(f"#{first + len(records)}={record};\n")
        return f"#{first + len(records) - 1}"

    items = []
    for code, numbers in enumerate(shapes, 1):
        channels = ",".join(f"{min(part + 0.25, 255) / 255:.6f}" for part in code.to_bytes(3))
        style = add(f"COLOUR_RGB('',{channels})")
        for wrapper in (
            "FILL_AREA_STYLE_COLOUR('',{})",
            "FILL_AREA_STYLE('',({}))",
            "SURFACE_STYLE_FILL_AREA({})",
            "SURFACE_SIDE_STYLE('',({}))",
            "SURFACE_STYLE_USAGE(.BOTH.,{})",
            "PRESENTATION_STYLE_ASSIGNMENT(({}))",
        ):
            style = add(wrapper.format(style))
        items += [add(f"STYLED_ITEM('',({style}),#{number})") for number in numbers]
    add(f"MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({','.join(items)}),#{context})")
    return "".join(records)
