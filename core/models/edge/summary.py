"""What the network reads of a day: where the edge lies, how ragged it is, and the ice behind it.

Each statistic is a sum over the cells of ice, of a term that needs only the cells at `_LAGS` from each. So a
completion costs only the cells near its gaps.
"""

from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from numba import njit

from ...grid.field import Array, Field
from ..prior import Prior
from ..summary import SummaryStatistics

_ICE, _LOOSE, _PACK, _FULL = 0.15 - 1e-6, 0.5, 0.8 + 1e-6, 0.995
_LAGS = np.array([1, 2, 4, 8, 16])
_REACH, _STEPS = int(_LAGS[-1]), 4  # the first so many lags have steps of concentration
# Cells are counted in bands of the usual map. Ice beyond the outermost is a stray, and is not read.
_BAND_KM, _BANDS, _FIRST_KM = 40, 72, -1400
_MIDDLES = _FIRST_KM + _BAND_KM * (np.arange(_BANDS) + 0.5)
_ZONES = len(_LAGS) + 1  # by the shortest lag at which a cell of ice has open water, if any
_PARTS = np.cumsum([_BANDS, len(_LAGS), 2 * _ZONES, 3, 2 * (_STEPS + 1)])


class EdgeSummary(SummaryStatistics):
    sees_gaps, decorrelate = False, False

    def __init__(self, prior: Prior, inside: Array, covariates: Mapping[str, Array] | None = None) -> None:
        super().__init__(prior, inside)
        usual, spread = (covariates[name] if covariates else 1.0 * inside for name in ("usual", "spread"))
        bands = np.minimum((usual - _FIRST_KM) / _BAND_KM, _BANDS - 1).astype(np.int8)
        self.read = inside & (usual >= _FIRST_KM)
        self.bands, self.row = np.pad(bands, _REACH).ravel(), inside.shape[1] + 2 * _REACH
        self.design = _design(self.read, bands, np.asarray(usual, np.float32), np.asarray(spread, np.float32))

    def given(self, covariates: Mapping[str, Array]) -> Self:
        return type(self)(self.prior, self.inside, covariates)

    def _padded(self, values: Array) -> Array:
        padded = np.full(len(self.bands), np.nan, np.float32)
        np.copyto(padded.reshape(-1, self.row)[_REACH:-_REACH, _REACH:-_REACH], values, where=self.read)
        return padded

    def _sums(self, padded: Array, cells: Array) -> Array:
        return _sums(padded, cells, self.bands, self.row)

    def moments(self, fields: Array) -> Array:
        return np.array([self._sums(own, np.flatnonzero(own >= _ICE)) for own in map(self._padded, fields)])

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        values, read = self._padded(field.values), self.read[field.missing]
        gaps = np.flatnonzero(np.pad(field.missing & self.read, _REACH))
        touched = np.zeros(len(values), bool)
        touched[gaps[:, None] + np.outer([0, *_LAGS, *-_LAGS], [1, self.row]).ravel()] = True
        rest = self._sums(values, np.flatnonzero(~touched & (values >= _ICE)))
        cells = np.union1d(gaps, np.flatnonzero(touched & (values >= _ICE)))

        def completed(draw: Array) -> Array:
            values[gaps] = draw[read]
            return self._sums(values, cells)

        return lambda draws: rest + np.mean([completed(draw) for draw in draws], axis=0)

    def features(self, pooled: Array) -> Array:
        icy, crossings, zones, levels, steps, _ = np.split(pooled, _PARTS)
        cells, *sums = self.design
        middle, wobble, doubt = _logistic(icy, cells)
        ice, length = icy.sum(), doubt @ cells / wobble + 0.002
        slope, spread, pairs = (np.array(sums) @ doubt + 1) / (doubt @ cells + 1)
        counts, totals = zones.reshape(2, -1)
        mean = (totals.sum() + 0.5) / (ice + 1)
        sizes = np.log([wobble, length, ice + 1, slope, spread])
        return np.concatenate(
            [
                [middle / 100, 3 * pairs, 3 * mean, 3 * counts[-1] / (ice + 1)],
                sizes,
                2 * np.log((crossings + 1) / length / _LAGS),
                8 * (totals + 3 * mean) / (counts + 3),
                4 * np.sqrt(levels / (ice + 1)),
                2 * np.log((steps[_STEPS + 1 :] + 0.05) / (steps[: _STEPS + 1] + 1) + 0.001),
            ]
        )


