"""One directional Matérn that stands for a fitted sum of them, so that a fit can be told in a few numbers."""

import numpy as np
from scipy.optimize import least_squares

from ...gaussian.covariance import Component, Covariance, matern_correlation
from ...grid.field import Array
from ...grid.variogram import spread_lags
from .scoring import strength_of, with_strength

_DIRECTIONS = np.array([[0, 1], [1, 1], [1, 0], [1, -1]])


def single_matern(covariance: Covariance, side: int) -> tuple[Component, float]:
    """The component and nugget whose semivariogram is closest, up to the lags that folds reach."""
    lags = spread_lags(side / 6, 8)
    dy, dx = (lags[:, None, None] * _DIRECTIONS).reshape(-1, 2).T
    products = np.array([dx * dx, covariance.aspect * dx * dy, (covariance.aspect * dy) ** 2])

    def rise(part: Component) -> Array:
        return part.variance * (1 - matern_correlation(np.sqrt(part.metric() @ products), 1.0, part.nu))

    target = covariance.nugget + np.sum([rise(part) for part in covariance.components], axis=0)
    main, floor = max(covariance.components, key=strength_of), target.min()

    def at(point: Array) -> Component:
        shape = main._replace(rho=np.exp(point[1]), nu=point[2], stretch=point[3], shear=point[4])
        return with_strength(np.exp(point[0]), shape)

    def misfit(point: Array) -> Array:
        # Data say little of a long range, so the faint pull on it decides between equal fits.
        return np.append(np.log((rise(at(point)) + floor * point[5]) / target), 0.05 * point[1])

    bounds = [-np.inf, np.log(0.3), 0.1, -3, -3, 0], [np.inf, np.log(max(side, 2)), 3, 3, 3, 1]
    start = [np.log(sum(map(strength_of, covariance.components))), np.log(max(side / 8, 1)), 1, 0, 0, 0.1]
    best = least_squares(misfit, start, bounds=bounds, max_nfev=30, ftol=1e-4).x
    return at(best), float(floor * best[5])
