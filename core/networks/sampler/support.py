"""Which values a field can take, and the standard scale on which the network sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...grid.field import Array

MOST_LABELS = 8
_GAIN = 0.1  # in log likelihood for each value, that a link must bring to be worth having


@dataclass(frozen=True)
class Support:
    """Values lie from `low` to `high`. A draw beyond either is seen as that bound, so a bound can hold mass.

    The link is "identity", "log", "asinh", "counts" (whole steps up from `low`) or "labels".
    """

    link: str
    low: float
    high: float
    centre: float = 0.0
    scale: float = 1.0
    knee: float = 1.0  # where "asinh" turns from linear to logarithmic
    labels: tuple[float, ...] = ()

    @classmethod
    def of(cls, sample: Array) -> "Support":
        """The kind of values in `sample`, with the link that makes them the most nearly normal."""
        sample = np.asarray(sample, float).ravel()
        distinct = np.unique(sample)
        low, high = float(distinct[0]), float(distinct[-1])
        if low == high:
            raise InputError(
                f"Every simulated value is {low:g}, so there is nothing to learn. Let them vary."
            )
        if len(distinct) <= MOST_LABELS:
            last = len(distinct) - 1
            return cls("labels", low, high, last / 2, last / 2, labels=tuple(distinct.tolist()))
        link, knee = "counts", float(np.median(np.abs(sample[sample != 0])))
        if (distinct != np.round(distinct)).any():
            # The normal log likelihood of the linked values, with the link's Jacobian.
            scores = {"identity": _GAIN - np.log(sample.std())}
            if low > 0:
                scores["log"] = -np.log(np.log(sample).std()) - np.log(sample).mean()
            bent = np.arcsinh(sample / knee)
            scores["asinh"] = -_GAIN - np.log(bent.std()) - np.log(np.hypot(sample, knee)).mean()
            link = max(scores, key=scores.__getitem__)
        linked = cls(link, low, high, knee=knee).standard(sample)
        return cls(link, low, high, float(linked.mean()), float(linked.std()), knee)

    @classmethod
    def by_layer(cls, samples: list[Array]) -> list["Support"]:
        """One for each layer. One network draws them all, so it takes labels only if every layer does."""
        pooled = cls.of(np.concatenate(samples))
        return [pooled if pooled.labels or len(samples) == 1 else cls._as_numbers(own) for own in samples]

    @classmethod
    def _as_numbers(cls, sample: Array) -> "Support":
        if (low := float(sample.min())) == sample.max():
            return cls("identity", low, low, low)
        if not (found := cls.of(sample)).labels:
            return found
        if (np.diff(found.labels) != 1).any():
            raise InputError(
                f"One layer holds only the values {', '.join(f'{label:g}' for label in found.labels)}, while "
                "others hold numbers. Code its labels as 0, 1, 2 and so on."
            )
        linked = np.log1p(sample - low)
        return cls("counts", low, found.high, float(linked.mean()), float(linked.std()))

    @classmethod
    def open(cls, card: dict[str, Any]) -> "Support":
        return cls(**{**card, "labels": tuple(card.get("labels", ()))})

    @property
    def kind(self) -> str:
        return self.link if self.link in ("counts", "labels") else "continuous"

    def standard(self, values: Array) -> Array:
        return self._standard(np.clip(values, self.low, self.high))

    def unbounded(self, values: Array) -> Array:
        """The standard scale, as far beyond the bounds as the link allows."""
        floor = {"log": self.low / 1e6, "counts": self.low - 0.5}.get(self.link, -np.inf)
        return self._standard(np.maximum(values, floor))

    def _standard(self, values: Array) -> Array:
        match self.link:
            case "log":
                values = np.log(values)
            case "asinh":
                values = np.arcsinh(values / self.knee)
            case "counts":
                values = np.log1p(values - self.low)
            case "labels":
                values = np.round(np.interp(values, self.labels, range(len(self.labels))))
        return (values - self.centre) / self.scale

    @property
    def limits(self) -> Array:
        """`low` and `high` on the standard scale, in the precision of draws."""
        return self.standard(np.array([self.low, self.high])).astype(np.float32)

    def natural(self, standard: Array) -> Array:
        """The values themselves. Bounds, counts and labels come back exactly."""
        values = standard.astype(float) * self.scale + self.centre
        match self.link:
            case "labels":
                return np.take(self.labels, np.round(values).astype(int))
            case "counts":
                return np.round(np.expm1(values)) + self.low
            case "log":
                values = np.exp(values)
            case "asinh":
                values = np.sinh(values) * self.knee
        first, last = self.limits
        values[standard <= first], values[standard >= last] = self.low, self.high
        return values.clip(self.low, self.high, out=values)

    def intervals(self, values: Array) -> tuple[Array, Array]:
        """The ends of the stretch of the standard scale that is seen as each value. Most often they meet."""
        values, half = np.clip(values, self.low, self.high), 0.5 * (self.link == "counts")
        lower, upper = self._standard(values - half), self._standard(values + half)
        if self.link == "labels":
            return lower, upper
        return np.where(values == self.low, -np.inf, lower), np.where(values == self.high, np.inf, upper)


def some_values(every: Array) -> Array:
    """Enough of them to tell what kind they are. The extremes are among them."""
    every = every.ravel()
    return np.concatenate([every[:: len(every) // 2**20 * 2 + 1], [every.min(), every.max()]])
