"""The materials, supports and loads of a Nastran deck, for its first subcase."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from femsets.mesh.analysis.deck import HEAT, UNKNOWN, Deck, Load, Material, NotCarried, Section, Source, uniform
from femsets.mesh.formats._nastran_model import AXISYMMETRIC_CARDS, ELEMENTS, Card, Model
from femsets.mesh.shapes import SHAPES, corner_lists

_SOLUTIONS = {"101": "elasticity", "1": "elasticity", "SESTATIC": "elasticity", "153": "heat", "NLSCSH": "heat"}
_HARMLESS_COMMANDS = re.compile(
    "ID|TIME|DIAG|CEND|TITL|SUBT|LABE|ECHO|MAXL|LINE|SET|DISP|VECT|STRE|ELST|STRA|FORC|ELFO|SPCF|MPCF|OLOA|GPFO|GPST"
    "|ESE|THER|FLUX|OUTP|VOLU|SURF|WEIG|GROU|SEAL|INIT|ASSI|FORM|SCRE|NLPA"
)
"""Titles, requests for output and the solver's own settings, by the four letters that Nastran goes by."""
_HARMLESS_CARDS = re.compile("GRID|GRDSET|SPOINT|CORD[12][RCS]|EIGRL?|NLPARM|PLOTEL|SET[13]|MAT[14]|PCONV|CHBDY[EG]")
"""These, and those that act only through the cards that name them."""
_HARMLESS_PARAMETERS = re.compile(
    "POST|POSTEXT|AUTOSPC|PRTMAXIM|PRGPST|GRDPNT|OGEOM|OUGCORD|K6ROT|COUPMASS|MAXRATIO|NOCOMPS"
)
_PROPERTIES = ("PSOLID", "PSHELL", "PPLANE", "PAXI")
_SUPPORTS = ("SPC", "SPC1")
_LOADS = ("FORCE", "FORCE1", "GRAV", "PLOAD4", "PLOADX1", "QVOL", "QBDY1", "QBDY3", "SPCD")
_HEAT_SIDES = {
    "tetra": "021 013 123 203",
    "wedge": "210 0143 1254 2035 345",
    "hexahedron": "3210 0154 1265 2376 3047 4567",
}


def read_analysis(model: Model, control: str) -> Deck:
    """`control` is the text before the bulk data."""
    deck = Deck(len(model.points), model.idealisation)
    chosen, reader = _case_control(deck, control), _Reader(model, deck)
    if deck.kind is None:
        deck.kind = "elasticity" if "MAT1" in model.cards else "heat" if "MAT4" in model.cards else None
    if not chosen and not re.search(r"(?m)^\s*(SOL|CEND|SUBCASE)\b", control):
        chosen = reader.only_sets()
    reader.sections()
    reader.supports(chosen.get("SPC"))
    reader.loads(chosen.get("LOAD"))
    if deck.kind == "heat":
        reader.each("CONV", reader.convection)
    else:
        reader.temperatures(chosen)
    known = (*_PROPERTIES, *_SUPPORTS, *_LOADS, "SPCADD", "LOAD", "TEMP", "TEMPD", "CONV")
    for name, cards in model.cards.items():
        sources = (Source(name, nth) for nth in range(len(cards)))
        if name in ELEMENTS:
            if SHAPES[ELEMENTS[name][0]].dim < model.dim or name in ("CSHEAR", "CBAR", "CBEAM"):
                deck.omit("shells, beams and bars beside the cells are left out", *sources)
        elif name == "PARAM":
            for source, card in zip(sources, cards, strict=True):
                if not _HARMLESS_PARAMETERS.fullmatch(card[0].strip()):
                    deck.omit(f"the parameter {card[0].strip()} may change the answer", source)
        elif name not in known and not _HARMLESS_CARDS.fullmatch(name):
            deck.omit(UNKNOWN, *sources)
    for selection in "SPC", "LOAD":
        if selection in chosen and (selection, chosen[selection]) not in reader.found:
            deck.omit("no card that can be carried is in the set that it selects", Source(f"{selection}=", 0))
    if model.idealisation == "axisymmetric" and deck.forces.sources and AXISYMMETRIC_CARDS & model.cards.keys():
        deck.change(
            "it is taken as the total around its ring, though some solvers take it per radian", *deck.forces.sources
        )
    return deck


