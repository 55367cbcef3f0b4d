"""Local probes: a small layer and a head for each patch of elements, with the patches split where the residual is."""

from femsets.training.local.adaptation import Adaptation, Round
from femsets.training.local.budget import LEAST_GROWTH, Budget
from femsets.training.local.field import LocalField
from femsets.training.local.marching.stepper import Overrun

__all__ = ["LEAST_GROWTH", "Adaptation", "Budget", "LocalField", "Overrun", "Round"]
