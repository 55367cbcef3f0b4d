"""A TOML file becomes a Problem and settings."""

from femsets.case.case import Case, Integral, Probe
from femsets.case.groups import span_of
from femsets.case.loading import build_case, load_case
from femsets.case.output import BARE, OutputUnits, Unit, output_units
from femsets.case.parameters import corners, format_values
from femsets.case.starter import starter_case
from femsets.case.table import Table, read_table

__all__ = [
    "BARE",
    "Case",
    "Integral",
    "OutputUnits",
    "Probe",
    "Table",
    "Unit",
    "build_case",
    "corners",
    "format_values",
    "load_case",
    "output_units",
    "read_table",
    "span_of",
    "starter_case",
]
