"""Local probes: a small layer and a head for each patch of elements, with the patches split where the residual is."""

from femsets.training.local.adaptation import Adaptation, Goal
from femsets.training.local.field import LocalField

__all__ = ["Adaptation", "Goal", "LocalField"]
