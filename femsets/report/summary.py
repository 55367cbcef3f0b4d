"""The contents of result.json, as they pass from `run` to `report`. At run time each is a plain dict.

A key that is `NotRequired` applies only to some runs, or is missing from some saved ones.
"""

from typing import NotRequired, TypedDict

from femsets.validation import Balance, Criterion, Extreme, Verdict


class Errors(TypedDict):
    """The errors of one field or group of fields. Each is None where a solution that it needs is missing."""

    network_vs_fem: float | None
    """The relative L2 difference, as are those against the exact solution."""
    relative_to_spread: float | None
    """The RMS difference between the network and FEM, over FEM's spread. It decides the verdict."""
    network_vs_exact: float | None
    fem_vs_exact: float | None
    estimated: NotRequired[float | None]
    """The network's error over the spread, estimated with no reference."""


class InferredValue(TypedDict):
    value: float
    standard_error: float | None
    """None where the data do not determine the parameter, or the network is too large to tell."""


class RoundFacts(TypedDict):
    """One solve for the heads of the local probes."""

    patches: int
    weights: int
    seconds: float
    estimated_error: float | None


class NetworkFacts(TypedDict):
    model: str
    parameters: int
    """How many weights the shared network has."""
    steps: int
    seconds: float
    stopped: str
    """Why training ended: converged, time, steps or interrupted, and with local probes also memory or failed.
    It is stalled where the loss stopped falling with the error far outside the tolerance."""
    estimated_error: NotRequired[float | None]
    """The largest `Errors.estimated` in any check."""
    patches: NotRequired[int]
    """How many have a local probe. Zero without local probes."""
    shared_error: NotRequired[float | None]
    """The error over the spread of the shared network alone: against FEM, or failing that by the estimate."""
    shared_features: NotRequired[bool]
    """Whether the local probes have the shared network's outputs among their features."""
    rounds: NotRequired[list[RoundFacts]]


class TrainingFacts(NetworkFacts):
    """What training reports. A summary keeps `inferred` beside the network's table, not in it."""

    inferred: dict[str, InferredValue]


class FemFacts(TypedDict):
    dofs: int
    degree: NotRequired[int]
    seconds: float
    estimated_error: float | None
    """FEM's own error over the spread, in the worst group of unknowns. None if it is unknown."""
    time_error: NotRequired[float | None]
    """In a transient, the part of `estimated_error` that comes from the time steps."""
    estimated_errors: NotRequired[dict[str, float | None]]
    """FEM's own error over the spread by group of fields, derived ones too."""
    probe_errors: NotRequired[dict[str, float]]
    """FEM's own error in each probe and integral, in its units, where a refinement shows it."""


class Probe(TypedDict):
    """The value of a probe or an integral by each solver, and as the case expects it."""

    network: float | None
    fem: float | None
    expected: float | None
    singular: NotRequired[bool]
    """Present for a probe of a derived field on a singular point."""


class Misfit(TypedDict):
    """Against `count` measurements of one field: each solver's RMS misfit, and the RMS of its misfit over the noise."""

    count: int
    network: float | None
    network_over_noise: float | None
    fem: float | None
    fem_over_noise: float | None


Misfits = dict[str, dict[str, Misfit]]
"""By data set, and then by field."""


class Check(TypedDict):
    """The comparison at one set of values of the free parameters."""

    parameters: dict[str, float]
    verdict: Verdict
    errors: dict[str, Errors]
    fem: FemFacts | None
    criteria: NotRequired[list[Criterion]]


class Summary(TypedDict):
    """A run. Over ranges, `verdict`, `criteria` and `errors` are the worst check's, and the rest is for the middle."""

    verdict: Verdict
    title: str
    tolerance: float
    network: NetworkFacts | None
    fem: FemFacts | None
    errors: dict[str, Errors]
    probes: dict[str, Probe]
    derived_tolerance: NotRequired[float]
    criteria: NotRequired[list[Criterion]]
    """Everything that the verdict rests on, the unknowns first."""
    balance: NotRequired[dict[str, dict[str, Balance]]]
    """By solver, and then by the quantity that is balanced."""
    extremes: NotRequired[dict[str, dict[str, dict[str, Extreme]]]]
    """By field, by solver, and then "min" and "max"."""
    inferred: NotRequired[dict[str, InferredValue]]
    parameters: NotRequired[dict[str, float]]
    """The values of the free parameters that the probes and pictures are for."""
    data: NotRequired[Misfits]
    ranges: NotRequired[dict[str, list[float]]]
    """Each ranged parameter's low and high end."""
    checks: NotRequired[list[Check]]
    worst: NotRequired[int]
    """An index into `checks`."""
    advice: NotRequired[list[str]]
    femsets: NotRequired[str]
    """The release that writes the run. It is added for result.json and the page, and is not in `Result.summary`."""
