"""How an expression depends on time: when it switches, where it has pulses, and its shapes in space in between."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr

from femsets.physics.curves import Lookup
from femsets.physics.evaluation import evaluate
from femsets.physics.intervals import Encloser
from femsets.physics.loads import SPACE, TIME
from femsets.physics.pieces import Pieces
from femsets.physics.search import Finding, search
from femsets.physics.symbols import Select

MOST_KNOTS = 10_000
"""Each knot costs a time step at least."""
_TOLERANCE = 1e-3
_DIGITS = 13
"""A switching time is rounded to so many digits, which gives back the number that the user typed."""
_PARTS, _ROUNDS, _MOST_SPANS = 16, 40, 20 * MOST_KNOTS
"""A span in which a switch may change sign is cut in so many parts, so often, while there are no more than so many."""
_MOST_SOUGHT = 50
"""Where a table's argument is not linear in t, so many of its knots are sought. The search finds a longer one's."""
_QUIET = 1e-6
"""Neighbouring spans that each hold less than this share of a pulse need no knot between them."""


@lru_cache(maxsize=256)
def knots_of(expression: Expr, end: float) -> tuple[np.ndarray, float | None]:
    """The knots that the parts of an expression in t alone need, and a time at which they do not suffice, if any."""
    knots, trouble = [np.array([0.0, end])], None
    for signal in dict.fromkeys(signals(expression)):
        jumps = merged(np.concatenate([_jumps(signal, end), *_kinks(signal, end)]), end)
        if len(jumps) > MOST_KNOTS:
            return np.r_[jumps[:MOST_KNOTS], end], float(jumps[np.diff(jumps).argmin()])
        finding = search(signal, Pieces.point().during(spans_between(jumps)), _TOLERANCE, MOST_KNOTS // 4, level=True)
        knots += [jumps, added_knots(finding, jumps)]
        if not finding.resolved:
            trouble = float(finding.pieces.spans[finding.doubts.argmax()].mean())
    return merged(np.concatenate(knots), end), trouble


def shapes_of(expression: Expr, end: float) -> list[tuple[Expr, tuple[float, float]]]:
    """Expressions in x, or in x and t if they move, whose multiples make up an expression; and when each applies."""
    if not expression.has(TIME):
        return [(expression, (0.0, end))]
    if not expression.has(*SPACE):
        return []
    switches, jumps = _switches(expression), _jumps(expression, end)
    middles = (jumps[1:] + jumps[:-1]) / 2
    signs = np.array([*evaluate(switches, {"x": middles, "t": middles}), np.ones(len(middles))]) >= 0
    patterns, labels = np.unique(signs, axis=1, return_inverse=True)
    shapes: dict[Expr, tuple[float, float]] = {}
    for label, pattern in enumerate(patterns.T):
        spans = np.flatnonzero(labels.ravel() == label)
        for shape in _separated(_decided(expression, dict(zip(switches, pattern, strict=False)))):
            first, last = shapes.get(shape, (end, 0.0))
            shapes[shape] = min(first, float(jumps[spans[0]])), max(last, float(jumps[spans[-1] + 1]))
    return list(shapes.items())


def spans_between(knots: np.ndarray) -> np.ndarray:
    """(m, 2) the spans between knots, short of each end by more than a switching time's rounding."""
    inset = np.minimum(10.0 ** (1 - _DIGITS) * np.column_stack([knots[:-1], knots[1:]]), np.diff(knots)[:, None] / 4)
    return np.column_stack([knots[:-1] + inset[:, 0], knots[1:] - inset[:, 1]])


def added_knots(finding: Finding, knots: np.ndarray) -> np.ndarray:
    """The times at which a search that began between some knots cut a span that matters."""
    matters = finding.magnitudes + finding.doubts > _QUIET * finding.magnitudes.sum()
    return np.setdiff1d(finding.pieces.spans[matters], spans_between(knots))


def merged(times: np.ndarray, end: float) -> np.ndarray:
    """Times from 0 to the end, ascending, with one for all that differ by rounding alone."""
    near = 10.0 ** (2 - _DIGITS)
    times = np.unique(np.r_[0.0, times[(times > 0) & (times < end * (1 - near))], end])
    return np.asarray(times[np.r_[True, np.diff(times) > near * times[:-1]]])


