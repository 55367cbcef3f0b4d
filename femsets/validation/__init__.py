"""Fields become errors, values at probes and a verdict. Nothing here asks which solver made a Field."""

from femsets.validation.balance import Balance, balance
from femsets.validation.comparison import Comparison, compare
from femsets.validation.estimate import Estimate, estimate
from femsets.validation.extremes import Extreme, extremes
from femsets.validation.location import Location, locate_error
from femsets.validation.probes import probe_values, sample
from femsets.validation.scattered import misfits
from femsets.validation.singular import SingularPlaces
from femsets.validation.verdict import (
    ESTIMATE_FACTOR,
    VERDICTS,
    Criterion,
    Verdict,
    deciding_groups,
    judge_balance,
    judge_derived,
    judge_probes,
    on_singular_point,
    verdict,
    worst_verdict,
)

__all__ = [
    "ESTIMATE_FACTOR",
    "VERDICTS",
    "Balance",
    "Comparison",
    "Criterion",
    "Estimate",
    "Extreme",
    "Location",
    "SingularPlaces",
    "Verdict",
    "balance",
    "compare",
    "deciding_groups",
    "estimate",
    "extremes",
    "judge_balance",
    "judge_derived",
    "judge_probes",
    "locate_error",
    "misfits",
    "on_singular_point",
    "probe_values",
    "sample",
    "verdict",
    "worst_verdict",
]
