"""The ψ half of a compact DeepSets network: statistics that are averaged over fields, then transformed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Self

from ..grid.field import Array, Field
from .prior import Prior


class SummaryStatistics(ABC):
    """A model's statistics on one domain. Averaging them over completions is the E-step."""

    anchors = 0  # trailing features that bypass the network, for `encode` and `decode`
    sees_gaps = True  # whether `moments` can take a field with gaps, as masking needs
    decorrelate = True  # whiten the features jointly; histograms are better left on their own scale
    read_off = 0  # trailing parameters that the data give exactly, with no network
    bottleneck = 0  # if set, the first parameter is estimated from this many leading features alone

    def __init__(self, prior: Prior, inside: Array) -> None:
        self.prior, self.inside = prior, inside

    @property
    def tilt(self) -> Array | None:
        """If set, estimates are those under the prior times exp(tilt · output). Intervals keep the prior."""
        return None

    def given(self, covariates: Mapping[str, Array]) -> Self:
        """The statistics of a data set that has these known maps."""
        return self

    @abstractmethod
    def moments(self, fields: Array) -> Array:
        """Statistics (field, statistic) of `fields`, in which NaN inside the domain is a gap."""

    @abstractmethod
    def features(self, pooled: Array) -> Array:
        """The network's input, from the mean of `moments`. Logs and roots belong here, after the mean."""

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        """A function from draws of the missing cells to the mean moments of the completed fields."""
        return lambda draws: self.moments(field.complete(draws)).mean(axis=0)

    def encode(self, theta: Array, anchors: Array) -> Array:
        """What the network learns to output for `theta`."""
        return self.prior.to_unit(theta)

    def decode(self, output: Array, anchors: Array) -> Array:
        """Back to parameters, within the prior's support whatever the output."""
        return self.prior.order(self.prior.from_unit(output.clip(0, 1)))
