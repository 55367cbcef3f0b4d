"""The `[network]` and `[training]` tables. Every key has a default that needs no tuning."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator
from pydantic_core import PydanticCustomError

from femsets.case.models import MODELS, ModelName, ModelTraits

DEFAULT_TOLERANCE = 0.01
DEFAULT_DERIVED_TOLERANCE = 0.05


class StrictTable(BaseModel):
    """A table of the case file: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class NetworkSettings(StrictTable):
    """The network's kind and sizes. A size left out is chosen from the problem."""

    model: ModelName = "setpinn"
    preset: Literal["paper"] | None = None
    local: Literal["auto"] | bool = "auto"
    width: int | None = Field(None, ge=2, le=1024)
    depth: int | None = Field(None, ge=1, le=16)
    blocks: int = Field(1, ge=1, le=16)
    heads: int = Field(2, ge=1, le=32)
    set_size: int = Field(4, ge=1, le=256)

    @field_validator("local", mode="before")
    @classmethod
    def _one_of_three(cls, value: object) -> object:
        """A union would report each of its members' objections, under keys that the case does not have."""
        if isinstance(value, bool):
            return value
        if isinstance(value, str) and value.casefold() == "auto":
            return "auto"
        raise PydanticCustomError("local", 'should be "auto", or true or false without quotes')

    @property
    def traits(self) -> ModelTraits:
        return MODELS[self.model]


class Weights(StrictTable):
    """Factors on the loss's own weights: the paper's λ."""

    equation: float = Field(default=1, gt=0)
    boundary: float = Field(default=1, gt=0)
    initial: float = Field(default=1, gt=0)


class TrainingSettings(StrictTable):
    """How long and by what method to train. With `steps` and no `seconds`, a run is repeatable."""

    seconds: float | None = Field(None, gt=0)
    steps: int | None = Field(None, ge=1)
    seed: int = Field(0, ge=0, lt=2**63)
    optimizer: Literal["gauss-newton", "adam-lbfgs"] = "gauss-newton"
    loss: Literal["hybrid", "paper"] = "hybrid"
    sampler: Literal["element", "proportional", "uniform", "lhs", "rad"] = "element"
    points: int | None = Field(None, ge=8, le=100_000)
    weights: Weights = Weights()
    checkpoint_steps: int | None = Field(None, ge=1)

    def under(self, network: NetworkSettings) -> "TrainingSettings":
        """These settings, with the network's preset filling in the keys that were left out."""
        if network.preset is None:
            return self
        sampler = "proportional" if network.traits.uses_sets else "uniform"
        paper = {"optimizer": "adam-lbfgs", "loss": "paper", "sampler": sampler, "points": 2500, "steps": 2100}
        return self.model_copy(update={key: paper[key] for key in paper.keys() - self.model_fields_set})
