"""Links between the data's values and the scale on which a model describes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import InputError, require_choice
from ..grid.field import Array

# Even steps suit the kinks at the bounds better than Gauss's nodes do.
_NODES = np.linspace(-4.5, 4.5, 37)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Link:
    """The identity. Every link rises, so it keeps the order of values, and carries quantiles across."""

    name: str | None = None  # as `transform` gives it
    title = "As it is"

    def forward(self, values: Array) -> Array:
        return values

    def inverse(self, latent: Array) -> Array:
        return latent


class Logarithm(Link):
    name, title = "log", "Logarithm"

    def forward(self, values: Array) -> Array:
        if (lowest := np.nanmin(values)) <= 0:
            raise InputError(
                f"The log transform needs positive values, but the lowest is {lowest:g}. Leave it out."
            )
        return np.log(values)

    def inverse(self, latent: Array) -> Array:
        return np.exp(latent)


class SquareRoot(Link):
    """For skewed amounts with exact zeros. Latent values under zero stay under it."""

    name, title = "sqrt", "Square root"

    def forward(self, values: Array) -> Array:
        if (lowest := np.nanmin(values)) < 0:
            raise InputError(
                f"The square root needs values of 0 or more, but the lowest is {lowest:g}. Leave it out."
            )
        return np.sqrt(values)

    def inverse(self, latent: Array) -> Array:
        return np.square(np.maximum(latent, 0))


LINKS = {link.name: link for link in (Link(), Logarithm(), SquareRoot())}


def as_link(transform: str | None) -> Link:
    return LINKS[None if transform is None else require_choice("transform", transform, filter(None, LINKS))]


@dataclass(frozen=True)
class Scale:
    """A link and the physical bounds. A latent value beyond a bound is censored: seen as that bound."""

    link: Link = LINKS[None]
    low: float = -np.inf
    high: float = np.inf
    cut: float | None = None  # anything under this is seen as `low`, as with a detection limit

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The latent values at which censoring starts."""
        low = self.low if self.cut is None else self.cut
        floor = self.link.inverse(np.array([-np.inf]))[0]
        ends = (low, -np.inf), (self.high, np.inf)
        first, last = (self.link.forward(np.array([end]))[0] if end > floor else never for end, never in ends)
        return float(first), float(last)

    @property
    def plain(self) -> bool:
        return self.link.name is None and self.limits == (-np.inf, np.inf)

    def seen(self, latent: Array) -> Array:
        values = np.clip(self.link.inverse(np.asarray(latent, float)), self.low, self.high)
        return values if self.cut is None else np.where(values < self.cut, self.low, values)

    def moments(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """The mean and deviation of what is seen of a normal latent value."""
        if self.plain:
            return centre, spread
        middle = self.seen(centre)
        total, squares = np.zeros((2, len(centre)))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            step = self.seen(centre + node * spread) - middle
            total += weight * step
            squares += weight * step**2
        return np.clip(middle + total, self.low, self.high), np.sqrt(np.maximum(squares - total**2, 0))
