"""Cells become weighted points, and points become sets."""

from femsets.sampling.companions import space_offsets, time_offsets
from femsets.sampling.elements import draw_cells, draw_facets
from femsets.sampling.samplers import Sample, by_residual, draw_sample, draw_whole_sets
from femsets.sampling.values import draw_fractions, draw_values, fractions_of, values_at

__all__ = [
    "Sample",
    "by_residual",
    "draw_cells",
    "draw_facets",
    "draw_fractions",
    "draw_sample",
    "draw_values",
    "draw_whole_sets",
    "fractions_of",
    "space_offsets",
    "time_offsets",
    "values_at",
]
