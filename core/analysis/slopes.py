"""The slope of a series with a season, and its error under weather that is correlated in time.

All that is needed of a series is linear in it, so it can be summed up frame by frame in any order: the slope,
and the amplitudes of its slowest waves. Only those waves can pass for a trend. They are modelled as a
first-order autoregression, whose memory is integrated out. Faster weather may be of any kind.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..grid.field import Array

_HARMONICS = 4
_WAVES = 40
_FAINT = 0.05  # a harmonic that the dates sample so weakly, as in a record of Septembers, is left out
# The correlation over half the shortest wave.
# Half of its prior is on none: a flat one held 99% in short records.
_MEMORIES = np.linspace(0, 0.96, 13)
_LOG_PRIOR = np.where(_MEMORIES == 0, np.log(len(_MEMORIES) - 1), 0)
_CELLS_AT_ONCE = 4096


def _season(years: Array) -> Array:
    """(time, term): as many harmonics of the year as the dates show, and as leave half of them free."""
    count = min(_HARMONICS, (len(years) - 4) // 4)
    angles = 2 * np.pi * years[:, None] * np.arange(1, count + 1)
    terms = np.hstack([np.cos(angles), np.sin(angles)])
    shapes, sizes, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
    return shapes[:, sizes > _FAINT * np.sqrt(len(years))]


def _covariances(times: Array, rows: Array, unit: float) -> Array:
    """(memory, row, row): of `rows` (row, time) applied to each autoregression, by one pass through time."""
    decays = _MEMORIES[:, None] ** (np.diff(times, prepend=-np.inf) / unit)
    past, lower = np.zeros((len(_MEMORIES), len(rows))), np.zeros((len(_MEMORIES), len(rows), len(rows)))
    for decay, column in zip(decays.T, rows.T, strict=True):
        past = decay[:, None] * past + column
        lower += column[:, None] * past[:, None]
    return lower + lower.transpose(0, 2, 1) - rows @ rows.T


@dataclass(frozen=True, eq=False)
class Slopes:
    """`rows` (row, time) give a series' slope, and then its waves."""

    rows: Array
    whiteners: Array  # (memory, wave, wave)
    variances: Array  # (memory,): of the slope, for weather of unit variance

    @classmethod
    def at(cls, times: Array, seasonal: bool) -> "Slopes":
        """With `seasonal`, the `times` are in years. They may be uneven, and in any order."""
        order, count = np.argsort(times), len(times)
        design = np.column_stack([times - times.mean(), np.ones(count), *[_season(times)] * seasonal])
        waves = min(_WAVES, count - design.shape[1])
        cosines = np.cos(np.pi * np.outer(np.argsort(order) + 0.5, np.arange(2, waves + 2)) / count)
        basis = np.linalg.qr(np.hstack([design, cosines]))[0][:, design.shape[1] :]
        rows = np.vstack([np.linalg.pinv(design)[0], basis.T])
        covariances = _covariances(times[order], rows[:, order], np.ptp(times) / (waves + 1))
        lower = np.linalg.cholesky(covariances[:, 1:, 1:])
        whiteners = np.array([linalg.solve_triangular(one, np.eye(waves), lower=True) for one in lower])
        return cls(rows, whiteners, covariances[:, 0, 0])

    def weather(self, waves: Array) -> tuple[Array, Array]:
        """The slope's variance and its degrees of freedom, from `waves` (draw, wave, cell)."""
        parts = np.split(waves, range(_CELLS_AT_ONCE, waves.shape[2], _CELLS_AT_ONCE), axis=2)
        variance, freedom = np.hstack([self._weather(part.astype(float)) for part in parts])
        return variance, freedom

    def _weather(self, waves: Array) -> Array:
        count = waves.shape[1]
        power = np.array([np.square(whitener @ waves).mean(axis=(0, 1)) for whitener in self.whiteners])
        logs = np.log(np.maximum(power, 1e-300))
        volumes = np.log(np.diagonal(self.whiteners, axis1=1, axis2=2)).sum(axis=1)
        posterior = special.softmax((_LOG_PRIOR + volumes)[:, None] - count / 2 * logs, axis=0)
        logs += np.log(self.variances)[:, None]
        typical = (posterior * logs).sum(axis=0)
        # A variance with ν degrees of freedom has a logarithm whose own variance is about 2 / (ν − 1).
        doubt = (posterior * (logs - typical) ** 2).sum(axis=0)
        return np.array([np.exp(typical), 1 + 2 / (2 / (count - 1) + doubt)])
