"""The supplement's generalised hyperbolic model: Z = Mα + √M V, with M from the GIG law and V Matérn."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ...base.errors import InputError
from ...gaussian.covariance import matern_correlation
from ...grid.field import Array, Field, Shape
from ...grid.variogram import semivariogram
from ..base import Model, Sampler
from ..parts import Display, Experiment, Likelihood, Rules, Training
from ..prior import Parameter, Prior
from .gig import log_bessel_k, sample_gig
from .replicates import ReplicateSummary

CELL = 1 / 15
MOST_CELLS = 64 * 64  # the algebra is dense


class ObservedSites:
    """Cells in a given order, whose correlation matrix needs one Bessel call for each distinct lag."""

    def __init__(self, cells: Array, width: int) -> None:
        if len(cells) > MOST_CELLS:
            raise InputError(
                f"gh takes at most {MOST_CELLS:,} cells, not {len(cells):,}. Use a smaller grid."
            )
        rows, columns = np.divmod(cells, width)
        squared = (rows[:, None] - rows) ** 2 + (columns[:, None] - columns) ** 2
        present = np.bincount(squared.ravel(), minlength=1) > 0
        self.lags, self.index = np.sqrt(np.flatnonzero(present)), (np.cumsum(present) - 1)[squared]

    def factor(self, rho: float, nu: float) -> Array:
        correlation = matern_correlation(self.lags * CELL, rho, nu)
        correlation[0] = 1 + 1e-10
        return cholesky(correlation[self.index].T, lower=True, overwrite_a=True, check_finite=False)


class ReplicateGroup:
    """Replicates with the same gaps. The observed cells come first among the sites."""

    def __init__(self, field: Field, members: Array, with_gaps: bool) -> None:
        seen, gap = np.flatnonzero(field.observed[members[0]]), np.flatnonzero(field.missing[members[0]])
        self.members, self.seen, self.gap = members, len(seen), len(gap)
        self.sites = ObservedSites(np.concatenate([seen, gap]) if with_gaps else seen, field.shape[1])
        values = field.values[members].reshape(len(members), -1)[:, seen]
        self.columns = np.vstack([values, np.ones(len(seen))]).T

    def whiten(self, factor: Array) -> tuple[Array, Array]:
        """The observed values (cell, replicate), and a column of ones, with the correlation taken out."""
        if not self.seen:
            return self.columns[:, :-1], self.columns[:, -1]
        white = solve_triangular(
            factor[: self.seen, : self.seen], self.columns, lower=True, check_finite=False
        )
        return white[:, :-1], white[:, -1]


def _groups(field: Field, with_gaps: bool) -> list[ReplicateGroup]:
    members: dict[bytes, list[int]] = {}
    for replicate, mask in enumerate(field.missing):
        members.setdefault(mask.tobytes(), []).append(replicate)
    return [ReplicateGroup(field, np.array(same), with_gaps) for same in members.values()]


class GHSampler(Sampler):
    """Exact: M given the observed cells is again GIG, and the gaps given M are Gaussian."""

    def __init__(self, field: Field, rng: np.random.Generator) -> None:
        self.groups, self.rng = [group for group in _groups(field, True) if group.gap], rng
        self.ends = np.cumsum(field.missing.sum(axis=(1, 2)))

    def draw(self, theta: Array, m: int) -> Array:
        alpha, omega, lam, rho, nu = theta
        draws = np.empty((m, self.ends[-1]), np.float32)
        for group in self.groups:
            factor, seen, count = group.sites.factor(rho, nu), group.seen, len(group.members)
            white, ones = group.whiten(factor)
            chi, psi = omega + np.square(white).sum(axis=0), omega + alpha**2 * (ones @ ones)
            mixing = sample_gig(np.full(count, lam - seen / 2), np.sqrt(chi * psi), m, self.rng)
            mixing = (mixing.T * np.sqrt(chi / psi)).astype(np.float32)[..., None]
            noise = self.rng.standard_normal((m * count, group.gap), np.float32)
            values = (noise @ factor[seen:, seen:].T.astype(np.float32)).reshape(m, count, -1)
            values *= np.sqrt(mixing)
            values += mixing * (alpha * (1 - factor[seen:, :seen] @ ones)).astype(np.float32)
            values += (factor[seen:, :seen] @ white).T.astype(np.float32)
            if len(self.groups) == 1 and values[0].size == draws.shape[1]:
                return values.reshape(m, -1)
            draws[:, self.ends[group.members, None] + np.arange(-group.gap, 0)] = values
        return draws


@lru_cache(maxsize=2)
def _whole_grid(rows: int, columns: int) -> ObservedSites:
    return ObservedSites(np.arange(rows * columns), columns)


class GHPrior(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return {"omega": (1e-3, 1e3), "rho": (1e-3, 2.0), "nu": (0.05, 3.0)}.get(name, (-20.0, 20.0))

    def start(self, field: Field) -> Array:
        """The prior mean, with the rho and nu whose variogram has the shape of the data's.

        Smooth draws among rough data look like no complete field, and EM can stick where they send it.
        """
        theta, lags = super().start(field).copy(), np.arange(1, 7)
        # Each replicate counts alike, or the few with the largest scales would decide.
        size = np.sqrt(np.nansum(np.square(field.values), axis=(1, 2), keepdims=True))
        empirical, pairs = semivariogram(field.values / np.maximum(size, 1e-300), lags)
        usable = (pairs > 0) & (empirical > 0)
        if usable.sum() < 3:
            return theta
        ranges, orders = (p.from_unit(np.linspace(0.02, 0.98, 25)) for p in self.parameters[3:])
        distances = CELL * lags[usable] / ranges[:, None]
        rise = 1 - np.array([matern_correlation(distances, 1.0, nu) for nu in orders])
        misfit = np.log(np.maximum(rise, 1e-12) / empirical[usable]).var(axis=-1)
        i, j = np.unravel_index(misfit.argmin(), misfit.shape)
        theta[3:] = ranges[j], orders[i]
        return theta


def _rectangles(shape: Shape, rng: np.random.Generator) -> Array:
    """Mostly the paper's grid; sometimes another rectangle."""
    return np.ones(shape if rng.random() < 0.85 else tuple(rng.integers(8, 27, 2)), dtype=bool)


