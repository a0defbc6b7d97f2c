"""The Vecchia likelihood of `directional`, and its peak."""

from collections.abc import Callable

import numpy as np
import scipy  # loads `optimize` on first use

from ...gaussian.candidates import UNKNOWN
from ...gaussian.covariance import JITTER, Component, Covariance, lag_code, lag_of, matern_correlation
from ...gaussian.kriging import Kriging, Space
from ...gaussian.ordering import coarse_to_fine
from ...grid.field import Array, Field
from .priors import MOST_RATIO, DirectionalPrior, direction, standard_covariance

_NEIGHBOURS = 20
_MOST_TERMS = 12_000  # a larger field keeps its coarsest terms, and an even spread of the others


class LikelihoodTerms:
    """Each observed cell given a few earlier ones. Those are chosen once, so the likelihood is smooth."""

    def __init__(self, values: Array, covariance: Covariance) -> None:
        width, observed = values.shape[1], ~np.isnan(values)[None]
        cells, levels = coarse_to_fine(observed)
        rank, places = np.full(observed.shape, UNKNOWN, np.int32), np.arange(len(cells), dtype=np.int32)
        rank.ravel()[cells] = places
        if len(cells) > _MOST_TERMS:
            coarse = _MOST_TERMS // 4
            places = np.append(
                places[:coarse], np.linspace(coarse, len(cells) - 1, 3 * coarse, dtype=np.int32)
            )
        kriging = Kriging(covariance, Space(np.ones(values.shape, bool), np.zeros(1)))
        nearest, targets = np.full((1, values.size), -1, np.int32), cells[places]
        found = kriging.neighbours(rank, nearest, targets, levels[places], places, len(cells), _NEIGHBOURS)
        real = np.arange(_NEIGHBOURS + 1) <= found.counts[:, None]
        members = np.where(real, np.column_stack([targets, found.cells]), targets[:, None])
        codes = lag_code(*np.divmod(members, width), width)
        lags = np.abs(codes[:, :, None] - codes[:, None])
        used = np.bincount(lags.ravel()) > 0
        self.lags = lag_of(np.flatnonzero(used), width)
        # Places that pad a short list point past the table, at a covariance of 0.
        self.places = np.where(real[:, :, None] & real[:, None], (np.cumsum(used) - 1)[lags], used.sum())
        self.padding = ~real
        self.columns = (
            np.stack([members == targets[:, None], values.ravel()[members], real], -1) * real[..., None]
        )

    def solve(self, covariance: Covariance) -> tuple[Array, Array, Array, Array]:
        """Each term's variance, its errors (term, 2) for the values and for ones, and two aids to slopes."""
        table = covariance.in_space(*self.lags)[:, 0]
        matrices = np.append(table[:, 0], 0)[self.places]
        np.einsum("nii->ni", matrices)[:] += covariance.nugget + JITTER + self.padding
        solved = np.linalg.solve(matrices, self.columns)
        variance = 1 / solved[:, 0, 0]
        return variance, solved[:, 0, 1:] * variance[:, None], solved, table[:, 1:]

    def profile(self, point: Array) -> tuple[float, Array, float, float]:
        """At (log rho, nu, log noise, stretch, shear): the cost, its gradient, the best mean and sigma."""
        covariance = _covariance(point)
        variance, errors, solved, slopes = self.solve(covariance)
        products = errors.T @ (errors[:, 1] / variance)
        mean = products[0] / products[1]
        error = errors @ [1, -mean]
        scale = np.mean(error**2 / variance)
        # With b the target less its weights, and a = K⁻¹y among the neighbours, a term's slope is b'K̇c.
        b, pull = solved[..., 0] * variance[:, None], (error / variance)[:, None]
        a = solved[..., 1] - mean * solved[..., 2] - pull * b
        c = (1 / variance[:, None] - pull**2 / scale) * b - 2 * pull / scale * a
        by_lag = np.bincount(self.places.ravel(), (b[:, :, None] * c[:, None]).ravel(), len(slopes) + 1)
        gradient = np.insert(by_lag[:-1] @ slopes, 2, 2 * covariance.nugget * (b * c).sum())
        return np.log(scale) + np.log(variance).mean(), gradient / len(error), mean, np.sqrt(scale)


def _covariance(point: Array) -> Covariance:
    return Covariance((Component(1.0, np.exp(point[0]), point[1], *point[3:]),), np.exp(2 * point[2]))


class Search:
    """A short search finds the field's direction, and the neighbours are then chosen again to suit it."""

    def __init__(self, prior: DirectionalPrior, field: Field, checkpoint: Callable[[], object]) -> None:
        self.checkpoint, most = checkpoint, np.log(MOST_RATIO)
        self.centre, self.scale, rho, nu, tau = prior.start(field)[:5]
        standard, (low, high) = (field.values - self.centre) / self.scale, prior.box(field.shape)
        self.bounds = scipy.optimize.Bounds(np.append(low, [-most, -most]), np.append(high, [most, most]))
        # From next to no noise the likelihood is flat in its log, and a search would stay there.
        noise = max(tau / self.scale, np.sqrt(1 - matern_correlation(np.ones(1), rho, nu)[0]) / 2)
        start = np.log(rho), nu, np.log(noise), 0, 0
        self.point = np.clip(start, self.bounds.lb, self.bounds.ub)
        self.terms = LikelihoodTerms(standard, _covariance(self.point))
        self.climb(5)
        self.terms = LikelihoodTerms(standard, _covariance(self.point))

    def climb(self, steps: int) -> bool:
        """Whether the search ended by itself."""

        def cost(point: Array) -> tuple[float, Array]:
            self.checkpoint()
            value, gradient, *_ = self.terms.profile(point)
            return 10 * value, 10 * gradient

        options = {"maxiter": steps, "ftol": 1e-7, "gtol": 2e-4}
        best = scipy.optimize.minimize(
            cost, self.point, method="L-BFGS-B", jac=True, bounds=self.bounds, options=options
        )
        self.point = best.x
        return best.status != 1

    def log_likelihood(self, theta: Array) -> float:
        variance, errors, *_ = self.terms.solve(standard_covariance(theta))
        error, variance = errors @ [self.scale, self.centre - theta[0]], variance * theta[1] ** 2
        return float(-0.5 * np.sum(error**2 / variance + np.log(2 * np.pi * variance)))


def log_likelihood(prior: DirectionalPrior, field: Field) -> Callable[[Array], float]:
    return Search(prior, field, lambda: None).log_likelihood


def maximise(prior: DirectionalPrior, field: Field, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
    search = Search(prior, field, checkpoint)
    converged = search.climb(100)
    (log_rho, nu, log_noise, *tilt), (*_, mean, sigma) = search.point, search.terms.profile(search.point)
    mean, sigma = search.centre + search.scale * mean, search.scale * sigma
    return np.array(
        [mean, sigma, np.exp(log_rho), nu, sigma * np.exp(log_noise), *direction(*tilt)]
    ), converged
