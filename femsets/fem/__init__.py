"""The finite-element reference: a Problem becomes a Field, with an estimate of its own error."""

from femsets.fem.correction import corrected
from femsets.fem.correction_in_time import corrected_in_time
from femsets.fem.field import FemField
from femsets.fem.outcome import Reference
from femsets.fem.reference import solve_fem
from femsets.linalg import TooLarge

__all__ = ["FemField", "Reference", "TooLarge", "corrected", "corrected_in_time", "solve_fem"]