@njit(cache=True, nogil=True)
def _logistic(icy: Array, cells: Array) -> tuple[float, float, Array]:
    """The middle and the deviation in km of a curve through the bands' shares of ice, and its slope in each.

    A little made-up water and ice in the outer bands keep it finite in a sea that has no edge.
    """
    made_up, x = 0.15, _MIDDLES / 100
    icy, cells = icy + made_up * (1 + np.tanh(x / 2)) / 2, cells + made_up
    level, slope, doubt = 0.0, 0.0, np.zeros(_BANDS)
    for _ in range(25):
        share = (1 + np.tanh((level + slope * x) / 2)) / 2
        doubt, errors = share * (1 - share), icy - cells * share
        a, b, c = (
            (cells * doubt).sum() + 1e-9,
            (cells * doubt * x).sum(),
            (cells * doubt * x * x).sum() + 1e-9,
        )
        first, second = errors.sum(), (errors * x).sum()
        level += (c * first - b * second) / (a * c - b * b)
        slope += (a * second - b * first) / (a * c - b * b)
    if slope < 0.1:
        slope = 0.1
    return min(max(-100 * level / slope, -1500.0), 1500.0), 170 / slope, doubt


@njit(cache=True, nogil=True)
def _design(read: Array, bands: Array, usual: Array, spread: Array) -> Array:
    """By band: the cells, and their sums of the usual map's slope, the spread, and neighbours at sea."""
    found, (rows, columns) = np.zeros((4, _BANDS)), read.shape
    for y in range(rows):
        for x in range(columns):
            if read[y, x]:
                down = usual[min(y + 1, rows - 1), x] - usual[max(y - 1, 0), x]
                right = usual[y, min(x + 1, columns - 1)] - usual[y, max(x - 1, 0)]
                found[0, bands[y, x]] += 1
                found[1, bands[y, x]] += np.sqrt(down * down + right * right) / 50
                found[2, bands[y, x]] += spread[y, x]
                found[3, bands[y, x]] += y + 8 < rows and x + 8 < columns and read[y + 8, x + 8]
    return found


@njit(cache=True, nogil=True)
def _sums(values: Array, cells: Array, bands: Array, row: int) -> Array:
    """In the order of `_PARTS`. Steps are in the pack at each lag, and then at one cell near the edge."""
    found = np.zeros(_PARTS[-1])
    for cell in cells:
        value = values[cell]
        if value < _ICE:
            continue
        zone = _ZONES - 1
        for k in range(len(_LAGS) - 1, -1, -1):
            lag = _LAGS[k]
            water = (values[cell - lag] < _ICE) + (values[cell + lag] < _ICE)
            water += (values[cell - lag * row] < _ICE) + (values[cell + lag * row] < _ICE)
            found[_PARTS[0] + k] += water
            zone = k if water else zone
        found[bands[cell]] += 1
        found[_PARTS[1] + zone] += 1
        found[_PARTS[1] + _ZONES + zone] += value
        found[_PARTS[2]] += value < _LOOSE
        found[_PARTS[2] + 1] += value < _PACK
        found[_PARTS[2] + 2] += value > _FULL
        for k in range(_STEPS if zone > 2 else 1):
            at = _PARTS[3] + (k if zone > 2 else _STEPS)
            for other in (values[cell + _LAGS[k]], values[cell + _LAGS[k] * row]):
                if other >= _ICE:
                    found[at] += 1
                    found[at + _STEPS + 1] += abs(other - value)
    return found
