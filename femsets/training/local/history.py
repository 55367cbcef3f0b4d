"""Amplitudes as functions of time."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class History:
    """A polynomial in each step between `times (steps + 1,)`, by its Legendre `series (steps, terms, amplitudes)`."""

    times: np.ndarray
    series: np.ndarray

    def __call__(self, time: np.ndarray) -> np.ndarray:
        """`(n, amplitudes)` at `time (n,)`. Where two steps meet, the earlier one answers."""
        time = np.clip(time, self.times[0], self.times[-1])
        steps = np.maximum(np.searchsorted(self.times, time) - 1, 0)
        fractions = (time - self.times[steps]) / (self.times[steps + 1] - self.times[steps])
        terms = legvander(2 * fractions - 1, self.series.shape[1] - 1).T
        return np.asarray(sum(term[:, None] * self.series[steps, k] for k, term in enumerate(terms)))

    def rule(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `most` instants, crowded where the steps are, and their shares of the whole time."""
        lengths = np.diff(self.times)
        nodes, weights = leggauss(int(np.clip(most // len(lengths), 2, self.series.shape[1])))
        instants = (self.times[:-1, None] + lengths[:, None] * (nodes + 1) / 2).ravel()
        shares = np.outer(lengths, weights).ravel() / (2 * lengths.sum())
        if len(instants) <= most:
            return instants, shares
        # One instant stands for each run of them. Its place in the run varies, lest it keep time with a vibration.
        running = np.r_[0, np.cumsum(shares)]
        ends = running[np.linspace(0, len(instants), most + 1).astype(int)]
        places = ends[:-1] + np.diff(ends) * ((0.5 + _GOLDEN * np.arange(most)) % 1)
        return instants[np.clip(np.searchsorted(running, places) - 1, 0, len(instants) - 1)], np.diff(ends)
