"""A Problem becomes a trained network. Nothing here sees the FEM reference or an exact solution."""

from femsets.training.field import NetworkField
from femsets.training.loop import Trained, train

__all__ = ["NetworkField", "Trained", "train"]
