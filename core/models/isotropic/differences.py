"""Mean squared differences between observed cells, on a pyramid: what a masking network reads of a field."""

import numpy as np

from ...base.errors import TooFewCells
from ...grid.field import Array
from ..summary import SummaryStatistics

_LEVELS = 4


def _halve(sums: Array) -> Array:
    even = np.pad(sums, ((0, sums.shape[0] % 2), (0, sums.shape[1] % 2)))
    rows = even[0::2] + even[1::2]
    return rows[:, 0::2] + rows[:, 1::2]


def _mean_square(*responses: Array) -> float:
    """Over the places whose cells are all observed; NaN if there are none."""
    joined = np.concatenate([response.ravel() for response in responses])
    usable = joined[~np.isnan(joined)]
    return float(usable @ usable / len(usable)) if len(usable) else np.nan


def _energies(z: Array) -> list[float]:
    down, across = z[1:] - z[:-1], z[:, 1:] - z[:, :-1]
    return [
        _mean_square(z),
        _mean_square(down, across),
        _mean_square(z[1:, 1:] - z[:-1, :-1], z[1:, :-1] - z[:-1, 1:]),
        _mean_square(z[2:] - z[:-2], z[:, 2:] - z[:, :-2]),
        _mean_square(down[1:] - down[:-1], across[:, 1:] - across[:, :-1]),
        _mean_square(down[:, 1:] - down[:, :-1]),
    ]


class DifferenceSummary(SummaryStatistics):
    """For a field of mean 0. A coarse cell is the mean of the observed cells beneath it."""

    def moments(self, fields: Array) -> Array:
        return np.array([self._of(values) for values in fields])

    def _of(self, values: Array) -> Array:
        total, count, rows = np.nan_to_num(values), (~np.isnan(values)).astype(float), []
        missing = 1 - count.sum() / self.inside.sum()
        for _ in range(_LEVELS):
            rows.append(_energies(np.divide(total, count, np.full(total.shape, np.nan), where=count > 0)))
            total, count = _halve(total), _halve(count)
        energies = np.ravel(rows)
        if np.isnan(energies[1]):
            raise TooFewCells("No two observed cells are neighbours. Leave fewer gaps, or use neural EM.")
        # A stencil that fits nowhere borrows from the one before it.
        last = np.maximum.accumulate(np.where(np.isnan(energies), 0, np.arange(len(energies))))
        return np.append(energies[last], missing)

    def features(self, pooled: Array) -> Array:
        return np.array([*np.log(pooled[:-1] + 1e-12), 3 * pooled[-1], np.log(min(self.inside.sum(), 4096))])