def _case_control(deck: Deck, control: str) -> dict[str, int]:
    """The sets that the first subcase selects: SPC, LOAD, TEMP and INIT."""
    chosen, seen, subcases = {}, Counter[str](), 0
    for word, option, equals, value in re.findall(r"(?m)^[ \t]*([A-Z]\w*)[ \t]*(\([^)\n]*\))?[ \t]*(=?)(.*)", control):
        source, value = Source(name := word + equals, seen[name]), value.strip()
        seen[name] += 1
        if word[:4] in ("SUBC", "SYMC", "REPC") and (subcases := subcases + 1) > 1:
            deck.omit("a case is one subcase, so this one is left out with all that is in it", source)
        if subcases > 1 or word[:4] == "SUBC" or _HARMLESS_COMMANDS.fullmatch(word[:4]):
            continue
        with deck.reading(source):
            if word == "SOL":
                deck.kind = _SOLUTIONS.get(value, "elasticity")
                if value not in _SOLUTIONS:
                    raise NotCarried(f"solution {value} is carried as a linear, steady one")
            elif word[:4] == "ANAL" and value[:4] in ("HEAT", "STAT"):
                deck.kind = "heat" if value[:4] == "HEAT" else "elasticity"
            elif word in ("SPC", "LOAD"):
                chosen[word] = int(value)
            elif word[:4] == "TEMP" and "MAT" not in option:
                chosen["INIT" if "INIT" in option else "TEMP"] = int(value)
            elif word != "PARAM" or not _HARMLESS_PARAMETERS.fullmatch(re.findall(r"\w+", value)[0]):
                raise NotCarried(UNKNOWN)
    return chosen


