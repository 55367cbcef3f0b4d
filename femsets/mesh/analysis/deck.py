"""What a deck states, whatever its format. Nodes are rows of the points, and cells are rows through all the blocks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.groups import listing

AXISYMMETRIC = "The file's elements are axisymmetric, and are solved as plane ones unless mesh.axisymmetric = true."
PLANE_STRAIN = 'The file\'s elements are in plane strain, which a case states as plane = "strain".'
"""Notes of a mesh."""
NOTES = {"axisymmetric": [AXISYMMETRIC], "strain": [PLANE_STRAIN], "stress": []}
HEAT = 3
"""The column of temperatures and of heat, after those of x, y and z."""
UNKNOWN = "it has no counterpart in a case, and may change the answer"


class Source(NamedTuple):
    """A keyword or card, and how many of that name come before it."""

    name: str
    nth: int


class NotCarried(Exception):
    """Its text says why a statement cannot be part of the case."""


@dataclass(eq=False)
class Material:
    """By a case's name for each coefficient, rows of its value and the temperature at which it has that."""

    name: str
    source: Source
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    expansion_zero: float | None = None


class Section(NamedTuple):
    source: Source
    cells: np.ndarray
    material: Material
    thickness: float = 1.0


class Load(NamedTuple):
    """On sides (n, k) by their corners: pressure, traction, heat_flux, convection or radiation.

    On cells (n,): source, body_force or acceleration. The last two are (3, 4): a vector's factors of 1, x, y and z.
    """

    source: Source
    members: np.ndarray
    key: str
    values: tuple[float, ...]


class Nodal:
    """values: (n, 4), NaN where none is given. origins: (n, 4) the statement that gave each, among `sources`."""

    def __init__(self, count: int) -> None:
        self.values, self.origins = np.full((count, 4), np.nan), np.zeros((count, 4), dtype=np.int32)
        self.sources: list[Source] = []

    def give(self, source: Source, nodes: np.ndarray, column: int, value: float, add: bool = False) -> None:
        if self.sources[-1:] != [source]:
            self.sources.append(source)
        self.values[nodes, column] = value + (np.nan_to_num(self.values[nodes, column]) if add else 0)
        self.origins[nodes, column] = len(self.sources) - 1

    def sources_of(self, nodes: np.ndarray, columns: list[int]) -> list[Source]:
        block = np.ix_(nodes, np.array(columns, dtype=int))
        return [self.sources[k] for k in np.unique(self.origins[block][~np.isnan(self.values[block])])]


class Deck:
    """One step or subcase.

    kind: its physics, if it says.  idealisation: of a 2D mesh, "stress", "strain" or "axisymmetric".
    fixed, forces: supports and concentrated loads.
    turned: (n,) whether a node's supports, and if `forces_turn` its loads, are along axes of its own.
    temperatures, initial: (n,) those that cause a thermal strain, or NaN.
    omitted: the statements that are not carried, by the reason.  changed: those that are carried only roughly.
    """

    def __init__(self, count: int, idealisation: str) -> None:
        self.kind: str | None = None
        self.idealisation = idealisation
        self.sections: list[Section] = []
        self.fixed, self.forces = Nodal(count), Nodal(count)
        self.turned, self.forces_turn = np.zeros(count, dtype=bool), True
        self.on_sides: list[Load] = []
        self.on_cells: list[Load] = []
        self.temperatures, self.initial = np.full(count, np.nan), np.full(count, np.nan)
        self.temperature_sources: list[Source] = []
        self.absolute_zero, self.stefan_boltzmann = 0.0, 0.0
        self.omitted: dict[str, dict[Source, None]] = {}
        self.changed: dict[str, dict[Source, None]] = {}

    @property
    def is_loaded(self) -> bool:
        return bool(self.fixed.sources or self.forces.sources or self.on_sides or self.on_cells)

    def omit(self, reason: str, *sources: Source) -> None:
        self.omitted.setdefault(reason, {}).update(dict.fromkeys(sources))

    def change(self, how: str, *sources: Source) -> None:
        self.changed.setdefault(how, {}).update(dict.fromkeys(sources))

    @contextmanager
    def reading(self, source: Source) -> Iterator[None]:
        """A statement that cannot be read is listed, and does not keep the mesh from being read."""
        try:
            yield
        except NotCarried as error:
            self.omit(str(error), source)
        except (InputError, ValueError, LookupError, ArithmeticError):
            self.omit("its data are incomplete, are not plain numbers, or name something undefined", source)


def warn_of(idealisation: str, joints: list[str]) -> None:
    """What makes a deck's mesh alone a different part. `joints` are its keywords that connect nodes or faces."""
    if idealisation == "axisymmetric":
        warnings.warn(AXISYMMETRIC, FemsetsWarning, 2)
    if joints:
        message = f"The file's {listing(joints)} cannot be applied, so what they connect is not joined."
        warnings.warn(f"{message} Mesh touching parts so that they share their nodes.", FemsetsWarning, 2)


def finite(text: str) -> float:
    """A number, which may have Fortran's exponent. A blank is zero."""
    if not np.isfinite(value := float(text.upper().replace("D", "E") or 0)):
        raise ValueError("A number is not finite.")
    return value


def uniform(vector: np.ndarray) -> tuple[float, ...]:
    """The values of a `Load` on cells for a vector (3,) that is the same everywhere."""
    return tuple(np.column_stack([vector, np.zeros((3, 3))]).ravel())
