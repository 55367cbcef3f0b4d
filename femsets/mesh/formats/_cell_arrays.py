"""Groups in the formats that have none of their own, and keep numbers on cells instead."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from femsets.mesh.formats._numbering import by_value

MAX_VALUES = 256
"""An array of unknown meaning with more different values than this is a numbering or a result."""
_MATERIALS = re.compile(
    r"(gmsh:?physical|medit:?ref|nastran:?ref|netgen:?index|su2:?tag|mat(erial)?|cellentity|attribute|region|"
    r"subdomain|domain|physical|object|(element)?block|property|p|part|zone|(cell|mesh)?tag|marker)(id)?s?"
)
_NUMBERINGS = re.compile(r"vtk.*|gmsh:geometrical|(global|pedigree|bulk).*ids?")


def array_groups(arrays: Mapping[str, np.ndarray]) -> dict[Any, np.ndarray]:
    """The rows in each group, from arrays with a value per cell."""
    groups: dict[Any, np.ndarray] = {}
    materials, others = {}, {}
    for name, values in arrays.items():
        plain = re.sub(r"[\s_-]", "", name.lower())
        if values.ndim != 1 or values.dtype.kind not in "iuf" or _NUMBERINGS.fullmatch(plain):
            continue
        if name.startswith(("region:", "boundary:")):
            label = name.partition(":")[2]
            groups[label] = np.append(groups.get(label, np.empty(0, dtype=np.int64)), np.flatnonzero(values))
        elif _MATERIALS.fullmatch(plain) and (values.dtype.kind != "f" or (plain != "p" and _are_whole(values))):
            materials[name] = values
        elif values.dtype.kind != "f" and len(np.unique(values)) <= MAX_VALUES:
            others[name] = values
    main = next(iter(materials), next(iter(others)) if len(others) == 1 else None)
    for name, values in (materials | others).items():
        groups |= {number if name == main else f"{name}_{number}": rows for number, rows in by_value(values).items()}
    return groups


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.isfinite(values) & (values == np.round(values))).all())
