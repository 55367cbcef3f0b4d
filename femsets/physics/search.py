"""Halves pieces until an ordinary rule integrates an expression on them.

Two rules that disagree show what either has seen. Interval arithmetic shows what both may have missed.
"""

from dataclasses import dataclass

import numpy as np
from sympy import Expr

from femsets.mesh import simplex_rule
from femsets.mesh.simplex import chunks, to_barycentric
from femsets.physics.intervals import Encloser
from femsets.physics.pieces import Pieces
from femsets.physics.symbols import AXES, symbol

DEGREE = 4
"""That of the ordinary rule."""
ACCEPTED = 2e-2
"""The doubt, over the integral of the magnitude, beyond which a load counts as unresolved."""
_OVERDRAFT = 4
"""A search that is still short of `ACCEPTED` may add this many times its budget of pieces."""
_UNSEEN = 0.15
"""The share of a piece that can lie between the points of both rules. Empirical."""
_SLACK = {1: 1, 2: 1, 3: 2, 4: 8}
"""By a simplex's vertices: how many times its sampled range a smooth load's bounds may add, since they hold for the
whole box around it. Empirical."""
_LUCK = 0.05
"""The least error, over the jump's size, that a cut piece is held to have, since two rules can agree by chance."""
_POLE = 0.05
"""The share of its integral that a piece with a pole is held to miss. Empirical."""
_BULK = 0.8
"""Each round halves the pieces that hold this share of the doubt."""
_SMALLEST = 1e-10
"""No piece is halved below this share of its coordinates, or of the whole, where rounding would spoil it."""
_CHUNK = 2000


@dataclass(frozen=True, eq=False)
class Finding:
    """The final pieces, the integral (n,) of the magnitude on each, and the doubt (n,) about each one's integral."""

    pieces: Pieces
    magnitudes: np.ndarray
    doubts: np.ndarray
    resolved: bool


def search(
    expression: Expr, pieces: Pieces, tolerance: float, budget: int, *, elsewhere: float = 0.0, level: bool = False
) -> Finding:
    """Adds about `budget` pieces at most, to bring the doubt under `tolerance` times the integral of the magnitude.

    `elsewhere` is that integral outside the pieces. With `level`, magnitudes count from the expression's median.
    """
    random, start, extent = np.random.default_rng(0), len(pieces), float(np.ptp(pieces.nodes, axis=(0, 1)).max())
    base = _median(expression, pieces) if level else 0.0
    noise = _SMALLEST * abs(base) * pieces.measures.sum()
    scores = _scores(expression, pieces, base, random)
    while True:
        magnitudes, signed, errors, hidden = scores.T
        total, doubts = magnitudes.sum() + elsewhere + noise, errors + hidden
        # The errors of many cut pieces mostly cancel. What is hidden may all have one sign.
        doubt = hidden.sum() + max(abs(signed.sum()), float(np.hypot.reduce(errors)))
        room = budget * (1 if doubt <= ACCEPTED / 2 * total else _OVERDRAFT) + start - len(pieces)
        if doubt <= tolerance * total or room <= 0:
            return Finding(pieces, magnitudes, doubts, bool(doubt <= max(ACCEPTED, tolerance) * total))
        order = np.argsort(-doubts)
        marked = order[: min(np.searchsorted(np.cumsum(doubts[order]), _BULK * doubts.sum()) + 1, room)]
        chosen = pieces[marked]
        in_time = _in_time(expression, chosen)
        reach = np.maximum(np.abs(chosen.nodes).max(axis=(1, 2)), extent)
        short = np.ptp(chosen.spans, axis=1) <= _SMALLEST * np.maximum(chosen.spans[:, 1], _SMALLEST**3)
        stuck = np.where(in_time, short, chosen.lengths.max(axis=1, initial=0) <= _SMALLEST * reach)
        if doubts[marked[stuck]].sum() >= doubts[marked].sum() / 2:
            return Finding(pieces, magnitudes, doubts, bool(doubt <= max(ACCEPTED / 4, tolerance) * total))
        parts = [chosen[in_time & ~stuck].halved_in_time()]
        parts += [chosen[~in_time & ~stuck].halved()] if (~in_time & ~stuck).any() else []
        children, kept = Pieces.joined(parts), np.delete(np.arange(len(pieces)), marked[~stuck])
        pieces = Pieces.joined([pieces[kept], children])
        scores = np.vstack([scores[kept], _scores(expression, children, base, random)])


