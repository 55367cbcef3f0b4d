"""What kind of face or edge a boundary is, in words."""

import numpy as np

from femsets.mesh import Mesh
from femsets.physics.places import Place

_NEARLY_FLAT = 1e-3
"""Normals that differ by less are a plane's. Coordinates in single precision leave them this rough."""
_DIGITS = 4
_ROUND = {
    "circle": ("hole", "round edge"),
    "cylinder": ("bore", "shaft"),
    "sphere": ("spherical hollow", "ball"),
}
"""What each shape is called with the material outside it, and inside it."""


def kind_of(mesh: Mesh, facets: np.ndarray) -> dict[str, str]:
    """The "Kind", and the normal or the radius, axis and centre that go with it."""
    place = Place(mesh, facets, on_facets=True)
    normals, inside = np.asarray(place.rule.normals), ", inside the mesh" * place.inner
    if place.inner:  # Either of an inner facet's cells may be its first.
        normals = normals * np.where(normals @ normals[0] < 0, -1, 1)[:, None]
    if np.ptp(normals, axis=0).max() < _NEARLY_FLAT:
        normal = normals.mean(axis=0)
        flat = np.ptp(place.rule.sites.points @ normal) < _NEARLY_FLAT * mesh.extent
        one, several = ("plane", "parallel planes") if mesh.dim == 3 else ("straight edge", "parallel edges")
        label = "Normal" if place.inner else "Outward normal"
        return {"Kind": (one if flat else several) + inside, label: vector(normal, 1)}
    if not (found := place.cylinder or place.sphere):
        return {"Kind": f"no single {'plane, cylinder or sphere' if mesh.dim == 3 else 'line or circle'}{inside}"}
    shape = "circle" if mesh.dim == 2 else "cylinder" if found.axis.any() else "sphere"
    words = {
        "Kind": shape + inside if place.inner else _ROUND[shape][not found.hollow],
        "Radius": f"{found.radius:.{_DIGITS}g}",
    }
    centre = found.centre
    if shape == "cylinder":
        along = (mesh.points[mesh.facets[facets]] - centre) @ found.axis
        centre = centre + found.axis * (along.min() + along.max()) / 2
        words["Axis"] = vector(found.axis * np.sign(found.axis[np.abs(found.axis).argmax()]), 1)
    return words | {"Centre": vector(centre, mesh.extent)}


def vector(values: np.ndarray, scale: float) -> str:
    """Rounded to what matters beside `scale`, so that round-off reads as 0."""
    rounded = np.round(values, _DIGITS - int(np.floor(np.log10(scale)))) + 0.0
    return f"({', '.join(f'{value:.10g}' for value in rounded)})"