class GH(Model):
    name = "gh"
    parameters: tuple[Parameter, ...] = (
        Parameter("alpha", -0.3, 0.3, "α", "skew: which way the large values lean", example=0.1),
        Parameter("omega", 0.1, 1, "ω", "concentration: a smaller value gives heavier tails", example=0.5),
        Parameter("lambda", -1, 1, "λ", "shape of the law of each replicate's scale", example=0),
        Parameter("rho", 0.05, 0.35, "ρ", "range: how far correlation reaches; 15 cells are 1", example=0.2),
        Parameter("nu", 0.5, 2, "ν", "smoothness: 0.5 is rough, 2 smooth", example=1),
    )
    shape = (16, 16)
    replicates = 150
    _methods = ("em", "masking", "map", "abc")

    @cached_property
    def _prior(self) -> Prior:
        return GHPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(smallest_side=8)

    @cached_property
    def _training(self) -> Training:
        recipe = {
            "em": {"simulations": 50_000, "epochs": 40},
            "masking": {"simulations": 50_000, "epochs": 40},
            "abc": {"simulations": 25_000},
        }
        return Training(self, ReplicateSummary, recipe, _rectangles)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.log_likelihood, confine=self._prior.confine)

    @cached_property
    def _display(self) -> Display:
        return Display("Generalised hyperbolic")

    @cached_property
    def _experiment(self) -> Experiment:
        return Experiment(self._prior, "two-blocks")

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        alpha, omega, lam, rho, nu = theta
        factor, total = _whole_grid(*inside.shape).factor(rho, nu), count * self.replicates
        mixing = sample_gig(np.array([lam]), np.array([omega]), total, rng).T
        values = mixing * alpha + np.sqrt(mixing) * (rng.standard_normal((total, inside.size)) @ factor.T)
        return values.reshape(count, self.replicates, *inside.shape)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return GHSampler(field, rng)

    def log_likelihood(self, field: Field) -> Callable[[Array], float]:
        groups = [group for group in _groups(field, False) if group.seen]

        @lru_cache(maxsize=4)
        def forms(rho: float, nu: float) -> list[tuple[Array, Array, float, float]]:
            """All that the density needs of the data, so that α, ω and λ cost no factorisation."""
            result = []
            for group in groups:
                factor = group.sites.factor(rho, nu)
                white, ones = group.whiten(factor)
                half_log_det = np.log(np.diag(factor)).sum()
                result.append((np.square(white).sum(axis=0), ones @ white, float(ones @ ones), half_log_det))
            return result

        def at(theta: Array) -> float:
            alpha, omega, lam, rho, nu = theta
            total = 0.0
            for group, (square, linear, unit, half_log_det) in zip(groups, forms(rho, nu), strict=True):
                chi, psi, order = omega + square, omega + alpha**2 * unit, lam - group.seen / 2
                constant = group.seen / 2 * np.log(2 * np.pi) + half_log_det + log_bessel_k(lam, omega)
                mixture = log_bessel_k(order, np.sqrt(chi * psi)) + order / 2 * np.log(chi / psi)
                total += np.sum(mixture + alpha * linear - constant)
            return float(total)

        return at
