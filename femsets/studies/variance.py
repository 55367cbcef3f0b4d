"""The paper's theory on a real network: Î is unbiased, and sampling by element lowers Var Î and Tr Cov ∇Î."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from femsets.sampling import Sample
from femsets.studies.comparison import draw_seeds, finished
from femsets.studies.energy import Energy
from femsets.studies.findings import Findings, Row
from femsets.studies.plan import Plan
from femsets.studies.trial import require_plain

DRAWS = 200
SAMPLERS = ("uniform", "element", "proportional")
_CAPTION = (
    f"I is the residual energy by a fine quadrature, and each sampler estimates it {DRAWS} times.\n"
    "bias_z: (mean - I) over the mean's standard error; an unbiased sampler is seldom beyond 3.\n"
    "coverage: the mean of I over the estimate. gradient_variance: the trace of the gradient's covariance.\n"
    "The ratios are to uniform sampling. 'element' gives every element the same number of points."
)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Independent estimates `values (draws,)` of the energy, and the mean and total variance of their gradients."""

    values: np.ndarray
    gradient: np.ndarray
    gradient_variance: float

    @classmethod
    def of(cls, energy: Energy, samples: Iterable[Sample]) -> "Estimates":
        values, mean, squares = [], np.zeros(len(energy.field.weights())), 0.0
        for count, sample in enumerate(samples, 1):
            value, gradient = energy.with_gradient(sample)
            values.append(value)
            # Welford's update: the gradients of a large network would not fit in memory together.
            change = gradient - mean
            mean += change / count
            squares += float(change @ change) * (1 - 1 / count)
        return cls(np.array(values), mean, squares / (len(values) - 1))

    @property
    def variance(self) -> float:
        return float(self.values.var(ddof=1))

    def bias(self, energy: float) -> float:
        """How many standard errors the mean lies above the true energy."""
        return float((self.values.mean() - energy) / np.sqrt(self.variance / len(self.values)))


def variance_study(plan: Plan, path: Path) -> Findings:
    require_plain(plan.load(path), path, pointwise=True)
    outcomes = plan.runner.run(plan.trials([path], {"variance": []}), fem=False)
    rows: list[Row] = []
    coverages: dict[str, list[float]] = {sampler: [] for sampler in SAMPLERS}
    for outcome in finished(outcomes):
        trial, energy = outcome.trial, Energy(outcome.network())
        true, rng = energy.value(energy.quadrature()), np.random.default_rng(trial.seed)
        count = trial.case.network.set_size * energy.elements
        found = {name: Estimates.of(energy, (energy.draw(name, count, rng) for _ in range(DRAWS))) for name in SAMPLERS}
        for sampler, own in found.items():
            coverages[sampler] += (true / own.values).tolist()
            figures = {
                "I": true,
                "mean": own.values.mean(),
                "bias_z": own.bias(true),
                "coverage": (true / own.values).mean(),
                "variance": own.variance,
                "variance_ratio": np.divide(own.variance, found["uniform"].variance),
                "gradient_variance": own.gradient_variance,
                "gradient_ratio": np.divide(own.gradient_variance, found["uniform"].gradient_variance),
            }
            rows.append({"case": trial.name, "seed": trial.seed, "sampler": sampler, "points": count, **figures})
    return Findings(rows, _CAPTION, partial(_draw, coverages, rows), outcomes)


def _draw(coverages: Mapping[str, list[float]], rows: list[Row], figure: Figure) -> None:
    figure.set_size_inches(11, 2.4)
    spread, *ratios = figure.subplots(1, 3)
    for axes, key, name in zip(ratios, ("variance_ratio", "gradient_ratio"), ("energy", "gradient"), strict=True):
        values = {s: [float(row[key] or 0) for row in rows if row["sampler"] == s] for s in SAMPLERS}
        draw_seeds(axes, values, f"variance of the {name}, over uniform sampling's")
        axes.tick_params(labelleft=False)
    for place, ratio in enumerate(coverages.values()):
        spread.plot(ratio, place + np.linspace(-0.3, 0.3, len(ratio)), ".", color="tab:blue", markersize=3, alpha=0.6)
    spread.axvline(1, color="black", linewidth=0.8)
    spread.set_yticks(range(len(SAMPLERS)), SAMPLERS)
    spread.set(xlabel="coverage ratio of each draw", ylim=(len(SAMPLERS) - 0.5, -0.5))
