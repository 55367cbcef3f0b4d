"""Salome's MED files. An element or a node has one family, and a family lists the groups that its members are in."""

from pathlib import Path
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._numbering import by_value, from_one
from femsets.mesh.formats._text import decoded
from femsets.mesh.limits import check_bytes, check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import arranged

_TYPES = {
    "PO1": ("vertex", 1),
    **{f"SE{count}": ("line", count) for count in (2, 3)},
    **{f"TR{count}": ("triangle", count) for count in (3, 6, 7)},
    **{f"QU{count}": ("quad", count) for count in (4, 8, 9)},
    "TE4": ("tetra", 4),
    "T10": ("tetra", 10),
    "PY5": ("pyramid", 5),
    "P13": ("pyramid", 13),
    "PE6": ("wedge", 6),
    "P15": ("wedge", 15),
    "P18": ("wedge", 18),
    "HE8": ("hexahedron", 8),
    "H20": ("hexahedron", 20),
    "H27": ("hexahedron", 27),
}
_LISTINGS = {"hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"}
_NAME_BYTES = 80


def read_med(path: Path) -> RawMesh:
    """The file's one mesh, with its groups of elements and of nodes."""
    import h5py

    with h5py.File(path, "r") as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} MED meshes ({', '.join(meshes)}). Export exactly one.")
        mesh = file["ENS_MAA"][meshes[0]]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise InputError("its mesh is a structured grid, or not Cartesian. Export it as an unstructured mesh.")
        # Version 2 has no time steps, and keeps the families inside the mesh.
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{meshes[0]}", {})
        space = int(mesh.attrs["ESP"] if "ESP" in mesh.attrs else mesh.attrs["DIM"])
        blocks, element_families = list[Block](), _families(families.get("ELEME", {}))
        for name, elements in (entry for key in ("MAI", "FAC", "ARE") for entry in step.get(key, {}).items()):
            if name not in _TYPES:
                raise InputError(f"it has elements of the MED type {name}. Export it without polygons or polyhedra.")
            shape, count = _TYPES[name]
            check_cell_count(sum(len(block.nodes) for block in blocks) + elements["NOD"].size // count)
            nodes = from_one(dataset(elements["NOD"]).reshape(count, -1).T)
            groups = _groups(elements, element_families, len(nodes))
            labels = _labels(elements, len(nodes))
            blocks.append(Block(shape, arranged(shape, nodes, _LISTINGS.get(shape)), groups, labels=labels))
        points = dataset(step["NOE/COO"]).reshape(space, -1).T
        node_sets = _groups(step["NOE"], _families(families.get("NOEUD", {})), len(points))
        return RawMesh(points, blocks, node_sets=node_sets, node_labels=_labels(step["NOE"], len(points)))


def dataset(stored: Any) -> np.ndarray:
    """An HDF5 dataset's values, unless they would be too many."""
    check_bytes(stored.nbytes)
    return np.asarray(stored[()])


def _labels(entities: Any, count: int) -> np.ndarray | None:
    return dataset(entities["NUM"]).reshape(count) if "NUM" in entities else None


def _families(stored: Any) -> dict[int, list[str]]:
    """The groups of each family, by its number."""
    families = {}
    for family in stored.values():
        text = dataset(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        names = (text[start : start + _NAME_BYTES].partition(b"\0")[0] for start in range(0, len(text), _NAME_BYTES))
        families[int(family.attrs["NUM"])] = [decoded(name).strip() for name in names if name.strip()]
    return families


def _groups(entities: Any, families: dict[int, list[str]], count: int) -> dict[str, np.ndarray]:
    parts: dict[str, list[np.ndarray]] = {}
    for number, rows in by_value(dataset(entities["FAM"]).reshape(count)).items() if "FAM" in entities else ():
        for name in families.get(number) or ([str(abs(number))] if number and not any(families.values()) else []):
            parts.setdefault(name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}
