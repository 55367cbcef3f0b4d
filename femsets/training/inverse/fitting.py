"""Rounds of local probes that each fit the guessed parameters to the sensors."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from time import perf_counter

import numpy as np
import torch

from femsets.errors import FemsetsWarning, SolverError
from femsets.physics import Field
from femsets.training.inverse.forward import InTime, Steady
from femsets.training.inverse.gauss_newton import Fit, Model, Slopes, improve
from femsets.training.inverse.guesses import Guesses
from femsets.training.inverse.uncertainty import InferredValue, reported, undetermined
from femsets.training.local import Adaptation, Budget, LocalField, Overrun
from femsets.training.local.adaptation import GAINS, Outcome
from femsets.training.local.newton import Solution
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms
from femsets.training.runtime.checkpoint import State

_SMALL_SHARE = 0.3
"""Rounds go on until the patches' part of each standard error is under this share of the noise's."""
_FASTEST = 3
"""That part is not believed to fall by more than this factor in a round, since a change can be small by chance."""
_ENLARGEMENT, _ENLARGEMENTS = 1e3, 4
"""The size of a load that the sensors hardly feel at its guess is multiplied by the first, up to so many times."""
_RESOLVED = 1e-2
"""In time, slopes are kept for later rounds once the estimated error is under this."""
_SLOPE_MARCHES = 6
"""They are also kept unless there is time for so many marches a parameter: two for slopes, and the rest for fits."""
_FINEST_TOLERANCE = 1e-7
"""However small the noise, rounds end as they would with this tolerance."""
_USUAL_SOLVES = 2
"""A round that starts from a good fit takes about this many solves."""


@dataclass(eq=False)
class Fitting(Adaptation):
    """`shared.problem` starts at the guesses, and follows the latest round's `fit`."""

    fit: Fit | None = None
    model_errors: np.ndarray | None = None
    """`(parameters,)` how far the raw values are estimated to be from those on infinitely many patches."""
    _solves: int = 0
    """In the latest round."""
    _deadline: float = inf
    _found: tuple[Fit, np.ndarray] = field(init=False)
    """The fit of the round under way, and the misfits that its patches gave at the earlier values."""
    _earlier: LocalField | None = None
    """The steady solution that gave those."""

    def step(self, growth: float, seconds: float = inf) -> None:
        earlier, raw = self.fit, self._raw
        self._deadline, self._solves = perf_counter() + seconds, 0
        try:
            super().step(growth, seconds)
        except BaseException:
            self._move(raw)
            raise
        self.fit, misfits = self._found
        if earlier:
            # What the new patches changed at the sensors moves the fit. Its parts may cancel, but only by luck.
            parts = self.fit.slopes.gain() * (misfits - earlier.misfits)
            shifts = np.maximum(np.abs(parts.sum(axis=1)), np.linalg.norm(parts, axis=1))
            before, after = (each["indicators"] for each in self.rounds[-2:])
            gain = np.clip(min(before[group] / (after[group] or 1e-300) for group in after), *GAINS)
            least = 0 if self.model_errors is None else self.model_errors / _FASTEST
            self.model_errors = np.maximum(shifts / (gain - 1), least)

    def next_growth(self, budget: Budget, seconds_left: float) -> float | str:
        """As the budget has it, but rounds go on while the patches' error in a parameter counts beside the noise."""
        if not self.fit:
            return budget.next_growth(self.rounds, seconds_left)
        last = self.rounds[-1].copy()
        last["seconds"] *= min(_USUAL_SOLVES / max(self._solves, 1), 1) if self.fit.settled else 1
        budget = budget if self._precise() else replace(budget, tolerance=min(budget.tolerance, _FINEST_TOLERANCE))
        return budget.next_growth([*self.rounds[:-1], last], seconds_left)

    def inferred(self) -> dict[str, InferredValue]:
        """Each parameter's value and standard error, which is None, with a warning, where it cannot be found."""
        assert self.fit
        values = self._guesses.values(self.fit.raw)
        if self.model_errors is None or not self.fit.settled:
            cause = "The local probes took only one round" if self.fit.settled else "The fit to the data did not settle"
            warnings.warn(
                f"{cause}, so the inferred values are rough and have no standard errors. Train for longer, or start "
                "from them as guesses.",
                FemsetsWarning,
                stacklevel=2,
            )
            return {name: {"value": value, "standard_error": None} for name, value in values.items()}
        noise, sizes, correlations = self._noise(self.fit)
        errors = np.hypot(noise, self.model_errors * self._guesses.slopes(self.fit.raw))
        return reported(values, errors, sizes, correlations)

    def state(self) -> State:
        assert self.fit
        fit, slopes = self.fit, self.fit.slopes
        arrays = {"raw": fit.raw, "misfits": fit.misfits, "slopes": slopes.matrix, "at": slopes.at}
        arrays |= {"sizes": self._guesses.sizes} | ({} if self.model_errors is None else {"errors": self.model_errors})
        facts = [slopes.rough, fit.settled, self._solves]
        return super().state() | {"fit": {name: torch.tensor(each) for name, each in arrays.items()}, "facts": facts}

    def restore(self, state: State) -> None:
        arrays = {name: tensor.cpu().numpy() for name, tensor in state["fit"].items()}
        rough, settled, self._solves = state["facts"]
        self.fit = Fit(arrays["raw"], arrays["misfits"], Slopes(arrays["slopes"], arrays["at"], rough), settled)
        self._guesses.sizes, self.model_errors = arrays["sizes"], arrays.get("errors")
        self._move(self.fit.raw)
        super().restore(state)

    def _solve(self, space: Space) -> Solution:
        def solve(there: Space) -> Solution:
            self._solves += 1
            return Adaptation._solve(self, there)

        model = Steady(
            self.shared,
            self._guesses,
            lambda raw: self._posed(space, raw),
            solve,
            lambda: self._deadline - perf_counter(),
        )
        first = model.field(model.solution(self._raw))
        solution = model.solution(self._fitted(model).raw)
        self._earlier = first if self.fit and not np.array_equal(self.fit.raw, self._found[0].raw) else None
        return solution

    def _steady(self, space: Space) -> Outcome:
        """The change from the round before is taken at that round's values, as a new fit would hide some of it."""
        outcome = super()._steady(space)
        if not self._earlier:
            return outcome
        return replace(outcome, difference=replace(outcome.sample, field=self._earlier).difference(self.latest))

    def _marched(self, space: Space, seconds_left: Callable[[], float]) -> Outcome:
        differences: list = []

        def march(raw: np.ndarray) -> tuple[Field, Outcome]:
            self._solves += 1
            outcome = Adaptation._marched(self, self._posed(space, raw)[0], seconds_left)
            if not differences:
                differences.append(outcome.difference)
            return outcome.sample.field, outcome

        model = InTime(self._guesses, march)
        fit = self._fitted(model)
        self._move(fit.raw)
        assert model.best
        return replace(model.best[2], difference=differences[0]) if self.fit else model.best[2]

    def _fitted(self, model: Model) -> Fit:
        """The round's fit. If time runs out first, a settled fit of the round before stands."""
        raw, began = self._raw, perf_counter()
        if not np.isfinite(misfits := model.misfits(raw)).all():
            raise SolverError("A measured field is not finite at some sensor.")
        slopes = self._kept_slopes(perf_counter() - began) or model.slopes(raw, rough=not self.fit)
        for _ in range(0 if self.fit else _ENLARGEMENTS):
            guesses, effects = self._guesses, np.linalg.norm(slopes.matrix, axis=0)
            faint = guesses.is_load & (effects < 1) & ((effects > 0) | (guesses.guesses == 0))
            if not faint.any():
                break
            guesses.sizes = np.where(faint, _ENLARGEMENT * guesses.sizes, guesses.sizes)
            slopes = model.slopes(raw := guesses.start, rough=True)
        fit = improve(model, Fit(raw, misfits, slopes))
        if not fit.settled and self.fit and self.fit.settled and perf_counter() > self._deadline:
            raise Overrun
        self._found = fit, misfits
        return fit

    def _kept_slopes(self, seconds: float) -> Slopes | None:
        """A transient's earlier slopes, if they are good enough, or marches of `seconds` leave no time for new ones."""
        if not (self.fit and self.shared.problem.transient):
            return None
        late = perf_counter() + _SLOPE_MARCHES * len(self.fit.raw) * seconds > self._deadline
        return self.fit.slopes if late or (self.rounds[-1]["error"] or inf) <= _RESOLVED else None

    def _posed(self, space: Space, raw: np.ndarray) -> tuple[Space, list[Terms]]:
        """Move to these raw values, and give the equations there on the same functions."""
        self._move(raw)
        there = copy(space)
        there.problem = space.problem.at(self._guesses.values(raw))
        return there, self._terms

    def _move(self, raw: np.ndarray) -> None:
        values = self._guesses.values(raw)
        vars(self)["_terms"] = [term.at(values) for term in self._free_terms]
        vars(self).pop("_breakpoints", None)
        self.shared = replace(self.shared, problem=self.shared.problem.at(values))

    def _noise(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The noise's part of the standard errors, the parameters' sizes, and the magnitudes of their correlations."""
        guesses, covariance = self._guesses, fit.slopes.covariance(fit.variance)
        deviations = np.sqrt(covariance.diagonal())
        least = np.where(guesses.keeps_sign, 0, np.where(guesses.guesses == 0, 1, np.abs(guesses.guesses)))
        sizes = np.maximum(np.abs(list(guesses.values(fit.raw).values())), least)
        return deviations * guesses.slopes(fit.raw), sizes, np.abs(covariance) / np.outer(deviations, deviations)

    def _precise(self) -> bool:
        assert self.fit
        if self.model_errors is None or not self.fit.settled:
            return False
        noise, sizes, correlations = self._noise(self.fit)
        small = self.model_errors * self._guesses.slopes(self.fit.raw) <= _SMALL_SHARE * noise
        return bool((small | undetermined(noise, sizes, correlations)).all())

    @property
    def _raw(self) -> np.ndarray:
        return self.fit.raw if self.fit else self._guesses.start

    @cached_property
    def _free_terms(self) -> list[Terms]:
        return [Terms.of(self.shared.problem, material) for material in self.shared.problem.materials]

    @cached_property
    def _guesses(self) -> Guesses:
        return Guesses.of(self.shared.problem)
