"""The prior of a model whose first two parameters are a mean and a deviation in the data's own units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...grid.field import Array, Field, Shape
from ..prior import Parameter, Prior

MEAN = Parameter("mean", -3, 3, "μ", "mean: the field's overall level, in the data's units", example=0)
SIGMA = Parameter("sigma", 0.2, 3, "σ", "deviation of the field, in the data's units", example=1)
RHO = Parameter("rho", 1, 8, "ρ", "range: how far correlation reaches, in cells", log=True, example=3)


class AnyUnitsPrior(Prior):
    """Flat in the mean and in the log of the deviation. Their bounds only serve the app's sliders.

    Networks see fields without their level and scale, so simulations need only mean 0 and deviation 1.
    """

    def support(self, name: str) -> tuple[float, float]:
        return {"mean": (-np.inf, np.inf), "sigma": (1e-100, 1e100)}.get(name, self.bounds[name])

    def bounded(self, bounds: Mapping[str, Any]) -> tuple[Parameter, ...]:
        if (parameters := super().bounded(bounds))[:2] != self.parameters[:2]:
            raise InputError("The prior of mean and sigma follows the data's units. Leave their bounds out.")
        return parameters

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        theta = super().sample(count, rng, shape)
        theta[:, :2] = 0, 1
        return theta

    def units(self, values: Array) -> Array:
        return np.array([np.nanmean(values), np.nanstd(values)])

    def in_own_units(self, theta: Array) -> tuple[float, float, Array]:
        return theta[0], theta[1], np.array([0, 1, *theta[2:]])

    def encode(self, theta: Array, units: Array) -> Array:
        level, scale = (theta[0] - units[0]) / units[1], np.log(theta[1] / units[1])
        return np.array([0.5 + level / 3, 0.5 + scale / 1.5, *self.to_unit(theta)[2:]])

    def decode(self, output: Array, units: Array) -> Array:
        theta = super().decode(output, units)
        theta[..., 0] = units[0] + units[1] * 3 * (output[..., 0] - 0.5)
        theta[..., 1] = units[1] * np.exp(1.5 * (output[..., 1] - 0.5).clip(-3, 3))
        return theta

    def confine(self, theta: Array, shape: Shape) -> Array:
        return np.concatenate([theta[..., :2], super().confine(theta, shape)[..., 2:]], -1)

    def start(self, field: Field) -> Array:
        return np.array([*self.units(field.values), *super().start(field)[2:]])

    def yardstick(self, theta: Array) -> Array:
        return np.array([theta[1], theta[1], *super().yardstick(theta)[2:]])

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        return super().at_edge(self.in_own_units(theta)[2], shape)
