"""AdamW on batches of measurements, in single precision."""

import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from femsets.activity.compounds import fingerprints
from femsets.activity.mixtures import Mixtures
from femsets.activity.network import Design, Network, gibbs_duhem
from femsets.activity.settings import Settings
from femsets.errors import SolverError

WIDTH = 16
MEMBERS = 16
BATCH = 64
RATE = 0.02
DECAY = 0.04
PENALTY = 0.1
WARM_UP = 0.05
SCATTER = 0.1
"""Misfits of ln γ above this count linearly, so that a few wrong measurements do not steer the fit."""


def train(mixtures: Mixtures, settings: Settings, progress: bool = False) -> tuple[Network, int]:
    """A network fitted to rows that each have a measurement, and the number of steps that it took."""
    counts = fingerprints(mixtures.compounds)
    design = Design(
        settings.model,
        settings.consistency,
        bits=np.flatnonzero(counts[np.unique(mixtures.components[mixtures.components >= 0])].any(0)).tolist(),
        sizes=np.unique(mixtures.sizes).tolist(),
        temperatures=[float(mixtures.temperature.min()), float(mixtures.temperature.max())],
        width=WIDTH,
        members=MEMBERS,
    )
    generator = torch.Generator().manual_seed(settings.seed)
    network = Network(design, generator)
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.99), weight_decay=DECAY, fused=True)
    described = torch.tensor(counts, dtype=torch.float32)
    batches = _batches(mixtures, np.random.default_rng(settings.seed))
    start, done = time.monotonic(), 0
    for step in tqdm(range(settings.steps), "training", disable=None if progress else True, leave=False):
        spent = (time.monotonic() - start) / settings.seconds if settings.seconds and step else 0
        if (gone := max((step + 0.5) / settings.steps, spent)) >= 1:
            break
        optimiser.param_groups[0]["lr"] = RATE * min(gone / WARM_UP, (1 - gone) / (1 - WARM_UP))
        optimiser.zero_grad()
        _loss(network, described, *next(batches)).backward(inputs=list(network.parameters()))
        if not torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True).isfinite():
            raise SolverError(f"Training diverged at step {step + 1}. Look for extreme rows, or try another --seed.")
        optimiser.step()
        done += 1
    return network, done


def _loss(
    network: Network, counts: Tensor, components: Tensor, fractions: Tensor, temperature: Tensor, measured: Tensor
) -> Tensor:
    ln_gamma = network(counts, components, fractions.requires_grad_(), temperature)
    known = ~measured.isnan()
    misfit = ((ln_gamma - measured.nan_to_num()).square() + SCATTER**2).sqrt()
    losses = (misfit * known).sum((1, 2)) / known.sum((1, 2))
    if network.design.consistency == "penalty":
        losses = losses + PENALTY * gibbs_duhem(ln_gamma, fractions, components >= 0).mean(1)
    return losses.sum()


def _batches(mixtures: Mixtures, rng: np.random.Generator) -> Iterator[list[Tensor]]:
    """Components, fractions, temperature and ln γ, each (members, n or 1, rows). Every member draws its own rows."""
    _, system, rows_of = np.unique(mixtures.systems(), return_inverse=True, return_counts=True)
    # Rows of one system say much the same, so a system counts as the root of their number.
    bounds = np.cumsum(rows_of[system] ** -0.5)
    width = mixtures.sizes.max()
    fractions, temperature, ln_gamma = (
        values.astype(np.float32) for values in (mixtures.fractions, mixtures.temperature, mixtures.ln_gamma)
    )
    while True:
        rows = np.searchsorted(bounds, bounds[-1] * rng.random((MEMBERS, 1, BATCH)))
        # A new order every time is how the ordered baselines learn that order means nothing.
        empty = mixtures.components[rows, np.arange(width)[:, None]] < 0
        order = np.argsort(rng.random(empty.shape) + empty, axis=1)
        batch = mixtures.components[rows, order], fractions[rows, order], temperature[rows], ln_gamma[rows, order]
        yield [torch.from_numpy(values) for values in batch]
