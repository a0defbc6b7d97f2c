"""Links between the data's values and the scale on which a model describes them."""

import numpy as np

from ..base.errors import InputError, require_choice
from ..grid.field import Array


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


LINKS = {link.name: link for link in (Link(), Logarithm())}


def as_link(transform: str | None) -> Link:
    return LINKS[None if transform is None else require_choice("transform", transform, filter(None, LINKS))]
