"""A TOML file becomes a Problem and settings."""

from femsets.case.case import Case, Integral, Probe
from femsets.case.loading import build_case, load_case
from femsets.case.settings import NetworkSettings, TrainingSettings

__all__ = ["Case", "Integral", "NetworkSettings", "Probe", "TrainingSettings", "build_case", "load_case"]
