"""Many trainings become a table, a CSV file and a plot: comparisons of methods, and the paper's analyses."""

from femsets.studies.catalogue import run_study
from femsets.studies.comparison import compare_methods, parse_methods
from femsets.studies.findings import Findings
from femsets.studies.plan import Plan
from femsets.studies.runner import Outcome, Runner
from femsets.studies.trial import Trial
from femsets.studies.wake_case import wake_study
from femsets.studies.workers import dismiss, serve

__all__ = [
    "Findings",
    "Outcome",
    "Plan",
    "Runner",
    "Trial",
    "compare_methods",
    "dismiss",
    "parse_methods",
    "run_study",
    "serve",
    "wake_study",
]
