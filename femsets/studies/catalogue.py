"""The studies by name, with the case that each takes when none is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from femsets.run import bundled_cases
from femsets.studies.comparison import compare_methods
from femsets.studies.element_size import element_size_study
from femsets.studies.findings import Findings
from femsets.studies.landscape import landscape_study
from femsets.studies.plan import Plan
from femsets.studies.variance import variance_study


@dataclass(frozen=True)
class Study:
    run: Callable[[Plan, Path], Findings]
    settings: Sequence[str] = ()
    """Overrides of the case, which the user's own override in turn."""
    case: str = "paper/reaction"


def _sweep(key: str, values: Sequence[object]) -> Callable[[Plan, Path], Findings]:
    methods = {f"{key.partition('.')[2]}={value}": [f"{key}={value}"] for value in values}
    return lambda plan, path: compare_methods(plan, [path], methods)


STUDIES = {
    "variance": Study(variance_study, ["training.seconds=5"], "perforated-plate"),
    "sampling": Study(
        _sweep("training.sampler", ("uniform", "element", "proportional", "lhs", "rad")), ["network.model=pinn"]
    ),
    "element-size": Study(element_size_study),
    "blocks": Study(_sweep("network.blocks", (1, 2, 3)), ["network.model=setpinn"]),
    "heads": Study(_sweep("network.heads", (1, 2, 4, 8)), ["network.model=setpinn"]),
    "landscape": Study(landscape_study),
}


def run_study(name: str, plan: Plan, path: Path | None = None) -> Findings:
    study = STUDIES[name]
    # A study compares networks, whose differences local probes would hide.
    overrides = ["network.local=false", *study.settings, *plan.overrides]
    return study.run(replace(plan, overrides=overrides), path or bundled_cases()[study.case])
