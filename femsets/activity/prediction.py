"""A fitted network's ln γ, in double precision."""

import warnings
from copy import deepcopy

import numpy as np
import torch

from femsets.activity.compounds import fingerprints
from femsets.activity.mixtures import Mixtures
from femsets.activity.network import Design, Network
from femsets.errors import FemsetsWarning, InputError

_PAIRS_AT_ONCE = 8192


def predict(network: Network, mixtures: Mixtures) -> np.ndarray:
    """The ensemble's mean ln γ (rows, n), with NaN in empty places."""
    design, sizes = network.design, mixtures.sizes
    if design.model != "setpinn":
        for row in np.flatnonzero(~np.isin(sizes, design.sizes))[:1]:
            raise InputError(
                f"{mixtures.path}: line {mixtures.lines[row]}: this {design.model} model was trained on no mixture of "
                f"{sizes[row]} components. Fit with --model setpinn, which takes any number."
            )
    width = sizes.max() if design.model == "setpinn" else max(design.sizes)
    network = deepcopy(network).double().requires_grad_(False)
    counts = torch.from_numpy(fingerprints(mixtures.compounds))

    def for_members(values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(values.T).repeat(design.members, 1, 1)

    parts, chunk = [], max(1, _PAIRS_AT_ONCE // width**2)
    for rows in np.split(np.arange(len(mixtures)), range(chunk, len(mixtures), chunk)):
        components = for_members(_resized(mixtures.components[rows], width, -1))
        fractions = for_members(_resized(mixtures.fractions[rows], width, 0)).requires_grad_()
        ln_gamma = network(counts, components, fractions, for_members(mixtures.temperature[rows, None]))
        parts.append(ln_gamma.detach().mean(0).T.numpy())
    return np.where(mixtures.components >= 0, _resized(np.vstack(parts), mixtures.components.shape[1], 0), np.nan)


def warn_outside_training(design: Design, mixtures: Mixtures) -> None:
    """Name the first row, and the number of rows, with kinds of atom or a temperature that training never saw."""
    strange = np.flatnonzero(np.delete(fingerprints(mixtures.compounds), design.bits, axis=1).any(1))
    low, high = design.temperatures
    doubts = {
        "a compound has a kind of atom that training did not": np.isin(mixtures.components, strange).any(1),
        f"T_K is outside training's {low:g} to {high:g}": (mixtures.temperature < low) | (mixtures.temperature > high),
    }
    for doubt, rows in doubts.items():
        if len(lines := mixtures.lines[rows]):
            message = f"{mixtures.path}: line {lines[0]}: {doubt}. Do not rely on the {len(lines)} such row(s)."
            warnings.warn(message, FemsetsWarning, stacklevel=2)


def _resized(values: np.ndarray, width: int, filling: int) -> np.ndarray:
    return np.pad(values[:, :width], ((0, 0), (0, max(0, width - values.shape[1]))), constant_values=filling)
