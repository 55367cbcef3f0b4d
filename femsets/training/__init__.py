"""A Problem becomes a trained network. Nothing here sees the FEM reference or an exact solution."""

from femsets.training.loop import Trained, train
from femsets.training.model.field import NetworkField
from femsets.training.runtime.checkpoint import Checkpoint, decode
from femsets.training.runtime.processes import ALONE, Team, joined
from femsets.training.runtime.session import Session, find_device

__all__ = [
    "ALONE",
    "Checkpoint",
    "NetworkField",
    "Session",
    "Team",
    "Trained",
    "decode",
    "find_device",
    "joined",
    "train",
]