def rule(corners: int, degree: int = DEGREE) -> tuple[np.ndarray, np.ndarray]:
    """Weights (q, corners) on a simplex's vertices, and each such point's share (q,) of the simplex."""
    reference, shares = simplex_rule(corners - 1, degree)
    return to_barycentric(reference), shares


def _median(expression: Expr, pieces: Pieces) -> float:
    values = _finite(pieces.values(expression, pieces.places(rule(pieces.corners.shape[1], 2)[0]), _moments(2)[0]))
    weights = pieces.measures.repeat(values[0].size)
    return float(np.quantile(values.ravel(), 0.5, weights=weights, method="inverted_cdf"))


def _moments(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, shares = rule(2, 2 * count - 1)
    return points[:, 1], shares


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _scores(expression: Expr, pieces: Pieces, base: float, random: np.random.Generator) -> np.ndarray:
    """(n, 4) the integral of the magnitude, the ordinary rule's error, that error's likely size, and what may hide."""
    k, timed = pieces.corners.shape[1], expression.has(symbol("t"))
    (points, shares), scores = rule(k), []
    (moments, spells), (more_moments, more_spells) = (_moments(count if timed else 1) for count in (3, 6 - 2 * (k > 1)))
    for rows in chunks(len(pieces), _CHUNK):
        some = pieces[rows]
        # The finer rule splits each piece at a random point, so that a regular mesh does not repeat one blind spot.
        apex = random.dirichlet(np.full(k, 3.0), len(some))
        split = (points * (1 - np.eye(k))[:, None])[None] + points.T[None, :, :, None] * apex[:, None, None, :]
        weights = (apex[:, :, None] * shares).reshape(len(some), 1, -1) * more_spells[:, None]
        coarse = _finite(some.values(expression, some.places(points), moments))
        fine = _finite(some.values(expression, some.places(split.reshape(len(some), -1, k)), more_moments))
        magnitude = (np.abs(fine - base) * weights).sum(axis=(1, 2))
        signed = (coarse - base) @ shares @ spells - ((fine - base) * weights).sum(axis=(1, 2))
        least = np.minimum(coarse.min(axis=(1, 2)), fine.min(axis=(1, 2)))
        most = np.maximum(coarse.max(axis=(1, 2)), fine.max(axis=(1, 2)))
        encloser = some.encloser()
        bounds, seen = encloser(expression), most - least
        slack = np.where(encloser.cut, 1, _SLACK[k]) * seen
        beyond = np.maximum(np.maximum(bounds.high - most, least - bounds.low) - slack, 0)
        hidden = np.minimum(bounds.rough, _UNSEEN * beyond) + _POLE * magnitude * np.isinf(beyond)
        error = np.maximum(np.abs(signed), encloser.cut * np.minimum(bounds.rough, _LUCK * seen))
        scores.append(np.column_stack([magnitude, signed, error, hidden]) * some.measures[:, None])
    return np.vstack(scores)


def _in_time(expression: Expr, pieces: Pieces) -> np.ndarray:
    """(n,) whether to halve each piece's span: where space and time meet in the expression, time changes it more."""
    meetings = _meetings(expression)
    if not meetings or pieces.corners.shape[1] == 1:
        return np.full(len(pieces), expression.has(symbol("t")))
    boxes = pieces.boxes()
    middles = {name: ((low + high) / 2,) * 2 for name, (low, high) in boxes.items()}
    over_time, over_space = Encloser(middles | {"t": boxes["t"]}), Encloser(boxes | {"t": middles["t"]})
    with np.errstate(all="ignore"):
        votes = [1 / (1 + over_space(node).width / over_time(node).width) - 0.5 for node in meetings]
    vote, durations = np.nansum(votes, axis=0), np.ptp(pieces.spans, axis=1)
    return np.where(vote == 0, durations / pieces.spans.max() > pieces.shares, vote > 0)


def _meetings(node: Expr) -> list[Expr]:
    """The smallest parts of an expression that depend on both space and time."""
    if not (node.has(symbol("t")) and node.has(*map(symbol, AXES))):
        return []
    return list(dict.fromkeys(found for part in node.args for found in _meetings(part))) or [node]
