"""The training loss against the step, laid out for an SVG chart with a logarithmic axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_MOST_POINTS = 600


@dataclass(frozen=True)
class Chart:
    """Places are in the plot's own box, from its top left corner. A tick is a place and a label."""

    line: list[tuple[float, float]]
    steps: list[tuple[float, str]]
    losses: list[tuple[float, str]]
    width: int = 480
    height: int = 200


def loss_chart(history: Sequence[Mapping[str, Any]]) -> Chart | None:
    """None where no loss is a positive number."""
    from matplotlib.ticker import MaxNLocator  # Slow to import, and most commands draw nothing.

    steps, losses = (np.array([entry[key] for entry in history], dtype=float) for key in ("step", "loss"))
    shown = np.flatnonzero(np.isfinite(losses) & (losses > 0))
    if not len(shown):
        return None
    shown = shown[np.linspace(0, len(shown) - 1, min(len(shown), _MOST_POINTS)).round().astype(int)]
    logs, last = np.log10(losses[shown]), max(steps.max(), 1)
    low, high = int(np.floor(logs.min())), int(np.floor(logs.max())) + 1

    def across(step: float) -> float:
        return round(float(Chart.width * step / last), 1)

    def down(power: float) -> float:
        return round(float(Chart.height * (high - power) / (high - low)), 1)

    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, last)
    return Chart(
        [(across(step), down(power)) for step, power in zip(steps[shown], logs, strict=True)],
        [(across(step), f"{step:,.0f}") for step in ticks if 0 <= step <= last],
        [(down(power), f"1e{power}") for power in range(low, high + 1, (high - low) // 8 + 1)],
    )
