"""Sea-ice concentration as a hidden Potts model: open water, two Beta laws, and full ice."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy  # loads `optimize` on first use
from numba import njit
from scipy.special import betaln, digamma

from ...base.errors import InputError
from ...grid.field import Array, Field, Shape, Window
from ..parts import Display, Domains, Rules, Training
from ..prior import Parameter, Prior
from .hidden import HiddenPotts, PottsTraining, critical_beta
from .ice_summary import IceSummary

NORTH_GRID = (448, 304)
PAPER_WINDOW = (slice(150, 369), slice(49, 248))
_MARGIN = 1e-9  # keeps a Beta draw from rounding onto a point mass


def _parameters(
    beta: float, loose: tuple[float, float], a2: Parameter, b2: tuple[float, float]
) -> tuple[Parameter, ...]:
    return (
        Parameter(
            "beta", 0, beta, "β", "clumping: how strongly neighbours share a label",
            example=1.05, critical=critical_beta(4),
        ),
        Parameter("a1", *loose, "a₁", "loose ice: a larger value means higher concentrations", example=3),
        a2,
        Parameter("b1", *loose, "b₁", "loose ice: a larger value means lower concentrations", example=3),
        Parameter("b2", *b2, "b₂", "dense ice: a larger value means lower concentrations", example=0.6),
    )  # fmt: skip


_A2 = ("a₂", "dense ice: a larger value means higher concentrations")


class OrderedIce(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return (0.0, 5.0) if name == "beta" else (1e-3, 1e4)

    def order(self, theta: Array) -> Array:
        a1, a2, b1, b2 = np.moveaxis(theta[..., 1:], -1, 0)
        swapped = np.where((a1 * b2 > a2 * b1)[..., None], theta[..., [0, 2, 1, 4, 3]], theta)
        return np.clip(swapped, *np.array(list(self.bounds.values())).T)

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        """By rejection: the two Beta laws have different priors, so swapping them would change it."""
        levels = rng.random((20 * count + 200, len(self.parameters)))
        theta = self.from_unit(levels)
        ordered = theta[theta[:, 1] * theta[:, 4] < theta[:, 2] * theta[:, 3]]
        if len(ordered) < count:
            raise InputError("These bounds leave dense ice thinner than loose ice. Raise a2, or lower b2.")
        return ordered[:count]


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def _steps(values: Array, lag: int) -> Array:
    return np.abs(np.append(values[lag:] - values[:-lag], values[:, lag:] - values[:, :-lag]))


def _kinds(values: Array) -> Array:
    """Open water, partial ice or full ice."""
    return np.floor(values) + np.ceil(values)


def _partial(values: Array) -> Array:
    return np.where(_kinds(values) == 1, values, np.nan)


class Concentration(Rules):
    def domain(self, field: Field) -> Field:
        seen = field.values[field.observed]
        if seen.min() < 0 or seen.max() > 1:
            raise InputError(
                f"Ice concentration must be a fraction from 0 to 1, but the values run from {seen.min():g} "
                f"to {seen.max():g}. Divide percentages by 100 and mask land flags, as polynya.read does."
            )
        return field

    def statistics(self, field: Field) -> dict[str, Callable[[Array], float]]:
        return {
            "neighbours that differ in kind": lambda values: _mean(np.sign(_steps(_kinds(values), 1))),
            "cells ten apart that differ in kind": lambda values: _mean(np.sign(_steps(_kinds(values), 10))),
            "mean of partial ice": lambda values: _mean(_partial(values)),
            "step within partial ice": lambda values: _mean(_steps(_partial(values), 1)),
        }

    def window(self, field: Field) -> Window:
        """The grid alone decides. β follows the share of open water, so it would jump with the window."""
        return PAPER_WINDOW if field.shape == NORTH_GRID else super().window(field)

    def window_name(self, field: Field) -> str:
        """For results, since two values of β compare only on one domain."""
        part = "the paper's window" if field.shape == NORTH_GRID else "all the sea given"
        rows, columns = field.inside[self.window(field)].shape
        return f"{part} ({rows} × {columns} cells)"


class LandAsWater(Concentration):
    def domain(self, field: Field) -> Field:
        return Field(np.where(field.inside, super().domain(field).values, 0.0), np.ones_like(field.inside))


class SeaIce(HiddenPotts):
    """Land is outside the domain, and the prior is wide enough for real data."""

    name = "sea-ice"
    parameters = _parameters(2.0, (1, 10), Parameter("a2", 2, 200, *_A2, log=True, example=20), (0.3, 5))
    _methods: tuple[str, ...] = ("em", "map")

    @cached_property
    def _prior(self) -> Prior:
        return OrderedIce(self.parameters)

    @cached_property
    def _rules(self) -> Concentration:
        return Concentration(value_range=(0.0, 1.0))

    @cached_property
    def _training(self) -> Training:
        recipe = {
            "em": {"simulations": 40_000, "replicates": 3, "width": 64},
            "masking": {"simulations": 50_000, "width": 64},
        }
        domains = Domains(usual=0, sides=(40, 150), open_sea=0.25, square=True, roughness=0.9)
        return PottsTraining(
            self, IceSummary, recipe, domains, draws_per_domain=400, mixes_dominant_labels=True
        )

    @cached_property
    def _display(self) -> Display:
        return Display("Sea ice", ("Open water", "Loose ice", "Dense ice", "Full ice"), reveal=self.reveal)

    def known_labels(self, values: Array) -> Array:
        return (values == 0) + 4 * (values == 1).astype(np.int8) - np.int8(1)

    def emit(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        values = _concentrations(np.array(theta, float), labels.astype(np.int8).ravel(), rng)
        return values.reshape(labels.shape)

    def log_emission(self, theta: Array, values: Array) -> Array:
        a, b = theta[1:3, None], theta[3:5, None]
        logs = np.full((4, len(values)), -np.inf)
        logs[1:3] = (a - 1) * np.log(values) + (b - 1) * np.log1p(-values) - betaln(a, b)
        return logs

    def fit_emission(self, values: Array, weights: Array, theta: Array) -> Array:
        result, logs = theta.copy(), np.array([np.log(values), np.log1p(-values)])
        for k in (1, 2):
            if (count := weights[k].sum()) > 2:
                pair = [k, k + 2]
                means = (logs * weights[k]).sum(axis=1) / count
                result[pair] = _fit_beta(means, theta[pair], [self.parameters[i] for i in pair])
        return result[1:]


def _open_squares(shape: Shape, rng: np.random.Generator) -> Array:
    side = int(np.clip(np.exp(rng.normal(np.log(64), 0.55)), 24, 240))
    return np.ones((side, side), dtype=bool)


class PaperSeaIce(SeaIce):
    """As in the paper: land is open water, and the prior is the printed one."""

    name = "sea-ice-paper"
    parameters = _parameters(1.5, (2, 5), Parameter("a2", 2, 5, *_A2, example=4), (0.001, 1))
    _methods = ("em", "masking", "map")

    @cached_property
    def _rules(self) -> Concentration:
        return LandAsWater(value_range=(0.0, 1.0))

    @cached_property
    def _training(self) -> Training:
        return replace(super()._training, domains=_open_squares)

    @cached_property
    def _display(self) -> Display:
        return replace(super()._display, title="Sea ice, as in the paper")


@njit(cache=True, nogil=True)
def _concentrations(theta: Array, labels: Array, rng: np.random.Generator) -> Array:
    values = (labels == 3).astype(np.float64)
    for k in (1, 2):
        for cell in range(len(labels)):
            if labels[cell] == k:
                values[cell] = min(max(rng.beta(theta[k], theta[k + 2]), _MARGIN), 1 - _MARGIN)
    return values


def _fit_beta(mean_logs: Array, start: Array, parameters: list[Parameter]) -> Array:
    """The Beta law whose (mean log z, mean log(1 - z)) best match, within the bounds."""

    def cost(log_shapes: Array) -> tuple[float, Array]:
        shapes = np.exp(log_shapes)
        gradient = digamma(shapes) - digamma(shapes.sum()) - mean_logs
        return betaln(*shapes) - (shapes - 1) @ mean_logs, shapes * gradient

    bounds = np.log([(p.low, p.high) for p in parameters])
    return np.exp(scipy.optimize.minimize(cost, np.log(start), jac=True, method="L-BFGS-B", bounds=bounds).x)
