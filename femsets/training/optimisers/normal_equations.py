"""Damped linear least squares with a dense Jacobian, by a Cholesky factorisation of the normal equations."""

from collections.abc import Callable

import torch
from torch import Tensor

from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

MOST_WEIGHTS = 12_000
"""The normal equations of a larger network take gigabytes, and many seconds a step."""
_GRAM_BLOCK = 256
"""Rows in each product of `gram`. Fewer would skip more of the upper triangle, in less efficient products."""
_DIAGONAL_LIFT = 1e-15
"""The share by which the diagonal is raised: a few units of round-off, to help a factorisation with little damping."""


def gram(matrix: Tensor, block: int = _GRAM_BLOCK) -> Tensor:
    """The lower triangle of `matrix @ matrix.T`, in little over half the operations. The rest is left undefined."""
    result = matrix.new_empty(len(matrix), len(matrix))
    for start in range(0, len(matrix), block):
        stop = start + block
        torch.mm(matrix[start:stop], matrix[:stop].T, out=result[start:stop, :stop])
    return result


class NormalEquations:
    """Solves min |r − Jδ|² + damping · |δ|² for δ, given Jᵀ `(weights, rows)`.

    It factorises the smaller of JᵀJ and JJᵀ. With several processes, JᵀJ and Jᵀr are summed over them.
    """

    def __init__(self, transposed: Tensor, processes: ProcessGroup = SINGLE_PROCESS) -> None:
        self.transposed, self.processes = transposed, processes
        self.tall = transposed.shape[0] <= transposed.shape[1] or processes.size > 1
        self.gram = processes.sum(gram(transposed if self.tall else transposed.T))
        self.diagonal = self.gram.diagonal().clone()

    def factorize(self, damping: float) -> Callable[[Tensor], Tensor] | None:
        """The function from r `(rows,)` to δ `(weights,)`, or None if round-off leaves the matrix indefinite."""
        self.gram.diagonal().copy_(self.diagonal * (1 + _DIAGONAL_LIFT) + damping)
        factor, failed = torch.linalg.cholesky_ex(self.gram)

        def solve(residual: Tensor) -> Tensor:
            right = (self.processes.sum(self.transposed @ residual) if self.tall else residual)[:, None]
            half = torch.linalg.solve_triangular(factor, right, upper=False)
            solution = torch.linalg.solve_triangular(factor.mT, half, upper=True)[:, 0]
            return solution if self.tall else self.transposed @ solution

        return None if failed else solve
