"""Loads that a case gives as totals, spread over their place: a power, a force, a moment and a bearing's force."""

import warnings
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Float

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import format_point
from femsets.physics.entries import Entries
from femsets.physics.evaluation import evaluate
from femsets.physics.places import Cylinder
from femsets.physics.symbols import AXES, ZERO, Select, symbol

_ALONG_AXIS = 0.01
"""The share of a bearing's force that may point along the bore, as when its direction is typed with few digits."""
_LOPSIDED = 0.02
"""The share by which a cosine pressure may push sideways through the mesh's fault. That much is corrected."""


def evenly(given: Entries, key: str) -> Expr:
    """The total under `key`, if there is one, per unit of its place's area or volume."""
    if key not in given:
        return ZERO
    return _total(given, key, given.scalar(key)) / _measure(given, key)


def tractions(given: Entries) -> tuple[Expr, ...]:
    """The traction that stands for a boundary's `force`, `moment` and `bearing`."""
    dim = given.points.shape[1]
    found = sympy.zeros(dim, 1)
    if "force" in given:
        found += _totals(given, "force", dim) / _measure(given, "force")
    for key, spread in ("moment", _moment), ("bearing", _bearing):
        if key in given and given.axisymmetric:
            raise InputError(f"{given.path}.{key}: such a load is not the same all round the axis. Use a 3D mesh.")
        if key in given:
            found += spread(given)
    return tuple(found)


def radial(cylinder: Cylinder) -> sympy.Matrix:
    """The unit vector away from a cylinder's axis, in the coordinates."""
    offset = _numbers(cylinder.across) * _position(cylinder.centre)
    return offset / sympy.sqrt(sum(part**2 for part in offset))


def _moment(given: Entries) -> sympy.Matrix:
    """The traction β × r, with r from the centroid, whose moment is J β for the face's tensor of inertia J."""
    place, dim = given.place_of("moment"), given.points.shape[1]
    centroid = place.weights @ place.rule.sites.points / place.measure
    arms = place.rule.sites.points - centroid
    second = arms.T * place.weights @ arms
    r = _position(centroid)
    if dim == 2:
        if isinstance(given.table["moment"], list):
            raise InputError(f"{given.path}.moment: in 2D it is one number, positive if it turns anticlockwise.")
        return _total(given, "moment", given.scalar("moment")) / float(np.trace(second)) * sympy.Matrix([-r[1], r[0]])
    return (_numbers(np.linalg.inv(np.trace(second) * np.eye(3) - second)) * _totals(given, "moment", 3)).cross(r)


def _bearing(given: Entries) -> sympy.Matrix:
    """A pressure as the cosine of the angle from the force, on the half of the bore that the force points at."""
    place, key, dim = given.place_of("bearing"), f"{given.path}.bearing", given.points.shape[1]
    force, bore = _totals(given, "bearing", dim), None if place.inner else place.cylinder
    if bore is None or not bore.hollow:
        shape = "flat" if place.plane is not None else "the outside of a shaft" if bore else "not one round surface"
        raise InputError(
            f"{key}: needs the face of a bore, and this face is {shape}. Name one bore, or several on one axis, in "
            "each table. For an even load on any face, use force."
        )
    outward = (place.rule.sites.points - bore.centre) @ bore.across
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    turn = np.cross(bore.axis, np.eye(3)).T if dim == 3 else np.array([[0.0, -1.0], [1.0, 0.0]])
    gains = []
    for direction in _directions(given, force):
        if abs(direction @ bore.axis) > _ALONG_AXIS:
            raise InputError(
                f"{key}: a bore cannot push back along its own axis, {format_point(bore.axis.round(3) + 0.0)}. "
                "Give that part of the load as force."
            )
        resultant = (place.weights * np.maximum(outward @ direction, 0)) @ outward
        if resultant @ direction < _LOPSIDED * place.measure:
            raise InputError(f"{key}: the face has no part on the side that it points at. Name the whole bore.")
        gains.append(complex(resultant @ direction, resultant @ turn @ direction))
    if not gains:
        return sympy.zeros(dim, 1)
    gain = complex(np.mean(gains))
    if np.abs(np.array(gains) / gain - 1).max() > _LOPSIDED / 4:
        raise InputError(f"{key}: its direction varies, and the face is not a whole bore. Name the whole bore.")
    if abs(gain.imag) > _LOPSIDED * gain.real:
        message = (
            f"{key}: the face lies more on one side of the load, so the pressure also pushes sideways, by "
            f"{abs(gain.imag) / gain.real:.0%} of it. That is right for half of a symmetric part."
        )
        warnings.warn(message, FemsetsWarning, stacklevel=2)
        gain = complex(gain.real)
    e, along = radial(bore), _numbers(np.outer(bore.axis, bore.axis)) * force / place.measure
    cosine, correction = force.dot(e), _numbers((1 / gain).real * np.eye(dim) + (1 / gain).imag * turn)
    return Select(cosine, cosine, 0) * correction * e + along


def _directions(given: Entries, force: sympy.Matrix) -> np.ndarray:
    """(n, d) unit vectors along a force, at some times and with each free parameter somewhat changed."""
    times, found = np.linspace(0, given.end or 0, 17), []
    for name, factor in [(None, 1), *product(given.parameters, (0.6, 1.7))]:
        values = {key: value * (factor if key == name else 1) for key, value in given.parameters.items()}
        found.append(np.column_stack(evaluate(list(force), values | {"x": times, "t": times})))
    sizes = np.linalg.norm(vectors := np.vstack(found), axis=1)
    return np.unique((vectors[sizes > 0] / sizes[sizes > 0, None]).round(12), axis=0)


def _measure(given: Entries, key: str) -> float:
    place = given.place_of(key)
    if place.axisymmetric and place.on_facets and place.measure < 1e-9 * place.mesh.extent * place.rule.weights.sum():
        raise InputError(f"{given.path}.{key}: the boundary lies on the axis, and so has no area. Use a [point].")
    return place.measure


def _totals(given: Entries, key: str, size: int) -> sympy.Matrix:
    return sympy.Matrix([_total(given, key, part) for part in given.vector(key, size)])


def _total(given: Entries, key: str, expression: Expr) -> Expr:
    varying = {*AXES, *(f"n_{axis}" for axis in AXES)} - set(given.parameters)
    for name in sorted(varying & {free.name for free in expression.free_symbols}):
        raise InputError(
            f"{given.path}.{key}: a total cannot depend on '{name}'. Give a load that varies from place to place per "
            "unit area or volume."
        )
    return expression


def _position(origin: np.ndarray) -> sympy.Matrix:
    return sympy.Matrix([symbol(axis) - float(at) for axis, at in zip(AXES, origin, strict=False)])


def _numbers(matrix: np.ndarray) -> sympy.Matrix:
    """A matrix for SymPy, with zeros in place of rounding."""
    return sympy.Matrix(matrix).applyfunc(lambda a: Float(a) if abs(a) > 1e-12 * np.abs(matrix).max() else ZERO)
