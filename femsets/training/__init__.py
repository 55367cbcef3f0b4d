"""A Problem becomes a trained network. Nothing here sees the FEM reference or an exact solution."""

from femsets.training.checkpoint import Checkpoint, decode
from femsets.training.field import NetworkField
from femsets.training.loop import Trained, train
from femsets.training.session import Session, find_device
from femsets.training.team import ALONE, Team, joined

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
