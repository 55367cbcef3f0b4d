"""The `[network]` and `[training]` tables. Every key has a default that needs no tuning."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Table(BaseModel):
    """A table of the case file: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class NetworkSettings(Table):
    """The network's kind and sizes. A size left out is chosen from the problem."""

    model: Literal["setpinn", "pinn"] = "setpinn"
    width: int | None = Field(None, ge=2, le=1024)
    depth: int | None = Field(None, ge=1, le=16)
    heads: int = Field(2, ge=1, le=32)
    set_size: int = Field(4, ge=1, le=256)


class TrainingSettings(Table):
    """How long and by what method to train. With `steps` and no `seconds`, a run is repeatable."""

    seconds: float | None = Field(None, gt=0)
    steps: int | None = Field(None, ge=1)
    seed: int = Field(0, ge=0, lt=2**63)
    optimizer: Literal["gauss-newton", "adam-lbfgs"] = "gauss-newton"
    loss: Literal["hybrid", "paper"] = "hybrid"
    sampler: Literal["element", "proportional"] = "element"
