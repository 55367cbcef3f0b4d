"""Mixtures as sets of components, and their split into training and test systems."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femsets.errors import InputError

TEST_SHARE = 0.1


@dataclass(frozen=True)
class Mixtures:
    """Rows of up to `n` components each. A row's components come first, and its empty places last."""

    path: Path
    lines: np.ndarray
    """(rows,) the line of the file."""
    compounds: tuple[str, ...]
    """Canonical SMILES strings."""
    components: np.ndarray
    """(rows, n) indices of `compounds`; -1 in an empty place."""
    fractions: np.ndarray
    """(rows, n) mole fractions, whose sum is 1."""
    temperature: np.ndarray
    """(rows,) in kelvin."""
    ln_gamma: np.ndarray
    """(rows, n) NaN where it was not measured."""
    rivals: dict[str, np.ndarray]
    """Other methods' ln γ (rows, n), which are only scored."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: np.ndarray) -> "Mixtures":
        arrays = ("lines", "components", "fractions", "temperature", "ln_gamma")
        rivals = {name: values[rows] for name, values in self.rivals.items()}
        return replace(self, rivals=rivals, **{name: getattr(self, name)[rows] for name in arrays})

    @property
    def sizes(self) -> np.ndarray:
        """(rows,) the number of components."""
        return (self.components >= 0).sum(1)

    def systems(self) -> list[str]:
        """Each row's unordered set of compounds, less any that is neither present nor measured."""
        matters = (self.fractions > 0) | ~np.isnan(self.ln_gamma)
        rows = zip(self.components, matters, strict=True)
        return [" + ".join(sorted({self.compounds[index] for index in row[kept]})) for row, kept in rows]


def split(mixtures: Mixtures, seed: int, share: float = TEST_SHARE) -> tuple[Mixtures, Mixtures]:
    """Training and test rows with no system in common. The order of the rows and of the components has no say."""
    systems = mixtures.systems()
    drawn = sorted(set(systems), key=lambda system: hashlib.sha256(f"{seed} {system}".encode()).digest())
    if len(drawn) < 2:
        raise InputError(f"{mixtures.path}: every row is of one system, so none is left to test on. Add more systems.")
    held = set(drawn[: max(1, round(share * len(drawn)))])
    tested = np.array([system in held for system in systems])
    return mixtures[~tested], mixtures[tested]
