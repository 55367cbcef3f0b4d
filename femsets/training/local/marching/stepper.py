"""Steps from the start to the end, each as long as its error allows, and none across a breakpoint of the loads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, log2

import numpy as np

from femsets.errors import SolverError
from femsets.linalg import Solver, TooLarge
from femsets.training.local.history import History
from femsets.training.local.marching.radau import SHIFTS, STAGES, TO_SERIES, Start, Step, System, step
from femsets.training.local.modes import Compressor

_RUNGS = 32
"""A step is the time between two breakpoints, halved up to so many times. Few lengths need few factorisations."""
_FIRST_SHARE = 1 / 8
"""Of the whole time, the first step that is tried."""
_MOST_TRIES, _TRIES_PER_INTERVAL = 10_000, 50
"""Bound the steps of a march, with more for each breakpoint."""
_BRIEF, _MOST_LENIENCE = 0.01, 30
"""A step under this share of its interval counts for little in the error over time, so it may err more, up to this."""
_SLOW = 4
"""After a step with more Newton iterations, the matrices are taken afresh."""
_CRAWLING = 8
"""After a step with more, the next is no longer."""
_SAFETY = 0.85
_COMPRESSION = 0.03
"""The share of the tolerance that compressing the steps into modes may cost."""
_INSIDE = 1e-11
"""Loads are read this share of the time before a breakpoint, so that a jump there belongs to the next step."""


class Overrun(Exception):
    """A round has used up its time."""


@dataclass(frozen=True, eq=False)
class Control:
    """A step may err by `tolerance` times each group's spread, plus its `noise`. Both arrays are `(groups,)`."""

    breakpoints: np.ndarray
    tolerance: float
    spreads: np.ndarray | None
    """If they are not known, the largest size that the solution has reached stands for them."""
    noise: np.ndarray
    seconds_left: Callable[[], float]

    def check_time(self) -> None:
        if self.seconds_left() < 0:
            raise Overrun


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The vector at a time is `history(time) @ modes`."""

    modes: np.ndarray
    history: History
    errors: np.ndarray
    """`(groups,)` the estimated error of the steps, as an RMS over space and time."""


def march(system: System, value: np.ndarray, speed: np.ndarray, control: Control) -> Trajectory:
    """The solution from this state at t = 0. Raises SolverError or Overrun if it does not reach the end."""
    compressors = [Compressor(len(rows), _COMPRESSION * control.tolerance) for rows in system.groups]
    times, squares = [0.0], np.zeros(len(system.groups))
    for end, taken in _Stepper(system, control).steps(value, speed):
        squares += (end - times[-1]) * taken.error**2
        times.append(end)
        for rows, compressor in zip(system.groups, compressors, strict=True):
            compressor.add(taken.values[:, rows])
    parts, amplitudes = zip(*(compressor.finish() for compressor in compressors), strict=True)
    modes = [np.zeros((len(part), len(value))) for part in parts]
    for whole, rows, part in zip(modes, system.groups, parts, strict=True):
        whole[:, rows] = part
    nodal = np.hstack(amplitudes).reshape(len(times) - 1, STAGES + 1, sum(map(len, parts)))
    return Trajectory(np.vstack(modes), History(np.array(times), TO_SERIES @ nodal), np.sqrt(squares / times[-1]))


class _Stepper:
    def __init__(self, system: System, control: Control) -> None:
        self.system, self.control = system, control
        self.reached = np.zeros(len(system.groups))
        self.factors: dict[str, list[Solver]] = {}
        """By the length of the step, the least recently used first."""
        self.tries_left = _MOST_TRIES + _TRIES_PER_INTERVAL * len(control.breakpoints)

    def steps(self, value: np.ndarray, speed: np.ndarray) -> Iterator[tuple[float, Step]]:
        """Each accepted step, with the time at its end."""
        wish, whole = _FIRST_SHARE * float(self.control.breakpoints[-1]), 2**_RUNGS
        for first, last in pairwise(self.control.breakpoints.tolist()):
            span, done, refusals = last - first, 0, 0
            latest = last - min(_INSIDE * last, span / 100)
            # Shorter steps than this would be lost in the rounding of the time.
            deepest = int(np.clip(floor(log2(span / (_INSIDE * last))), 0, _RUNGS))
            while done < whole:
                rung = int(np.clip(ceil(log2(span / wish) - 1e-9), 0, deepest))
                while done % (whole >> rung):
                    rung += 1
                length, start = span / 2**rung, Start(first + span * done / whole, value, speed, not done)
                taken = self._try(start, length, latest)
                if taken is None:
                    if rung == deepest:
                        raise SolverError(f"No step in time succeeds at t = {start.time:.6g}.")
                    wish, refusals = length / 2 ** min(refusals + 1, 3), refusals + 1
                    continue
                lenience = np.clip((_BRIEF * 2**rung) ** 0.5, 1, _MOST_LENIENCE)
                excess = float((taken.error / self._allowed(taken.values)).max() / lenience)
                self.reached = np.maximum(self.reached, self.system.sizes(taken.values[-1:]))
                factor = _SAFETY * max(excess, 1e-12) ** (-1 / (STAGES + 1))
                if excess > 1 and rung < deepest:
                    # Just after a jump the error falls far more slowly than the order promises.
                    wish, refusals = length * min(factor, 1 / 2 ** min(2 * refusals + 1, 4)), refusals + 1
                    continue
                growth = 1 if refusals or taken.iterations > _CRAWLING else max(factor, 1)
                wish = max(length * growth, wish * (growth > 1 and length < wish / 2))
                done, value, speed, refusals = done + (whole >> rung), taken.values[-1], taken.speed, 0
                yield (last if done == whole else first + span * done / whole), taken

    def _try(self, start: Start, length: float, latest: float) -> Step | None:
        system, key = self.system, f"{length:.9e}"
        self.control.check_time()
        self.tries_left -= 1
        if self.tries_left < 0:
            raise TooLarge(f"More than {_MOST_TRIES:,} steps in time reach only t = {start.time:.6g}.")
        fresh = key not in self.factors
        try:
            self.factors[key] = self._factorised(start, length) if fresh else self.factors.pop(key)
            taken = step(system, self.factors[key], start, length, latest, self._allowed)
        except SolverError as error:
            if system.constant or isinstance(error, TooLarge):
                raise
            taken = None
        if system.constant or (taken and taken.iterations <= _SLOW):
            return taken
        self.factors.clear()
        return taken if taken or fresh else self._try(start, length, latest)

    def _factorised(self, start: Start, length: float) -> list[Solver]:
        while len(self.factors) >= self.system.kept_lengths:
            del self.factors[next(iter(self.factors))]
        self.system.linearise(start.time + length / 2, start.value + start.speed * (not start.abrupt) * length / 2)
        solvers = []
        for shift in SHIFTS:
            self.control.check_time()
            solvers.append(self.system.solver(shift / length))
        return solvers

    def _allowed(self, values: np.ndarray) -> np.ndarray:
        control, spreads = self.control, self.control.spreads
        if spreads is None:
            spreads = np.maximum(self.reached, self.system.sizes(values[-1:]))
        return np.asarray(control.tolerance * spreads + control.noise + 1e-300)
