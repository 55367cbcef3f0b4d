"""How large the next round of local probes is, and when there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

from femsets.training.local.adaptation import Round
from femsets.training.local.newton import MOST_ENTRIES

GROWTH, LEAST_GROWTH = 1.8, 1.2
"""The factor on the number of patches from one round to the next. A smaller one says little about the error."""
_MARGIN = 10
"""An estimate is well inside the tolerance when it is this many times less."""
_RANGE_MARGIN = 5
"""The same over ranges, where the estimate is that of the worst corner and a round costs several times as much."""
_CHEAP_ENTRIES, _NEGLIGIBLE = 1_500_000, 1e-7
"""Rounds with fewer entries take a second or two, so they go on inside the tolerance, down to this estimate."""
_FASTEST = 4
"""A round that divides the estimate by more than this may have split the wrong patches, so it is not yet believed."""
_FIT_SHARE = 0.9
"""Over ranges, more patches are of no use once the amplitudes have this share of an error that has ceased to fall."""
_COST_EXPONENT, _RESERVE = 1.3, 1.15
"""A round's time is about the last one's times the growth to this power. So much more is kept in hand. Empirical."""


@dataclass(frozen=True)
class Budget:
    """With `repeatable`, the clock can end the rounds but never sizes one."""

    tolerance: float
    repeatable: bool

    def next_growth(self, rounds: Sequence[Round], seconds_left: float) -> float | str:
        """The growth of the next round, or why there is none: "converged", "memory" or "time"."""
        if not rounds:
            return GROWTH
        last = rounds[-1]
        if self._converged(rounds):
            return "converged"
        if (growth := min(GROWTH, MOST_ENTRIES / last["entries"])) < LEAST_GROWTH:
            return "memory"
        affordable = (max(seconds_left, 0) / (_RESERVE * last["seconds"])) ** (1 / _COST_EXPONENT)
        if affordable < (growth if self.repeatable else LEAST_GROWTH):
            return "time"
        return min(growth, float(affordable))

    def _converged(self, rounds: Sequence[Round]) -> bool:
        errors = [each["error"] for each in rounds if each["error"] is not None]
        if len(errors) < 2:
            return False
        if rounds[-1].get("fit", 0) > _FIT_SHARE * errors[-1] > 0 and errors[-1] > _FIT_SHARE * errors[-2]:
            return True
        error = max(errors[-1], errors[-2] / _FASTEST)
        cheap = rounds[-1].get("work", rounds[-1]["entries"]) * GROWTH <= _CHEAP_ENTRIES
        margin = _RANGE_MARGIN if "fit" in rounds[-1] else _MARGIN
        return error <= self.tolerance / margin and (error <= _NEGLIGIBLE or not cheap)
