"""The family's covariances by dense algebra, written without the engine."""

import numpy as np
from scipy.special import gamma, kv


def directional_correlation(dy, dx, rho, nu, ratio=1.0, angle=0.0):
    """`angle` is in degrees from the x axis towards rising `dy`. The range along it is rho √ratio."""
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = cosine * dx + sine * dy, cosine * dy - sine * dx
    x = np.hypot(along / np.sqrt(ratio), across * np.sqrt(ratio)) / rho
    return np.where(x > 0, 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, np.where(x > 0, x, 1)), 1.0)


def dense_covariance(covariance, shape, times=(0.0,), wraps=False):
    """Of the smooth part, between all cells (frame, y, x) in row order."""
    rows, columns = np.indices(shape).reshape(2, -1)
    dy, dx = rows[:, None] - rows, columns[:, None] - columns
    dx = (dx + shape[1] // 2) % shape[1] - shape[1] // 2 if wraps else dx
    lags, total = np.abs(np.subtract.outer(times, times)), 0
    for part in covariance.components:
        space = directional_correlation(covariance.aspect * dy, dx, part.rho, part.nu, part.ratio, part.angle)
        total = total + part.variance * np.kron(np.exp(-((lags / part.memory) ** part.power)), space)
    return total


def model_covariance(shape, sigma, rho, nu, tau, ratio, angle):
    """Of `directional`, whose angle runs anticlockwise with row 0 on top."""
    rows, columns = np.indices(shape).reshape(2, -1)
    up, right = rows - rows[:, None], columns[:, None] - columns
    return sigma**2 * directional_correlation(up, right, rho, nu, ratio, angle) + tau**2 * np.eye(len(rows))
