"""The values of `network.model`, and everything in which the models differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

ModelName = Literal["setpinn", "pinn", "fls", "qres", "pinnsformer", "ropinn"]


@dataclass(frozen=True)
class ModelTraits:
    """What sets one model apart. The defaults are those of the plain PINN."""

    title: str
    """Its name in a sentence."""
    body: Literal["set_attention", "pointwise", "quadratic", "time_attention"] = "pointwise"
    """The layers between the features and the head."""
    first_activation: Literal["tanh", "sine"] = "tanh"
    """Of a pointwise body."""
    jitters_points: bool = False
    """Whether the optimiser shifts the equation's points at random, as RoPINN's region optimisation does."""
    width_factor: float = 1.08
    """Its default width over the SetPINN's, which gives it about as many weights."""
    paper_size: tuple[int, int] = (512, 3)
    """Its width and depth under `preset = "paper"`."""

    @property
    def uses_sets(self) -> bool:
        """Whether its answer at a point depends on the other members of the point's set."""
        return self.body == "set_attention"

    @property
    def needs_time(self) -> bool:
        """Whether it applies only to transient problems."""
        return self.body == "time_attention"


MODELS: Mapping[str, ModelTraits] = {
    "setpinn": ModelTraits("SetPINN", "set_attention", width_factor=1),
    "pinn": ModelTraits("PINN"),
    "fls": ModelTraits("FLS", first_activation="sine"),
    "qres": ModelTraits("QRes", "quadratic", width_factor=0.7, paper_size=(256, 4)),
    "pinnsformer": ModelTraits("PINNsFormer", "time_attention", width_factor=0.55),
    "ropinn": ModelTraits("RoPINN", jitters_points=True),
}
