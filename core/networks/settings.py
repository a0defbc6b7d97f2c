"""How an estimator is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..base.compute import require_size
from ..base.errors import InputError, require_choice, require_number
from ..grid.masks import PATTERNS
from ..models.base import Model, declares
from ..models.gaps import OWN
from .losses import Loss

ARCHITECTURES = {
    "compact": "Compact: pooled statistics and a small network",
    "convolutional": "A small convolutional network",
    "filters": "Learned filters at four scales",
    "resnet": "The paper's ResNet",
}
PRESETS = ("full", "quick")

# Cells that a learned summary sees in training, and then encodes for the head, sized for two cores.
_SUMMARY_CELLS = {"convolutional": (8.0e7, 2.0e8), "filters": (1.0e8, 2.5e8), "resnet": (2.0e7, 5.0e7)}
_MOST = {
    "members": 100,
    "replicates": 1000,
    "width": 4096,
    "epochs": 10_000,
    "patience": 10**9,
    "summary_epochs": 10_000,
    "simulations": 5_000_000,
    "summary_simulations": 5_000_000,
}
MOST_HELD = 2**30  # cells of the simulated fields that one stage of training holds at once


@dataclass(frozen=True)
class TrainingSettings:
    architecture: str = "compact"
    members: int = 5
    simulations: int = 50_000  # parameter draws that the head learns from
    replicates: int = 1  # the most fields pooled in one training example
    gaps: str = "random"  # masking only
    missing: tuple[float, float] = (0.1, 0.5)  # masking only: the range of missing fractions
    loss: str = "tanh"
    loss_options: Mapping[str, float] = field(default_factory=dict)
    prior_weighting: bool = False  # pool exactly `replicates` fields, and weight by π^(replicates - 1)
    width: int = 128
    epochs: int = 25
    patience: int = 5
    learning_rate: float = 0.003
    summary_simulations: int = 20_000  # learned summaries only
    summary_epochs: int = 6
    sizes: tuple[float, float] = (0.5, 2.0)  # your own model's grids, as multiples of its usual sides

    def __post_init__(self) -> None:
        require_choice("architecture", self.architecture, ARCHITECTURES)
        require_choice("gap pattern", self.gaps, [*PATTERNS, OWN])
        for name, most in _MOST.items():
            least = 50 if name.endswith("simulations") else 1
            object.__setattr__(self, name, require_size(name, getattr(self, name), most, least))
        if self.prior_weighting not in (True, False):
            raise InputError(f"prior_weighting must be True or False, not {self.prior_weighting!r}.")
        if not isinstance(self.missing, tuple | list) or len(self.missing) != 2:
            raise InputError(f"missing must be (lowest, highest) fractions, not {self.missing!r}.")
        if not isinstance(self.sizes, tuple | list) or len(self.sizes) != 2:
            raise InputError(f"sizes must be (smallest, largest) multiples of the sides, not {self.sizes!r}.")
        if not isinstance(self.loss_options, Mapping):
            raise InputError(
                f"loss_options must be a dict such as {{'kappa': 0.1}}, not {self.loss_options!r}."
            )
        for name in self.loss_options:
            require_choice("loss option", name, [option.name for option in fields(Loss)[1:]])
        self.final_loss()
        lowest = require_number("missing", self.missing[0], 0, 0.95)
        # The settings go into a JSON card, which has no place for NumPy's numbers.
        plain = {
            "learning_rate": require_number("learning_rate", self.learning_rate, 1e-7, 1),
            "missing": (lowest, require_number("missing", self.missing[1], lowest, 0.95)),
            "sizes": (
                require_number("sizes", self.sizes[0], 0.1, 1),
                require_number("sizes", self.sizes[1], 1, 8),
            ),
            "loss_options": {name: float(value) for name, value in self.loss_options.items()},
            "prior_weighting": bool(self.prior_weighting),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def final_loss(self) -> Loss:
        return Loss(self.loss, **self.loss_options)


def sees_gaps(model: Model, method: str) -> bool:
    """Even for EM, cells that the model itself loses stay gaps: the network trains under just those."""
    return method == "masking" or declares(model, "hide")


def architectures(model: Model, method: str) -> list[str]:
    """Those that can be trained for `method`. The first is the default."""
    names, grid = list(model._training.architectures), np.ones(model.shape, bool)
    if method == "masking" and "compact" in names and not model._training.statistics(grid, method).sees_gaps:
        names.remove("compact")
    return names


def training_settings(model: Model, method: str, preset: str, options: Mapping[str, Any]) -> TrainingSettings:
    """The model's recipe, scaled by the preset, with the user's `options` on top."""
    require_choice("preset", preset, PRESETS)
    for name in options:
        require_choice("training option", name, [option.name for option in fields(TrainingSettings)])
    values = {"architecture": architectures(model, method)[0], **model._training.recipe.get(method, {})}
    architecture = options.get("architecture", values["architecture"])
    require_choice(f"architecture for {method} on {model.name}", architecture, architectures(model, method))
    values.setdefault("simulations", TrainingSettings.simulations)
    if architecture in _SUMMARY_CELLS:
        cells = model.shape[0] * model.shape[1] * max(model._depth, 1)
        learned, encoded = (int(budget / cells) for budget in _SUMMARY_CELLS[architecture])
        values["summary_simulations"] = min(max(learned, 400), 25_000)
        values["simulations"] = min(max(encoded, 2000), values["simulations"])
        values["replicates"] = 1
    if architecture == "convolutional":  # one budget for EM and masking, whatever the compact recipes say
        values.update(simulations=min(max(encoded, 16_000), 50_000), width=128, epochs=20, summary_epochs=3)
    if preset == "quick":
        values["simulations"] = max(values["simulations"] // 4, 500)
        values["summary_simulations"] = max(values.get("summary_simulations", 0) // 4, 100)
        values.update(epochs=15, summary_epochs=2 if architecture == "convolutional" else 4)
    settings = TrainingSettings(**{**values, **options})
    if architecture in _SUMMARY_CELLS:
        most = MOST_HELD // (cells * settings.replicates)
        require_size("summary_simulations, for fields of this size,", settings.summary_simulations, most)
    if sees_gaps(model, method) and (settings.replicates > 1 or settings.prior_weighting):
        raise InputError(
            "A network that sees gaps takes one field at a time. Leave out replicates and prior_weighting."
        )
    return settings
