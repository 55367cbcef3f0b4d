"""Points that know their cell."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sites:
    """Points (n, d), with the cell (n,) that holds each and its reference coordinates (n, d) in that cell."""

    cells: np.ndarray
    reference: np.ndarray
    points: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: np.ndarray | slice) -> "Sites":
        return Sites(self.cells[rows], self.reference[rows], self.points[rows])
