"""How a sampler is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ...base.errors import require_choice, require_count


@dataclass(frozen=True)
class SamplerSettings:
    simulations: int = 16_000  # complete fields
    cells: int = 128  # learned from in each
    epochs: int = 7
    width: int = 48  # of the network that runs for each draw

    def __post_init__(self) -> None:
        for option in fields(self):
            least = 32 if option.name == "simulations" else 1
            count = require_count(f"sampler_{option.name}", getattr(self, option.name), least)
            object.__setattr__(self, option.name, count)
        object.__setattr__(self, "width", -(-self.width // 4) * 4)  # the kernel works on four units at a time


def sampler_settings(preset: str, options: Mapping[str, Any]) -> SamplerSettings:
    """The preset's, with `options` such as `sampler_epochs` on top."""
    for name in options:
        require_choice(
            "training option", name, [f"sampler_{option.name}" for option in fields(SamplerSettings)]
        )
    usual = {"simulations": 8000, "epochs": 5} if preset == "quick" else {}
    return SamplerSettings(
        **usual | {name.removeprefix("sampler_"): value for name, value in options.items()}
    )
