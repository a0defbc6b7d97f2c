"""How a sampler is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ...base.compute import require_size
from ...base.errors import require_choice
from ...models.base import Model
from ..settings import MOST_HELD

_MOST = {"simulations": 1_000_000, "cells": 1_000_000, "epochs": 10_000, "width": 1024}
_MOST_CELLS = 30_000_000  # learned from in all. Each takes about 300 bytes


@dataclass(frozen=True)
class SamplerSettings:
    simulations: int = 16_000  # complete fields
    cells: int = 128  # learned from in each
    epochs: int = 7
    width: int = 48  # of the network that runs for each draw

    def __post_init__(self) -> None:
        for option in fields(self):
            least = 32 if option.name == "simulations" else 1
            count = require_size(
                f"sampler_{option.name}", getattr(self, option.name), _MOST[option.name], least
            )
            object.__setattr__(self, option.name, count)
        object.__setattr__(self, "width", -(-self.width // 4) * 4)  # the kernel works on four units at a time

    def require_room(self, model: Model) -> None:
        grid, layers = model.shape[0] * model.shape[1], max(model.layers, 1)
        most = min(MOST_HELD // grid, _MOST_CELLS // min(self.cells, grid)) // layers
        require_size("sampler_simulations, for fields of this size,", self.simulations, most)


def sampler_settings(model: Model, preset: str, options: Mapping[str, Any]) -> SamplerSettings:
    """The preset's, with `options` such as `sampler_epochs` on top."""
    for name in options:
        require_choice(
            "training option", name, [f"sampler_{option.name}" for option in fields(SamplerSettings)]
        )
    usual = {"simulations": 8000, "epochs": 5} if preset == "quick" else {}
    if (layers := model.layers) > 2:  # each is learned from, so fewer data sets and cells serve
        total = 2 * usual.get("simulations", SamplerSettings.simulations)
        usual["simulations"] = max(total // layers, 2000)
        usual["cells"] = max(SamplerSettings.cells * total // (layers * usual["simulations"]), 16)
    return SamplerSettings(
        **usual | {name.removeprefix("sampler_"): value for name, value in options.items()}
    )
