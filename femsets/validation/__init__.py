"""Fields become errors, values at probes and a verdict. Nothing here asks which solver made a Field."""

from femsets.validation.balance import Balance, balance
from femsets.validation.comparison import Comparison, compare
from femsets.validation.estimate import Estimate, estimate
from femsets.validation.location import Location, locate_error
from femsets.validation.probes import probe_values, sample
from femsets.validation.scattered import misfits
from femsets.validation.verdict import deciding_groups, verdict

__all__ = [
    "Balance",
    "Comparison",
    "Estimate",
    "Location",
    "balance",
    "compare",
    "deciding_groups",
    "estimate",
    "locate_error",
    "misfits",
    "probe_values",
    "sample",
    "verdict",
]
