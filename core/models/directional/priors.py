"""The priors of `directional` and `censored`: `matern`'s, with a direction, and then with a ceiling."""

import numpy as np
from scipy.special import ndtri

from ...gaussian.covariance import Component, Covariance
from ...grid.field import Array, Field, Shape
from ..isotropic.scale_free import ScaleFreePrior
from ..prior import EDGE

MOST_RATIO = 8.0
LONGEST_RANGE = 512  # cells


def tilt(ratio: float, angle: float) -> Array:
    """Stretch and shear. The models' angle runs anticlockwise, and a component's down the rows."""
    return np.log(ratio) * np.array([np.cos(np.radians(2 * angle)), -np.sin(np.radians(2 * angle))])


def direction(stretch: float, shear: float) -> tuple[float, float]:
    """The ratio and the angle, within the prior."""
    part = Component(1, 1, 1, stretch, shear)
    return min(part.ratio, MOST_RATIO), -part.angle


def standard_covariance(theta: Array) -> Covariance:
    """Of the field less its mean, over sigma."""
    _, sigma, rho, nu, tau, ratio, angle = theta[:7]
    return Covariance((Component(1.0, rho, nu, *tilt(ratio, angle)),), (tau / sigma) ** 2)


def ceiling_of(seen: Array) -> float:
    """The largest value if cells pile up there; or else 1 for a fraction; or else one far out of reach."""
    highest = seen.max()
    at_top = seen == highest
    if (count := at_top.sum()) >= 3 and highest > 0:
        next_highest = np.where(at_top, -np.inf, seen).max()
        if count > 2 * np.count_nonzero(seen == next_highest) or next_highest <= 0:
            return float(highest)
    return 1.0 if highest <= 1 else 100 * float(highest)


class DirectionalPrior(ScaleFreePrior):
    """Uniform in the angle, and in the log of the ratio."""

    @staticmethod
    def box(shape: Shape) -> tuple[Array, Array]:
        return ScaleFreePrior.box((min(shape[0], LONGEST_RANGE), min(shape[1], LONGEST_RANGE)))

    def support(self, name: str) -> tuple[float, float]:
        return {"ratio": (1.0, 20.0), "ceiling": (1e-100, 1e103)}.get(name) or super().support(name)

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        theta = super().sample(count, rng, shape)
        return np.column_stack([theta, MOST_RATIO ** rng.random(count), rng.uniform(-90, 90, count)])

    def near(self, theta: Array, reference: Array) -> Array:
        theta = np.array(theta, float)
        theta[..., 6] -= 180 * np.round((theta[..., 6] - reference[..., 6]) / 180)
        return theta

    def confine(self, theta: Array, shape: Shape) -> Array:
        ratio = theta[:, 5].clip(1, MOST_RATIO)
        return np.column_stack([super().confine(theta[:, :5], shape), ratio, theta[:, 6:]])

    def yardstick(self, theta: Array) -> Array:
        """The angle matters as far as it moves stretch and shear, so not at all in a round field."""
        turn = np.degrees(0.5 / max(np.log(theta[5]), 0.01))
        return np.array([*super().yardstick(theta[:5]), theta[5], turn, *theta[7:]])

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        return super().at_edge(theta, shape) + ["ratio"] * bool(theta[5] > MOST_RATIO ** (1 - EDGE))

    def start(self, field: Field) -> Array:
        return np.array([*super().start(field), 1.0, 0.0])


class CensoredPrior(DirectionalPrior):
    """In units of the ceiling. Small deviations put it out of reach, which serves fields that have none."""

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        theta, sigma = super().sample(count, rng, shape), np.exp(rng.uniform(np.log(0.05), np.log(3), count))
        theta[:, 0] = rng.uniform(-2.2, 1 + np.minimum(1 / sigma, 2))
        theta[:, [0, 1, 4]] *= sigma[:, None]
        return np.column_stack([theta, np.ones(count)])

    def start(self, field: Field) -> Array:
        """Censoring flattens a field, so its variogram is that of the uncensored share alone."""
        seen, theta = field.values[field.observed], super().start(field)
        ceiling = ceiling_of(seen)
        below, above = np.mean(seen <= 0), np.mean(seen >= ceiling)
        theta[[1, 4]] /= np.sqrt(max(1 - below - above, 0.02))
        if below > above:
            theta[0] = min(theta[0], -theta[1] * ndtri(below))
        elif above:
            theta[0] = max(theta[0], ceiling + theta[1] * ndtri(above))
        return np.array([*theta, ceiling])
