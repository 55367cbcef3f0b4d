"""Fields become errors, values at probes and a verdict. Nothing here asks which solver made a Field."""

from femsets.validation.comparison import Comparison, compare
from femsets.validation.probes import probe_values, sample
from femsets.validation.verdict import verdict

__all__ = ["Comparison", "compare", "probe_values", "sample", "verdict"]
