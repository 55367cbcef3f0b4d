"""What a command asks for: how each case is changed, how many seeds, and where the trials run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from femsets.case import Case, load_case
from femsets.case.models import MODELS
from femsets.errors import InputError
from femsets.studies.runner import Runner
from femsets.studies.trial import Trial

Methods = Mapping[str, Sequence[str]]
"""Each method's overrides, as KEY=VALUE, by its label."""


@dataclass(frozen=True)
class Plan:
    runner: Runner
    seeds: int
    overrides: Sequence[str] = ()
    trust_geo: bool = False

    def load(self, path: Path, overrides: Sequence[str] = ()) -> Case:
        """The case with the plan's overrides, and then these."""
        return load_case(path, [*self.overrides, *overrides], trust_geo=self.trust_geo)

    def trials(self, paths: Sequence[Path], methods: Methods) -> list[Trial]:
        """Every case by every method, for `seeds` seeds from the case's own. All are checked before any is trained."""
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("A case is named twice. Name each once.")
        distinct = len({path.stem for path in paths}) == len(paths)
        cases = [
            (path.stem if distinct else str(path), method, *self._variant(path, overrides))
            for path in paths
            for method, overrides in methods.items()
        ]
        return [
            Trial(name, method, case, case.training.seed + offset, objection)
            for offset in range(self.seeds)
            for name, method, case, objection in cases
        ]

    def _variant(self, path: Path, overrides: Sequence[str]) -> tuple[Case, str]:
        """The case for one method, and why the method does not apply to it, if it does not."""
        for name, traits in MODELS.items():
            if traits.needs_time and f"network.model={name}" in overrides:
                case = self.load(path, [*overrides, "network.model=pinn"])
                if not case.problem.transient:
                    return case, f"{traits.title} attends along time, and this case is steady."
        return self.load(path, overrides), ""
