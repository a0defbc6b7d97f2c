"""The generalised inverse Gaussian law, with density ∝ x^(λ-1) exp(-ω (x + 1/x) / 2)."""

import numpy as np
from numba import njit
from scipy.special import kve

from ...grid.field import Array


@njit(cache=True, nogil=True)
def sample_gig(shape: Array, concentration: Array, m: int, rng: np.random.Generator) -> Array:
    """Return (len(shape), m) exact draws.

    log x has the concave log density λt - ω cosh t, so a flat top with two tangents is an envelope.
    """
    draws = np.empty((len(shape), m))
    ends, slopes, heights = np.empty(2), np.empty(2), np.empty(2)
    for i in range(len(shape)):
        lam, omega = shape[i], concentration[i]
        if not (abs(lam) < np.inf and 0 < omega < np.inf):
            raise ValueError("A GIG law needs a finite shape and a finite, positive concentration.")
        mode = np.arcsinh(lam / omega)
        top = lam * mode - omega * np.cosh(mode)
        for side in range(2):
            t = mode + (2 * side - 1) * min(1.0, np.sqrt(2 / np.hypot(lam, omega)))
            for _ in range(3):  # Newton steps towards one unit below the top; any point would be valid
                step = (lam * t - omega * np.cosh(t) - top + 1) / (lam - omega * np.sinh(t))
                t -= min(max(step, -2.0), 2.0)
            ends[side], slopes[side] = t, lam - omega * np.sinh(t)
            heights[side] = lam * t - omega * np.cosh(t) - top
        middle = ends[1] - ends[0]
        left, right = np.exp(heights[0]) / slopes[0], -np.exp(heights[1]) / slopes[1]
        j = 0
        while j < m:
            piece = rng.random() * (middle + left + right)
            if piece < middle:
                t, envelope = ends[0] + piece, 0.0
            else:
                side, fall = int(piece >= middle + left), rng.standard_exponential()
                t, envelope = ends[side] - fall / slopes[side], heights[side] - fall
            x = np.exp(t)
            if envelope - rng.standard_exponential() <= lam * t - omega * (x + 1 / x) / 2 - top:
                draws[i, j] = x
                j += 1
    return draws


def log_bessel_k(order: float, x: Array) -> Array:
    """log K_order(x). Large orders overflow, so they use the uniform expansion (DLMF 10.41.4)."""
    order = abs(order)
    if order < 25:
        return np.log(kve(order, x)) - x
    root = np.hypot(1, x / order)
    p = 1 / root
    series = (
        1
        - (3 * p - 5 * p**3) / (24 * order)
        + (81 * p**2 - 462 * p**4 + 385 * p**6) / (1152 * order**2)
        - (30375 * p**3 - 369603 * p**5 + 765765 * p**7 - 425425 * p**9) / (414720 * order**3)
    )
    exponent = root + np.log(x / order / (1 + root))
    return 0.5 * np.log(np.pi * p / (2 * order)) - order * exponent + np.log(series)
