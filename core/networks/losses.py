"""Losses on errors (..., parameter), which the trainer measures in widths of the prior."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base.errors import require_choice, require_number

if TYPE_CHECKING:
    from torch import Tensor

LOSSES = {
    "tanh": "tanh(e / κ)",
    "absolute": "|e|",
    "squared": "e²",
    "power": "(e + δ)^β − δ^β",
    "cauchy": "1 − 1 / (1 + (e / ρ)^α)",
}


@dataclass(frozen=True)
class Loss:
    """`tanh`, `power` and `cauchy` approach the 0-1 loss as κ, β and ρ shrink."""

    name: str = "tanh"
    kappa: float = 0.1
    beta: float = 0.5
    delta: float = 0.1
    rho: float = 0.1
    alpha: float = 1.0

    def __post_init__(self) -> None:
        require_choice("loss", self.name, LOSSES)
        for name, least in {"kappa": 1e-4, "beta": 1e-4, "delta": 0, "rho": 1e-4, "alpha": 1}.items():
            require_number(f"The loss's {name}", getattr(self, name), least, 100)

    def __call__(self, error: "Tensor") -> "Tensor":
        if self.name == "absolute":
            return error.abs().mean(-1)
        squared = error.square().mean(-1)
        if self.name == "squared":
            return squared
        # The norm is divided by √d, as the supplement advises, so that gradients survive many parameters.
        distance = (squared + 1e-16).sqrt()
        if self.name == "tanh":
            return (distance / self.kappa).tanh()
        if self.name == "power":
            return (distance + self.delta) ** self.beta - self.delta**self.beta
        return 1 - 1 / (1 + (distance / self.rho) ** self.alpha)
