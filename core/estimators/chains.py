"""Data augmentation (Tanner and Wong, 1987): complete the field, draw the parameters, and repeat."""

import numpy as np
import scipy  # loads `optimize` on first use
from scipy.special import ndtri

from ..base.progress import Progress, Reporter
from ..grid.field import Array, Field
from ..networks.estimator import NeuralEstimator
from .conditioning import sampler_source
from .fitter import Fitter

CHAINS = 4
MIXED = 1.04  # the R-hat at which chains stop
_POOL = 24  # draws of the parameters from each completion
_COMPLETIONS = 2  # in a step of a learned sampler, which draws several for the price of one
_LARGE = 2**19  # cells


def r_hat(draws: Array) -> Array:
    """Of (chain, draw, parameter): the split R-hat of ranks, in bulk or tails (Vehtari et al., 2021)."""
    half = draws.shape[1] // 2
    split, found = np.concatenate([draws[:, :half], draws[:, -half:]]), []
    for values in np.moveaxis(np.dstack([split, np.abs(split - np.median(split, axis=(0, 1)))]), 2, 0):
        _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores = ndtri((np.cumsum(ties) - (ties - 1) / 2 - 3 / 8) / (values.size + 1 / 4))[places]
        between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
        found.append(np.sqrt(1 - 1 / half + between / max(within, 1e-9)) if len(ties) > 1 else 1.0)
    return np.reshape(found, (2, -1)).max(axis=0)


def opposite(theta: Array, pool: Array) -> Array:
    """The draw in `pool` that lies across their law from `theta`, which is one more draw from it.

    This is Neal's (1998) ordered overrelaxation, in several dimensions. All the points are paired off with no
    regard to which is `theta`, so the law is kept, whatever its shape. A chain then forgets far sooner.
    """
    points = np.vstack([theta, pool])
    varying = points[:, np.ptp(points, axis=0) > 0]
    standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    products = standard @ np.linalg.solve(standard.T @ standard + 1e-3 * np.eye(varying.shape[1]), standard.T)
    return points[scipy.optimize.linear_sum_assignment(products)[1][0]]


def augment(
    fitter: Fitter,
    estimator: NeuralEstimator,
    start: Array,
    field: Field,
    n: int,
    rng: np.random.Generator,
    progress: Reporter,
    until: float = MIXED,
) -> Array:
    """(chain, draw, parameter): `n` draws or more, from chains run `until` that R-hat, or to a limit."""
    view, prior, first = estimator.view(field), fitter.model._prior, fitter.condition(field, rng)
    learned = not fitter.sampler and sampler_source(fitter.model, fitter.own) is not None
    # A sampler that may keep a chain alive serves one chain, unless copies would take much memory.
    shared = learned or (field.values.size > _LARGE and not first.sticky)
    samplers = [first, *(first if shared else fitter.condition(field, rng) for _ in range(CHAINS - 1))]
    m = _COMPLETIONS if learned else 1
    due, most = _steps(field, first.sticky, n / (CHAINS * m * _POOL))
    thetas, steps = np.tile(start, (CHAINS, 1)), list[Array]()
    while True:
        completions = [sampler.draw(theta, m)[:m] for sampler, theta in zip(samplers, thetas, strict=True)]
        looks = [view.look(draw[None]) for draws in completions for draw in draws]
        pools = prior.near(estimator.samples(view, looks, _POOL, rng, fitter.device), start)
        # The start is no draw, so the first step has nothing to oppose.
        thetas = np.array([*map(opposite, thetas, pools[::m])]) if steps else pools[::m, 0]
        steps.append(pools.reshape(CHAINS, m * _POOL, -1))
        progress(Progress("Drawing the parameters", len(steps), due))
        if len(steps) == due:
            draws = np.concatenate(steps[max(due // (4 if first.sticky else 8), 1) :], axis=1)
            if due >= most or r_hat(draws).max() <= until:
                return draws
            due += max(due // 5, 1)


def _steps(field: Field, sticky: bool, needed: float) -> tuple[int, int]:
    """The fewest and the most. A chain forgets at the rate at which cells are observed."""
    seen = field.observed.sum() / (field.observed.sum() + field.further_gaps.sum())
    usual, affordable = 20 if sticky else 4, max(5e6 / field.values.size, 6)
    fewest = max(min(usual / max(seen, 0.25), affordable), needed * (4 / 3 if sticky else 8 / 7)) + 1
    return int(np.ceil(fewest)), int(max(min(3 * affordable, 200), 3 * fewest))
