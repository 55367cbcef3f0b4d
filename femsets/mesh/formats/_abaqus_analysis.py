"""The materials, supports and loads of an Abaqus or CalculiX deck, for its first static or heat-transfer step."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from femsets.mesh.analysis.deck import HEAT, UNKNOWN, Deck, Load, Material, NotCarried, Section, finite, uniform
from femsets.mesh.formats._abaqus_deck import Keyword
from femsets.mesh.formats._abaqus_model import Model

_PROCEDURES = {
    "STATIC": "elasticity",
    "HEATTRANSFER": "heat",
    "COUPLEDTEMPERATURE-DISPLACEMENT": "thermoelasticity",
    "UNCOUPLEDTEMPERATURE-DISPLACEMENT": "thermoelasticity",
}
_HARMLESS = re.compile(
    # The mesh; requests for output; the solver's own settings; and what only acts in time.
    "NODE|NSET|ELSET|SURFACE|SYSTEM|HEADING|ENDSTEP"
    "|PREPRINT|PRINT|RESTART|MONITOR|FILEFORMAT|TIMEPOINTS|OUTPUT|(NODE|EL|ELEMENT|CONTACT|ENERGY|FACE|SECTION)(PRINT|FILE|OUTPUT)"
    "|CONTROLS|SOLVERCONTROLS|SPECIFICHEAT|DAMPING"
)
_PARAMETERS = {
    "STEP": "NAME INC INCF PERTURBATION UNSYMM AMPLITUDE EXTRAPOLATION SOLVER",
    "MATERIAL": "NAME",
    "EXPANSION": "ZERO",
    "SOLIDSECTION": "ELSET MATERIAL CONTROLS ORIENTATION",
    "PHYSICALCONSTANTS": "ABSOLUTEZERO STEFANBOLTZMANN NEWTONGRAVITY",
    "INITIALCONDITIONS": "TYPE",
    "TRANSFORM": "NSET TYPE",
} | dict.fromkeys(_PROCEDURES, "SOLVER DIRECT STEADYSTATE DELTMX END TIMERESET TOTALTIMEATSTART")
"""Those that are understood. An orientation does nothing to an isotropic material, and any other is listed."""
_PLAIN = re.compile("OP=(NEW|MOD)|NLGEOM=NO|TYPE=(ISO|ISOTROPIC|DISPLACEMENT)|FOLLOWER=NO|CONSTANTRESULTANT=.*|NAME=.*")
_COEFFICIENTS = {
    "ELASTIC": ("young", "poisson_ratio"),
    "DENSITY": ("density",),
    "EXPANSION": ("thermal_expansion",),
    "CONDUCTIVITY": ("conductivity",),
}
_HELD = {"ENCASTRE": "123", "PINNED": "123", "XSYMM": "1", "YSYMM": "2", "ZSYMM": "3"}
_HELD |= {"XASYMM": "23", "YASYMM": "13", "ZASYMM": "12"}
_COLUMNS = {1: 0, 2: 1, 3: 2, 11: HEAT, 0: HEAT}
_ON_SIDES = {
    "LOAD": ("P", "pressure"),
    "FLUX": ("S", "heat_flux"),
    "FILM": ("F", "convection"),
    "RADIATE": ("R", "radiation"),
}
_ORDINARY = re.compile(r"D?C(3D|2D|PS|PE|AX)\d|S\d|M3D\d|T[23]D\d|DC1D\d")


def idealisation(keywords: list[Keyword]) -> str:
    """Of the plane elements."""
    return next(iter(_idealisations(keywords)), "stress")


def _idealisations(keywords: list[Keyword]) -> dict[str, Keyword]:
    types = [(k.parameters.get("TYPE", "").upper(), k) for k in keywords if k.name == "ELEMENT"]
    if any(re.match(r"(?!M|R|SFM|T|RB)\w*3D\d", name) for name, _ in types):
        return {}
    patterns = {"axisymmetric": "(D?C+G?|AC|COH)AX", "strain": "CPE", "stress": "CPS"}
    return {kind: keyword for kind, pattern in patterns.items() for name, keyword in types if re.match(pattern, name)}


def read_analysis(model: Model, scoped: list[tuple[str, Keyword]]) -> Deck:
    """From the keywords, each with the instance that it is in."""
    keywords = [keyword for _, keyword in scoped]
    reader = _Reader(model, Deck(sum(map(len, model.points)), idealisation(keywords)))
    deck, steps = reader.deck, np.cumsum([keyword.name == "STEP" for keyword in keywords])
    chosen = next((step for step, k in zip(steps, keywords, strict=True) if k.name in _PROCEDURES), 1)
    deck.kind = next((_PROCEDURES[k.name] for k in keywords if k.name in _PROCEDURES), None)
    for other in list(_idealisations(keywords).values())[1:]:
        deck.omit("a case has one kind of plane element, so these are solved as the others are", other.source)
    for step, (scope, keyword) in zip(steps, scoped, strict=True):
        if step not in (0, chosen):
            if keyword.name == "STEP":
                deck.omit("a case is one step, so this one is left out with all that is in it", keyword.source)
        elif not _HARMLESS.fullmatch(keyword.name):
            with deck.reading(keyword.source):
                reader.read(scope, keyword)
    for scope, keyword in reader.sections:
        with deck.reading(keyword.source):
            reader.section(scope, keyword)
    if deck.kind is None and deck.is_loaded:
        deck.kind = "elasticity" if any("young" in material.rows for material in reader.materials) else None
    return deck


def _lines(keyword: Keyword) -> Iterator[list[str]]:
    """The fields of each data line, with blank ones in their places and after the end."""
    for line in keyword.data.splitlines():
        if line.strip(" \t,"):
            yield [field.strip().replace('"', "").upper() for field in line.split(",")] + [""] * 9


class _Reader:
    def __init__(self, model: Model, deck: Deck) -> None:
        self.model, self.deck = model, deck
        self.materials: list[Material] = []
        self.sections: list[tuple[str, Keyword]] = []
        self.step_began = False

    def read(self, scope: str, keyword: Keyword) -> None:
        name, given, deck = keyword.name, keyword.parameters, self.deck
        by_line: dict[str, Callable[[str, Keyword, list[str]], None]] = {
            "BOUNDARY": self._support,
            **dict.fromkeys(("CLOAD", "CFLUX"), self._concentrated),
            **dict.fromkeys(("TEMPERATURE", "INITIALCONDITIONS"), self._temperature),
            **dict.fromkeys(("DLOAD", "DSLOAD", "DFLUX", "DSFLUX"), self._distributed),
            **dict.fromkeys(("FILM", "SFILM", "RADIATE", "SRADIATE"), self._distributed),
        }
        if name == "ELEMENT":
            if not _ORDINARY.match(given["TYPE"].upper()):
                raise NotCarried(f"{given['TYPE']} elements are left out, or solved as plain solids")
            return
        if name in ("SHELLSECTION", "MEMBRANESECTION"):
            name = "SOLIDSECTION"
        if name not in (*by_line, *_PARAMETERS, *_COEFFICIENTS):
            raise NotCarried(UNKNOWN)
        for key, value in given.items():
            if key not in _PARAMETERS.get(name, "").split() and not _PLAIN.fullmatch(f"{key}={value.upper()}"):
                text = f"{key}={value}" if value else key
                if key not in ("AMPLITUDE", "FILMAMPLITUDE", "FOLLOWER") and name not in ("STEP", *_PROCEDURES):
                    raise NotCarried(f"its parameter {text} has no counterpart in a case")
                deck.omit(f"its parameter {text} is left out, and the rest is taken as written", keyword.source)
        if name == "STEP":
            self.step_began = True
        elif name in _PROCEDURES and name != "STATIC" and "STEADYSTATE" not in given:
            raise NotCarried("the step runs in time, and the case is its steady state")
        elif name == "MATERIAL":
            self.materials.append(Material(given["NAME"], keyword.source))
        elif name in _COEFFICIENTS:
            self._coefficients(keyword)
        elif name == "SOLIDSECTION":
            self.sections.append((scope, keyword))
        elif name == "PHYSICALCONSTANTS":
            deck.absolute_zero = finite(given.get("ABSOLUTEZERO", ""))
            deck.stefan_boltzmann = finite(given.get("STEFANBOLTZMANN", ""))
        elif name == "TRANSFORM":
            deck.turned[self._rows("NSET", scope, given["NSET"])] = True
            raise NotCarried("a case has no local axes")
        elif name in by_line:
            if name == "BOUNDARY" and self.step_began:
                if given.get("OP", "").upper() == "NEW":
                    deck.fixed.values[:] = np.nan
                self.step_began = False
            for line in _lines(keyword):
                with deck.reading(keyword.source):
                    by_line[name](scope, keyword, line)

    def section(self, scope: str, keyword: Keyword) -> None:
        given = keyword.parameters
        material = {each.name.upper(): each for each in self.materials}[given["MATERIAL"].upper()]
        thickness = finite(next(_lines(keyword), [""])[0]) or 1.0
        self.deck.sections.append(
            Section(keyword.source, self._rows("ELSET", scope, given["ELSET"]), material, thickness)
        )

    def _rows(self, kind: str, scope: str, entry: str) -> np.ndarray:
        rows = self.model.members(kind, scope, [entry])
        if not len(rows):
            raise NotCarried("it names nodes or elements that are not in the mesh")
        return rows

    def _coefficients(self, keyword: Keyword) -> None:
        keys, material = _COEFFICIENTS[keyword.name], self.materials[-1]
        table = np.array([[finite(field) for field in line[: len(keys) + 1]] for line in _lines(keyword)])
        material.rows |= {key: table[:, [k, -1]] for k, key in enumerate(keys)}
        if keyword.name == "EXPANSION":
            material.expansion_zero = finite(keyword.parameters.get("ZERO", ""))

    def _support(self, scope: str, keyword: Keyword, line: list[str]) -> None:
        nodes = self._rows("NSET", scope, line[0])
        if line[1] in _HELD:
            freedoms, value = [int(digit) for digit in _HELD[line[1]]], 0.0
        else:
            freedoms, value = list(range(int(line[1]), min(int(line[2] or line[1]), 99) + 1)), finite(line[3])
        for freedom in freedoms:
            if freedom in _COLUMNS:
                self.deck.fixed.give(keyword.source, nodes, _COLUMNS[freedom], value)
        if value and not _COLUMNS.keys() & freedoms:
            raise NotCarried("it gives a rotation, or another value that the nodes of a solid do not have")

    def _concentrated(self, scope: str, keyword: Keyword, line: list[str]) -> None:
        column = HEAT if keyword.name == "CFLUX" else _COLUMNS.get(int(line[1]))
        if column is not None:
            self.deck.forces.give(keyword.source, self._rows("NSET", scope, line[0]), column, finite(line[2]), add=True)
        elif finite(line[2]):
            raise NotCarried("it is a moment on a node, which a solid cannot take")

    def _temperature(self, scope: str, keyword: Keyword, line: list[str]) -> None:
        is_initial = keyword.name == "INITIALCONDITIONS"
        if is_initial and keyword.parameters["TYPE"].upper() != "TEMPERATURE":
            raise NotCarried(UNKNOWN)
        field = self.deck.initial if is_initial else self.deck.temperatures
        field[self._rows("NSET", scope, line[0])] = finite(line[1])
        if self.deck.temperature_sources[-1:] != [keyword.source]:
            self.deck.temperature_sources.append(keyword.source)

    def _distributed(self, scope: str, keyword: Keyword, line: list[str]) -> None:
        (target, label, *rest), family = line, keyword.name.removeprefix("D").removeprefix("S")
        letter, key = _ON_SIDES[family]
        if found := re.fullmatch(rf"({letter}|{'TRVEC' if family == 'LOAD' else letter})(\d?)", label):
            values = [finite(field) for field in rest[:4]]
            if found[1] == "TRVEC":
                key, values = "traction", (values[0] * _direction(values[1:])).tolist()
            else:
                values = [values[1], values[0]] if family in ("FILM", "RADIATE") else values[:1]
            if family == "RADIATE" and not self.deck.stefan_boltzmann:
                raise NotCarried("no *PHYSICAL CONSTANTS gives the Stefan-Boltzmann constant")
            if found[2]:
                sides = self.model.faces(self._rows("ELSET", scope, target), int(found[2]))
            else:
                sides = self.model.surface(scope, target)
            if not sides:
                raise NotCarried("it names no face of a solid, nor an edge of a plane element")
            self.deck.on_sides += [Load(keyword.source, corners, key, tuple(values)) for corners in sides]
            return
        key, given = self._on_cells(keyword.name, label, rest)
        cells = (
            self._rows("ELSET", scope, target) if target else np.arange(sum(len(b.nodes) for b in self.model.blocks))
        )
        self.deck.on_cells.append(Load(keyword.source, cells, key, given))

    def _on_cells(self, name: str, label: str, fields: list[str]) -> tuple[str, tuple[float, ...]]:
        labels = (
            ("BR", "BZ") if self.deck.idealisation == "axisymmetric" and label in ("BR", "BZ") else ("BX", "BY", "BZ")
        )
        if label not in {"DFLUX": ("BF",), "DLOAD": ("GRAV", "CENTRIF", *labels)}.get(name, ()):
            raise NotCarried(f"its load type {label} has no counterpart in a case")
        size, *rest = (finite(field) for field in fields[:7])
        if label == "BF":
            return "source", (size,)
        if label == "GRAV":
            return "acceleration", uniform(size * _direction(rest[:3]))
        if label == "CENTRIF":
            across = size * (np.eye(3) - np.outer(axis := _direction(rest[3:]), axis))
            return "acceleration", tuple(np.column_stack([-across @ rest[:3], across]).ravel())
        return "body_force", uniform(size * np.eye(3)[labels.index(label)])


def _direction(vector: list[float]) -> np.ndarray:
    if not any(vector):
        raise NotCarried("its direction is zero")
    return np.array(vector) / np.linalg.norm(vector)
