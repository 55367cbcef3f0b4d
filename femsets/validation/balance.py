"""Whether a Field conserves what its equations conserve, against loads that are integrated on their own."""

from typing import TypedDict

from femsets.physics import Field, Physics, Problem


class Balance(TypedDict):
    """load = reaction + stored, to within `imbalance` of their gross size. A transient's are over its whole time."""

    load: float
    reaction: float
    stored: float
    imbalance: float


def balance(physics: Physics, problem: Problem, field: Field) -> dict[str, Balance]:
    """The balance of each conserved quantity."""
    return {}
