"""Cells become weighted points, and points become sets."""

from femsets.sampling.companions import space_offsets, time_offsets
from femsets.sampling.elements import draw_cells, draw_facets

__all__ = ["draw_cells", "draw_facets", "space_offsets", "time_offsets"]
