"""Where training runs: in which processes, on which device, and with which checkpoint."""

import os
import re
from dataclasses import dataclass

import torch

from femsets.errors import InputError
from femsets.training.runtime.checkpoint import Checkpoint
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

CPU = torch.device("cpu")


@dataclass(frozen=True)
class Session:
    """With a checkpoint, training resumes from it, keeps it up to date, and ends in good order on a signal."""

    processes: ProcessGroup = SINGLE_PROCESS
    device: torch.device = CPU
    checkpoint: Checkpoint | None = None


def find_device(name: object, processes: ProcessGroup) -> torch.device:
    """The device of this name, if it can train. Under torchrun, "cuda" gives each process its own GPU."""
    found = re.fullmatch(r"cpu|(cuda|mps)(?::([0-9]{1,3}))?", str(name))
    if not found:
        raise InputError(f"device: there is no device '{name}'. Choose cpu, cuda, or one GPU such as cuda:1.")
    if not found[1]:
        return CPU
    if found[1] == "mps":
        raise InputError("device: Apple's MPS has no float64, which training needs. Choose cpu.")
    if not torch.cuda.is_available():
        cause = "torch finds no GPU here" if torch.backends.cuda.is_built() else "this torch was built without CUDA"
        raise InputError(f"device: cannot use '{name}', because {cause}. Choose cpu, or set up CUDA for torch.")
    if found[2] and processes.size > 1:
        raise InputError(f"device: under torchrun each process takes its own GPU. Write cuda in place of '{name}'.")
    index = int(found[2] or (os.environ.get("LOCAL_RANK", 0) if processes.size > 1 else 0))
    if index >= (count := torch.cuda.device_count()):
        fix = "Start one process for each GPU." if processes.size > 1 else "They are numbered from 0."
        raise InputError(f"device: there is no cuda:{index}, as this machine has {count} GPU(s). {fix}")
    return torch.device("cuda", index)
