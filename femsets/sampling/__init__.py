"""Cells become weighted points, and points become sets."""

from femsets.sampling.companions import space_offsets, time_offsets
from femsets.sampling.elements import draw_cells, draw_facets, draw_paired_facets
from femsets.sampling.samplers import Sample, by_residual, draw_sample, draw_whole_sets

__all__ = [
    "Sample",
    "by_residual",
    "draw_cells",
    "draw_facets",
    "draw_paired_facets",
    "draw_sample",
    "draw_whole_sets",
    "space_offsets",
    "time_offsets",
]
