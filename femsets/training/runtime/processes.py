"""The processes that train one network together. Each holds all the weights, and a share of the points."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import Tensor, distributed

from femsets.errors import InputError, SolverError

_PATIENCE = timedelta(days=14)
"""The timeout of an exchange. It is long because the others wait while the first process solves by FEM.

A process that dies is noticed at once, by its closed socket.
"""


@dataclass(frozen=True)
class ProcessGroup:
    """`size` processes, of which this is number `rank`. More than one need torch.distributed's default group."""

    rank: int = 0
    size: int = 1

    def share(self, count: int, multiple: int = 1) -> slice:
        """The slice of `count` items that this process takes. It starts at a multiple of `multiple`."""
        start, stop = (count // multiple * rank // self.size * multiple for rank in (self.rank, self.rank + 1))
        return slice(start, count if self.rank == self.size - 1 else stop)

    def sum(self, tensor: Tensor) -> Tensor:
        """The sum over the processes, which may overwrite `tensor`. Every process gets the same bits."""
        if self.size > 1:
            _exchange(distributed.all_reduce, tensor := tensor.contiguous())
        return tensor

    def squared_norm(self, residual: Tensor) -> float:
        """The sum of squares of a residual, of which each process passes its own part."""
        return float(self.sum(residual @ residual))

    def max(self, *numbers: float) -> list[float]:
        """The largest of each number in any process, so that all decide alike by the clock or on a signal."""
        found = torch.tensor(numbers, dtype=torch.float64, device="cpu")
        if self.size > 1:
            _exchange(distributed.all_reduce, found, distributed.ReduceOp.MAX)
        return found.tolist()

    def broadcast(self, data: bytes) -> bytes:
        """The first process's `data`, in every process."""
        (length,) = self.max(0 if self.rank else len(data))
        if self.size == 1 or not length:
            return b"" if self.rank else data
        buffer = bytearray(int(length)) if self.rank else bytearray(data)
        _exchange(distributed.broadcast, torch.frombuffer(buffer, dtype=torch.uint8), 0)
        return bytes(buffer)

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """Of the processes that meet bad input in this block, the first raises it. All the others exit quietly."""
        error = None
        try:
            yield
        except (InputError, OSError) as found:
            error = found
        first = -self.max(-self.rank if error else -self.size)[0]
        if error and first == self.rank:
            raise error
        if first < self.size:
            # A status other than 0 would have torchrun end the process that is about to say why.
            raise SystemExit(0)


SINGLE_PROCESS = ProcessGroup()


@contextmanager
def torchrun_group(gpus: bool) -> Iterator[ProcessGroup]:
    """The process group that torchrun started, from the variables that it sets."""
    nccl = gpus and torch.cuda.is_available() and distributed.is_nccl_available()
    try:
        distributed.init_process_group("cpu:gloo,cuda:nccl" if nccl else "gloo", timeout=_PATIENCE)
    except (ValueError, RuntimeError) as error:
        raise SolverError(f"Cannot join the other processes ({error}). Start them all with torchrun.") from error
    try:
        yield ProcessGroup(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()


def _exchange(collective: Callable[..., object], *arguments: object) -> None:
    try:
        collective(*arguments)
    except RuntimeError as error:
        raise SolverError("Another process of this run has stopped. Go on from a checkpoint with --resume.") from error