def signals(node: Expr) -> Iterator[Expr]:
    """The largest parts of an expression that depend on time alone."""
    if node.has(TIME) and not node.has(*SPACE):
        yield node
    elif node.has(TIME):
        for part in node.as_independent(*SPACE, as_Add=node.is_Add)[:1] if node.is_Add or node.is_Mul else ():
            yield from signals(part)
        for part in node.args:
            if part.has(*SPACE) or not (node.is_Add or node.is_Mul):
                yield from signals(part)


def _switches(expression: Expr) -> list[Expr]:
    found = {node.args[0] for node in expression.atoms(Select, sympy.sign, sympy.Abs)}
    return [switch for switch in found if switch.has(TIME) and not switch.has(*SPACE)]


def _jumps(expression: Expr, end: float) -> np.ndarray:
    return merged(np.concatenate([np.empty(0), *(_roots(switch, end) for switch in _switches(expression))]), end)


def _kinks(signal: Expr, end: float) -> Iterator[np.ndarray]:
    """The times at which the tables in an expression of t alone pass their knots."""
    for node in signal.atoms(Lookup):
        argument, kinks = node.args[0], node.curve.kinks
        if (rate := argument.diff(TIME)).is_Number and rate != 0 and not argument.has(Select, sympy.sign):
            times = (kinks - float(argument.xreplace({TIME: sympy.S.Zero}))) / float(rate)
            yield np.array([float(f"{time:.{_DIGITS}g}") for time in times])
        elif len(kinks) <= _MOST_SOUGHT:
            yield from (_roots(argument - float(kink), end) for kink in kinks)


@lru_cache(maxsize=1024)
def _roots(switch: Expr, end: float) -> np.ndarray:
    """The times at which a switch in t alone changes sign."""

    def changes(spans: np.ndarray) -> np.ndarray:
        above = evaluate([switch], {"x": spans, "t": spans})[0] >= 0
        return np.asarray(above[:, 0] != above[:, 1])

    spans, found = np.array([[0.0, end]]), [np.empty((0, 2))]
    for _ in range(_ROUNDS):
        knots = np.linspace(spans[:, 0], spans[:, 1], _PARTS + 1, axis=1)
        spans = np.column_stack([knots[:, :-1].ravel(), knots[:, 1:].ravel()])
        bounds = Encloser({"t": (spans[:, 0], spans[:, 1])})(switch)
        spans = spans[(bounds.low < 0) & (bounds.high >= 0)]
        if len(spans) > _MOST_SPANS:
            spans = spans[changes(spans)][: MOST_KNOTS + 1]
        done = np.ptp(spans, axis=1) <= 10.0 ** -(_DIGITS + 1) * spans[:, 1]
        found.append(spans[done])
        if not len(spans := spans[~done]):
            break
    spans = np.vstack(found)
    return np.array([float(f"{time:.{_DIGITS}g}") for time in spans[changes(spans), 1]])


def _decided(node: Expr, above: dict[Expr, bool]) -> Expr:
    """The expression with the branch that each of some switches takes."""
    if not node.has(TIME) or node.is_Atom:
        return node
    if node.func is Select and node.args[0] in above:
        return _decided(node.args[1 if above[node.args[0]] else 2], above)
    return node.func(*(_decided(part, above) for part in node.args))


def _separated(node: Expr) -> Iterator[Expr]:
    """The terms of an expression that depend on space, without their factors that do not."""
    if not node.has(*SPACE):
        return
    if node.func is Select and not node.args[0].has(TIME) and node.has(TIME):
        for branch, (first, second) in zip(node.args[1:], ((1, 0), (0, 1)), strict=True):
            for shape in _separated(branch) if branch.has(*SPACE) else [1] * (branch != 0):
                yield Select(node.args[0], first * shape, second * shape)
    elif (shape := node.as_independent(*SPACE, as_Add=False)[1]) != node:
        yield from _separated(shape)
    elif node.is_Add and node.has(TIME):
        steady, varying = node.as_independent(TIME, as_Add=True)
        for term in (steady, *sympy.Add.make_args(varying)):
            yield from _separated(term)
    else:
        yield node
