"""Polynomials in the ranged parameters, fitted to numbers that were sampled at many designs.

A design's `place` has each parameter scaled to [−1, 1], by its logarithm where the range is above zero.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import chebvander

_HIGHEST_DEGREE = 16
_MOST_CANDIDATES = 2000  # terms to choose from, which bounds the degree with many parameters
_DESIGNS_PER_TERM = 2.2  # With fewer, a fit swings between the designs. Empirical.
_CLOSE = 1e-5  # of the spread: about the step of a stored value, so that a closer fit would not show
_MARGINS = (0.01, 0.1, 0.5)  # how far beyond the samples a level is tried, in their median distance from that end


@dataclass(frozen=True, eq=False)
class Trend:
    """value = level + exp(slopes · place) · rest. It takes out a power law, which a polynomial follows badly."""

    level: float
    slopes: np.ndarray

    def size(self, places: np.ndarray) -> np.ndarray:
        """(m, 1) at places (m, P)."""
        return np.asarray(np.exp(places @ self.slopes)[:, None])

    def rest(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.asarray((values - self.level) / self.size(places))


def trend_of(places: np.ndarray, values: np.ndarray, logarithmic: np.ndarray, levelled: bool) -> Trend:
    """The trend of values (m, k) that leaves the simplest rest. If `levelled`, it may have a level: an ambient."""
    least, median, most = np.percentile(values, [0, 50, 100])
    beyond = [end + margin * (end - median) for end in (least, most) for margin in _MARGINS] if levelled else []
    trends, linear = [Trend(0.0, np.zeros(places.shape[1]))], np.column_stack([np.ones(len(places)), places])
    for level in (0.0, *beyond):
        if (sizes := np.linalg.norm(values - level, axis=1)).all():
            trends.append(Trend(float(level), np.linalg.lstsq(linear, np.log(sizes))[0][1:] * logarithmic))
    simple = np.linalg.qr(terms_at(places, _up_to(2, places.shape[1])))[0]

    def misfit(trend: Trend) -> float:
        rest = trend.rest(places, values)
        left = np.linalg.norm((rest - simple @ (simple.T @ rest)) * trend.size(places), axis=1)
        return float(np.log(left + np.finfo(float).tiny).mean())  # In logarithms, small designs count as large ones do.

    return min(trends, key=misfit)


def terms_at(places: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """(m, terms) products of Chebyshev polynomials, whose `degrees` are (terms, P)."""
    each = chebvander(places, int(degrees.max()))
    return np.asarray(each[:, np.arange(places.shape[1]), degrees].prod(axis=2))


def chosen_degrees(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(terms, P) the terms that best fit values (m, k), which are in units of a spread. Each is the best next one."""
    count = places.shape[1]
    highest = max(degree for degree in range(1, _HIGHEST_DEGREE + 1) if comb(degree + count, count) <= _MOST_CANDIDATES)
    degrees = _up_to(highest, count)
    terms, chosen = terms_at(places, degrees), [0]
    whole, left = (terms**2).sum(axis=0), values @ values.T  # Only the products between designs matter.
    powers, directions = np.linalg.eigh(left)
    left = directions * np.sqrt(powers.clip(0))
    overlaps = terms.T @ left
    while True:
        unit = terms[:, chosen[-1]] / np.linalg.norm(terms[:, chosen[-1]])
        along, fitted = unit @ terms, unit @ left
        terms -= np.outer(unit, along)
        left -= np.outer(unit, fitted)
        overlaps -= np.outer(along, fitted)
        squares = np.einsum("mt,mt->t", terms, terms)
        # A term that those chosen nearly span would need a large coefficient. Of two alike, the lower is safer.
        gains = np.einsum("tk,tk->t", overlaps, overlaps) / (squares + 1e-300) * (squares > 1e-3 * whole)
        gains /= 1 + degrees.sum(axis=1)
        close = np.linalg.norm(left) <= _CLOSE * np.sqrt(len(places))
        if close or len(chosen) >= len(places) / _DESIGNS_PER_TERM or not gains.any():
            return degrees[chosen]
        chosen.append(int(gains.argmax()))


def _up_to(degree: int, count: int) -> np.ndarray:
    """(terms, count) every term up to a total degree, the constant first."""
    picks = combinations_with_replacement(range(count + 1), degree)
    return np.array([np.bincount(pick, minlength=count + 1)[1:] for pick in picks])