class _Reader:
    def __init__(self, model: Model, deck: Deck) -> None:
        self.model, self.deck = model, deck
        deck.forces_turn = False
        self.found: set[tuple[str, int]] = set()
        self.scalars: dict[int, float] = {}
        """The temperatures that are held, by the node's number. An ambient one may be at a scalar point."""

    def each(self, name: str, read: Callable[[Source, Card], None]) -> None:
        for nth, fields in enumerate(self.model.cards.get(name, ())):
            with self.deck.reading(source := Source(name, nth)):
                read(source, Card(fields))

    def _cards(self, *names: str) -> Iterator[tuple[Source, Card]]:
        """Those that begin with a number."""
        for name in names:
            for nth, fields in enumerate(self.model.cards.get(name, ())):
                if fields[0].strip().isdigit():
                    yield Source(name, nth), Card(fields)
                else:
                    self.deck.omit("it does not begin with a number", Source(name, nth))

    def only_sets(self) -> dict[str, int]:
        """With no case control, the first set of each kind, or the first combination of them."""
        chosen = {}
        for key, union, names in (
            ("SPC", "SPCADD", _SUPPORTS),
            ("LOAD", "LOAD", _LOADS),
            ("TEMP", "", ("TEMP", "TEMPD")),
        ):
            if cards := list(self._cards(union)) or list(self._cards(*names)):
                chosen[key] = min(card.integer(0) for _, card in cards)
                if others := [source for source, card in cards if card.integer(0) != chosen[key]]:
                    self.deck.omit(
                        "no case control selects a set, so only the one with the lowest number acts", *others
                    )
        return chosen

    def sections(self) -> None:
        materials: dict[int, Material] = {}

        def material(source: Source, card: Card) -> None:
            if source.name == "MAT4":
                values = {"conductivity": card.real(1), "generation": card.real(6, 1)}
            else:
                young, shear, ratio = card.real(1), card.real(2), card.real(3)
                if card[1] and card[2] and card[3] and abs(2 * shear * (1 + ratio) - young) > 0.01 * young:
                    self.deck.change("its G does not follow from E and NU, and is left out", source)
                ratio = young / (2 * shear) - 1 if young and shear and not card[3] else ratio
                values = {"young": young or 2 * shear * (1 + ratio), "poisson_ratio": ratio, "density": card.real(4)}
                values |= {"thermal_expansion": card.real(5), "reference_temperature": card.real(6)}
            rows = {key: np.array([[value, 0]]) for key, value in values.items()}
            materials[card.integer(0)] = Material(f"{source.name} {card[0]}", source, rows)

        def section(source: Source, card: Card) -> None:
            if len(cells := self.model.with_property(card.integer(0))):
                thickness = card.real(2, 1) if source.name in ("PSHELL", "PPLANE") else 1
                self.deck.sections.append(Section(source, cells, materials[card.integer(1)], thickness))

        self.each("MAT4" if self.deck.kind == "heat" else "MAT1", material)
        for name in _PROPERTIES:
            self.each(name, section)
        for number in materials if "CTRIAX6" in self.model.cards else ():
            if len(cells := self.model.with_property(number, by_material=True)):
                self.deck.sections.append(Section(materials[number].source, cells, materials[number]))
        for name, first in (
            ("CTRIA3", 10),
            ("CQUAD4", 10),
            ("CTRIAR", 10),
            ("CQUADR", 10),
            ("CTRIA6", 10),
            ("CQUAD8", 10),
        ):
            for nth, fields in enumerate(self.model.cards.get(name, ())):
                if "".join(fields[first : first + (3 if "TRIA" in name else 4)]).strip():
                    self.deck.omit(
                        "the thickness at its corners is left out, for that of its property", Source(name, nth)
                    )

    def supports(self, selected: int | None) -> None:
        sets = {selected}
        for source, card in self._cards("SPCADD"):
            with self.deck.reading(source):
                sets |= set(card.integers(1)) if card.integer(0) == selected else set()
        for source, card in self._cards(*_SUPPORTS):
            if card.integer(0) in sets and selected is not None:
                self.found.add(("SPC", selected))
                with self.deck.reading(source):
                    self._support(source, card)
        default = Card(self.model.cards.get("GRDSET", [[]])[0])
        for row, fields in enumerate(self.model.cards["GRID"]):
            system, held = fields[5].strip() or default[5], fields[6].strip() or default[6]
            self.deck.turned[row] = system not in ("", "0")
            if held:
                self._hold(Source("GRID", row), np.array([row]), held, 0)

    def _support(self, source: Source, card: Card) -> None:
        if source.name == "SPC1":
            entries = [(card.integers(2, self.model.nodes.ascending), card[1], 0.0)]
        else:
            entries = [([card.integer(k)], card[k + 1], card.real(k + 2)) for k in (1, 4) if card[k]]
        for labels, components, value in entries:
            rows = self.model.nodes.rows(np.array(labels, dtype=np.int64))
            self.scalars |= dict.fromkeys(labels, value)
            self._hold(source, rows[rows >= 0], components, value)

    def _hold(self, source: Source, nodes: np.ndarray, components: str, value: float) -> None:
        columns = [HEAT] if self.deck.kind == "heat" else [k for k in range(3) if str(k + 1) in components]
        for column in columns:
            self.deck.fixed.give(source, nodes, column, value)
        if value and not columns:
            self.deck.omit("it gives a rotation, which the nodes of a solid do not have", source)

    def loads(self, selected: int | None) -> None:
        if selected is None:
            return
        factors = {selected: 1.0}
        for source, card in self._cards("LOAD"):
            with self.deck.reading(source):
                for k in range(2, len(card.fields), 2) if card.integer(0) == selected else ():
                    if card[k + 1]:
                        number = card.integer(k + 1)
                        factors[number] = factors.get(number, 0) + card.real(1) * card.real(k)
        for source, card in self._cards(*_LOADS):
            if card.integer(0) in factors:
                self.found.add(("LOAD", selected))
                with self.deck.reading(source):
                    self._load(source, card, factors[card.integer(0)])

    def _load(self, source: Source, card: Card, factor: float) -> None:
        deck, model, name = self.deck, self.model, source.name
        if name == "SPCD":
            self._support(source, card)
        elif name in ("FORCE", "FORCE1"):
            node = model.node(card.integer(1))
            if name == "FORCE":
                force = card.real(3) * model.vector(card, 4, card.integer(2), model.points[node])
            else:
                force = model.points[model.node(card.integer(4))] - model.points[model.node(card.integer(3))]
                force = force * (card.real(2) / float(np.linalg.norm(force)))
            for column in range(3):
                deck.forces.give(source, np.array([node]), column, factor * force[column], add=True)
        elif name == "GRAV":
            values = uniform(factor * card.real(2) * model.vector(card, 3, card.integer(1)))
            deck.on_cells.append(Load(source, np.arange(len(model.labels)), "acceleration", values))
        elif name == "PLOAD4":
            self._pressure(source, card, factor)
        elif name == "PLOADX1":
            if card.real(6):
                raise NotCarried("it acts at an angle to the normal")
            edge = np.array([[model.node(card.integer(k)) for k in (4, 5)]])
            deck.on_sides.append(Load(source, edge, "pressure", (factor * self._mean(source, card, 2),)))
        elif name != "QBDY1" and card.integer(2):
            raise NotCarried("a control node scales it")
        elif name == "QVOL":
            cells = np.array([model.cell(label) for label in card.integers(3, model.elements.ascending)])
            for section in deck.sections:
                power = factor * card.real(1) * section.material.rows["generation"][0, 0]
                deck.on_cells.append(Load(source, np.intersect1d(cells, section.cells), "source", (power,)))
        else:
            for label in card.integers(2 if name == "QBDY1" else 3, np.array(sorted(model.heat_faces))):
                deck.on_sides.append(Load(source, self._heat_face(label), "heat_flux", (factor * card.real(1),)))

    def _mean(self, source: Source, card: Card, corners: int) -> float:
        values = [card.real(2 + k, card.real(2)) for k in range(corners)]
        if len(set(values)) == 1:
            return values[0]
        self.deck.change("the pressure on each side is the mean of those at its corners", source)
        return float(np.mean(values))

    def _pressure(self, source: Source, card: Card, factor: float) -> None:
        shape, corners = self.model.corners(card.integer(1))
        if SHAPES[shape].dim < 3 or card[6] == "THRU":
            raise NotCarried("it presses on a shell")
        first, other = (corners.tolist().index(self.model.node(card.integer(k))) if card[k] else -1 for k in (6, 7))
        faces = [face for face in SHAPES[shape].faces if first in face or (shape == "tetra" and first < 0)]
        if shape == "tetra":
            faces = [face for face in faces if other not in face]
        elif other < 0:
            faces = [face for face in faces if len(face) == (4 if shape == "pyramid" else 3)]
        else:
            across = [face for face in faces if len(face) == 4 and face[face.index(first) - 2] == other]
            faces = across or [face for face in faces if shape == "pyramid" and len(face) == 3 and other in face]
        (face,) = faces
        size, direction = factor * self._mean(source, card, len(face)), self.model.vector(card, 9, card.integer(8))
        if direction.any():
            traction = tuple(size * direction / np.linalg.norm(direction))
            self.deck.on_sides.append(Load(source, corners[None, face], "traction", traction))
        else:
            self.deck.on_sides.append(Load(source, corners[None, face], "pressure", (size,)))

    def _heat_face(self, label: int) -> np.ndarray:
        """(1, k) the corners of a CHBDYE or CHBDYG."""
        name, card = self.model.heat_faces[label]
        if name == "CHBDYG":
            count = {"AREA3": 3, "AREA6": 3, "AREA4": 4, "AREA8": 4, "REV": 2}[card[2]]
            return np.array([[self.model.node(card.integer(8 + k)) for k in range(count)]])
        shape, corners = self.model.corners(card.integer(1))
        if shape not in _HEAT_SIDES:
            raise NotCarried("it acts on a CHBDYE of a shell or a pyramid")
        return corners[None, dict(enumerate(corner_lists(_HEAT_SIDES[shape]), 1))[card.integer(2)]]

    def convection(self, source: Source, card: Card) -> None:
        law = self.model.numbered("PCONV")[card.integer(1)]
        if (
            card.integer(3)
            or law.real(3)
            or law.integer(2) % 10
            or law.integer(4)
            or set(card.integers(5)) - {card.integer(4)}
        ):
            raise NotCarried("its film is not a constant coefficient with one ambient temperature")
        values = self.model.numbered("MAT4")[law.integer(1)].real(4), self.scalars[card.integer(4)]
        self.deck.on_sides.append(Load(source, self._heat_face(card.integer(0)), "convection", values))

    def temperatures(self, chosen: dict[str, int]) -> None:
        for key, field in (("TEMP", self.deck.temperatures), ("INIT", self.deck.initial)) if "TEMP" in chosen else ():
            for source, card in self._cards("TEMPD", "TEMP"):
                with self.deck.reading(source):
                    is_default = source.name == "TEMPD"
                    for k in (0, 2, 4, 6) if is_default else (1, 3, 5):
                        if card[k] and card.integer(k if is_default else 0) == chosen.get(key):
                            field[slice(None) if is_default else self.model.node(card.integer(k))] = card.real(k + 1)
                            self.deck.temperature_sources.append(source)
