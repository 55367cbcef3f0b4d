"""Values of the fields at scattered points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from femsets.mesh import Sites


@dataclass(frozen=True, eq=False)
class Measurements:
    """Output fields (n,) by name at n sites inside the mesh, NaN where a field was not measured.

    `times` (n,) is None in a steady problem. `noise` holds each value's standard deviation (n,), by the same names.
    """

    name: str
    sites: Sites
    times: np.ndarray | None
    values: Mapping[str, np.ndarray]
    noise: Mapping[str, np.ndarray]
