"""When to check, when to settle and when to stop."""

from dataclasses import dataclass, field

from femsets.case.settings import TrainingSettings

DEFAULT_SECONDS = 60.0
"""The budget of a case that sets neither `steps` nor `seconds`."""
_SETTLING_SHARE = 0.15
"""The last share of the budget, in which the optimiser comes to rest. Empirical."""
_SETTLING_STEPS = 24
"""The steps in which the optimiser comes to rest once a run has converged. Empirical."""
_PATIENCE = 150
"""The fewest steps without progress that count as convergence. Empirical."""
_NEGLIGIBLE = 1e-18
"""A loss under this share of the first is taken for round-off: the residual has lost nine digits."""
_STALLED = 0.9
"""A run has stalled if its best loss is still above this share of the earlier best. Empirical."""
_CHECK_EVERY, _LATE_CHECK_EVERY = 10, 3
"""Steps between checks, and in the second half of settling, where the best weights are likeliest. Empirical."""
_TRIAL_SHARE, TRIAL_STEPS = 0.1, 20
"""Before local probes, the shared network gets this share of the budget; of `steps`, at least so many."""
_PROMISING_LOSS, _PROMISING_GAIN, _LONGEST_TRIAL = 1e-2, 10, 0.5
"""Its trial goes on while its loss is under this and falls by this factor between checks, up to this share."""


@dataclass
class Schedule:
    """A budget of steps or seconds, cut short once the loss stops falling.

    Given `steps`, the clock can stop a run but never shapes it, so that the run is repeatable.
    """

    settings: TrainingSettings
    history: list[dict[str, float]] = field(default_factory=list)
    converged_at: int | None = None
    on_trial: bool = False
    """Whether local probes are still to be tried, so that the network hands over to them after its trial."""

    @property
    def seconds(self) -> float | None:
        """The time limit, or None if only the steps are limited."""
        return self.settings.seconds or (None if self.settings.steps else DEFAULT_SECONDS)

    def spent(self, step: float, seconds: float) -> float:
        """The fraction of the budget that is used."""
        return step / self.settings.steps if self.settings.steps else seconds / (self.seconds or DEFAULT_SECONDS)

    def settling(self, step: int, seconds: float) -> float:
        """0 for most of a run, then rising to 1 at its end."""
        late = (self.spent(step, seconds) - 1) / _SETTLING_SHARE + 1
        since = 0 if self.converged_at is None else (step - self.converged_at) / _SETTLING_STEPS
        return min(max(late, since, 0), 1)

    def checks(self, step: int, seconds: float) -> bool:
        """Whether the loss is to be checked after this step."""
        last = self.history[-1]
        if self.on_trial and self._tried(step, seconds) and not self._tried(last["step"], last["seconds"]):
            return True
        return step % (_LATE_CHECK_EVERY if self.settling(step, seconds) > 1 / 2 else _CHECK_EVERY) == 0

    def record(self, step: int, seconds: float, loss: float) -> None:
        """Note a check. A run has converged when its second half, and at least `_PATIENCE` steps, gained under 10%."""
        self.history.append({"step": step, "seconds": seconds, "loss": loss})
        earlier = [entry["loss"] for entry in self.history if entry["step"] <= min(step / 2, step - _PATIENCE)]
        stalled = bool(earlier) and min(entry["loss"] for entry in self.history) > _STALLED * min(earlier)
        if self.converged_at is None and (stalled or loss <= _NEGLIGIBLE * self.history[0]["loss"]):
            self.converged_at = step

    def hands_over(self) -> bool:
        """Whether, by the latest check, the trial is over."""
        step, seconds, loss = (self.history[-1][key] for key in ("step", "seconds", "loss"))
        if not (self.on_trial and self._tried(step, seconds)):
            return False
        promising = loss <= _PROMISING_LOSS and self.gains(_PROMISING_GAIN)
        return not promising or self.spent(step, seconds) >= _LONGEST_TRIAL

    def gains(self, factor: float) -> bool:
        """Whether the latest check's loss is this many times less than any from a whole interval of checks before."""
        step, loss = self.history[-1]["step"], self.history[-1]["loss"]
        return loss * factor <= min(
            each["loss"] for each in self.history if each["step"] <= max(step - _CHECK_EVERY, 0)
        )

    def stop(self, step: int, seconds: float) -> str | None:
        """Why to stop rather than start a step that would end at `seconds`, if there is a reason."""
        if self.converged_at is not None and step >= self.converged_at + _SETTLING_STEPS:
            return "converged"
        if self.settings.steps and step >= self.settings.steps:
            return "steps"
        return "time" if self.seconds and step and seconds >= self.seconds else None

    def _tried(self, step: float, seconds: float) -> bool:
        return self.spent(step, seconds) >= _TRIAL_SHARE and step >= (TRIAL_STEPS if self.settings.steps else 1)
