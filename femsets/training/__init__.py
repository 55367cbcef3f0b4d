"""A Problem becomes a trained network. Nothing here sees the FEM reference or an exact solution."""

from femsets.training.local import LocalField
from femsets.training.loop import Network, Trained, train
from femsets.training.model.field import NetworkField
from femsets.training.runtime.checkpoint import Checkpoint, decode
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup, torchrun_group
from femsets.training.runtime.session import Session, find_device

__all__ = [
    "SINGLE_PROCESS",
    "Checkpoint",
    "LocalField",
    "Network",
    "NetworkField",
    "ProcessGroup",
    "Session",
    "Trained",
    "decode",
    "find_device",
    "torchrun_group",
    "train",
]
