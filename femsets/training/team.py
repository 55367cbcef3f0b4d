"""The processes that train one network together. Each holds all the weights, and a share of the points."""

from dataclasses import dataclass

import torch
from torch import Tensor, distributed


@dataclass(frozen=True)
class Team:
    """This process's place among `size`. With more than one, torch.distributed's default group must be running."""

    rank: int = 0
    size: int = 1

    def share(self, count: int, multiple: int = 1) -> slice:
        """This process's run of `count` things, cut at a `multiple`. Points come in the order of their cells."""
        start, stop = (count // multiple * rank // self.size * multiple for rank in (self.rank, self.rank + 1))
        return slice(start, count if self.rank == self.size - 1 else stop)

    def sum(self, tensor: Tensor) -> Tensor:
        """The sum over the processes, which may overwrite `tensor`. Every process gets the same bits."""
        if self.size > 1:
            distributed.all_reduce(tensor := tensor.contiguous())
        return tensor

    def squared(self, residual: Tensor) -> float:
        """The loss of rows that are shared out among the processes."""
        return float(self.sum(residual @ residual))

    def most(self, *numbers: float) -> list[float]:
        """The largest of each number in any process, so that all decide alike by the clock or on a signal."""
        found = torch.tensor(numbers, dtype=torch.float64)
        if self.size > 1:
            distributed.all_reduce(found, distributed.ReduceOp.MAX)
        return found.tolist()


ALONE = Team()
