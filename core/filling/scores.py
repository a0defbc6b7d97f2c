"""Intervals from draws, and their scores against a truth."""

import numpy as np

from ..grid.field import Array


def interval(draws: Array) -> Array:
    """The central 95% along the first axis. With these ranks, one more draw falls inside 95% of the time."""
    return np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")


def crps(draws: Array, truth: Array) -> Array:
    """Each cell's continuous ranked probability score, unbiased for the law behind `draws` (n, cell)."""
    n = len(draws)
    half_spread = (2 * np.arange(n) - n + 1) @ np.sort(draws - truth, axis=0) / (n * (n - 1))
    return np.abs(draws - truth).mean(axis=0) - half_spread


def coverage(lower: Array, upper: Array, truth: Array) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))
