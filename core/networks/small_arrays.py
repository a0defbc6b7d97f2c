"""What `small.Convolutional` computes, without torch: a fit starts sooner, and runs several times faster."""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from ..base.store import Arrays
from ..grid.field import Array
from .arrays import silu

_POINT, _STEP, _BEND = (0, 1, 0), (0, -1, 1), (0.5, -1, 0.5)
STENCILS = (  # each filter starts as the product of one down the rows and one across them
    *((_POINT, _STEP), (_STEP, _POINT), (_POINT, _BEND), (_BEND, _POINT)),
    *((_STEP, _STEP), (_BEND, _BEND), (_POINT, _POINT), ((0.3, 0.4, 0.3), (0.3, 0.4, 0.3))),
)
BINS, BLENDS, TABLE, REACH = 28, 12, 96, 2.6


class LearnedSummary:
    """Maps fields (batch, set, y, x), with NaN in their gaps, to summaries (batch, ·)."""

    def __init__(self, weights: Arrays) -> None:
        self.weights = {name.removeprefix("summary."): array for name, array in weights.items()}
        down, across = np.array(STENCILS, np.float32).transpose(1, 0, 2)
        changes, muting = self.weights["energies.changes"][:, :, 0], self.weights.get("energies.muting")
        self.filters = (down[:, :, None] * across[:, None] + 0.2 * changes).reshape(len(changes), -1, 9)
        self.leaning = None if muting is None else 8 * np.square(self.filters) * np.exp(muting[..., 0, 0])
        self.replicated = "levels.moves" not in self.weights
        if not self.replicated:
            table, even, homes = (np.linspace(-REACH, REACH, count) for count in (TABLE, BINS, BLENDS))
            moves = self.weights["levels.moves"]
            distance = ((table[:, None] - even) / (even[1] - even[0]) - moves[0]) * np.exp(moves[1])
            self.bins = np.pad(np.exp(-np.minimum(1.5 * distance**2, 20)), ((0, 1), (0, 0)))
            shares = np.exp(self.weights["levels.mixing"] - np.minimum(12 * (even[:, None] - homes) ** 2, 20))
            self.blends = self.bins @ (shares / shares.sum(1, keepdims=True))

    def __call__(self, sets: Array) -> Array:
        with np.errstate(all="ignore"):  # the caller refuses outputs that are not finite
            return np.array([self._summarise(fields) for fields in sets])

    def _summarise(self, fields: Array) -> Array:
        mean, deviation = self.weights["standard"]
        values = np.subtract(fields, mean, dtype=np.float32, order="C")
        values /= deviation
        gaps = np.isnan(values)
        if self.leaning is None:
            energies = self._energies(values)
        else:
            values[gaps] = 0
            energies = self._muted_energies(values, (~gaps).astype(np.float32), self.leaning)
        level = values.mean((1, 2))[:, None]
        rest = self._each(energies, level) if self.replicated else self._levels(values, gaps)
        return np.concatenate([np.log(energies.mean(0) + 1e-9), np.arcsinh(4 * level.mean(0)), rest])

    def _energies(self, values: Array) -> Array:
        found = []
        for filters in self.filters:
            values = _widened(values)
            found.append(_mean_squares(values, filters))
            values = _halved(values)
        return np.hstack(found)

    def _muted_energies(self, values: Array, seen: Array, leaning: Array) -> Array:
        found = []
        for filters, lean in zip(self.filters, leaning, strict=True):
            values, seen = _widened(values), _widened(seen)
            opened = np.maximum(1 - lean @ _patches((seen == 0).astype(np.float32)), 0)
            response = filters @ _patches(values / np.maximum(seen, 1e-3))
            found += [(np.square(response) * opened).mean(2), opened.mean(2) + 1e-3]
            values, seen = _halved(values), _halved(seen)
        return np.hstack(found)

    def _each(self, energies: Array, level: Array) -> Array:
        logs, weights = np.log(energies + 1e-9), self.weights
        inputs = np.hstack([logs / 4 + 1, np.arcsinh(level)])
        hidden = silu(inputs @ weights["each.0.weight"].T + weights["each.0.bias"]).mean(0)
        return np.concatenate([logs.mean(0), hidden @ weights["each.2.weight"].T + weights["each.2.bias"]])

    def _levels(self, values: Array, gaps: Array) -> Array:
        entry = ((values + np.float32(REACH)) * np.float32(TABLE / 2 / REACH)).clip(0, TABLE - 1)
        entry[gaps] = TABLE
        counts = _pair_counts(entry.astype(np.uint8)) / (4 * values.size)
        counts += counts.T
        pairs = (self.blends.T @ counts @ self.blends)[np.triu_indices(BLENDS)]
        means = counts.sum(0) @ self.bins + 1e-4
        return np.concatenate([np.log(means) / 2, np.log(pairs + 1e-4) / 2, 8 * np.sqrt(means)])


def _widened(values: Array) -> Array:
    """Large enough for a filter."""
    return values if min(values.shape[1:]) >= 3 else np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge")


def _halved(values: Array) -> Array:
    """Means of 2 × 2 cells. An odd row or column left over is averaged alone."""
    rows, columns = values.shape[1:]
    if rows % 2 or columns % 2:
        values = np.pad(values, ((0, 0), (0, rows % 2), (0, columns % 2)), "edge")
    return _quarter_sums(values)


def _patches(values: Array) -> Array:
    """(field, 9, place)"""
    windows = sliding_window_view(values, (3, 3), (1, 2))
    return windows.transpose(0, 3, 4, 1, 2).reshape(len(values), 9, -1)


@njit(cache=True, nogil=True, fastmath=True)
def _quarter_sums(values: Array) -> Array:
    means = np.empty((len(values), values.shape[1] // 2, values.shape[2] // 2), np.float32)
    for k in range(len(values)):
        for y in range(means.shape[1]):
            for x in range(means.shape[2]):
                upper = values[k, 2 * y, 2 * x] + values[k, 2 * y, 2 * x + 1]
                lower = values[k, 2 * y + 1, 2 * x] + values[k, 2 * y + 1, 2 * x + 1]
                means[k, y, x] = (upper + lower) * np.float32(0.25)
    return means


@njit(cache=True, nogil=True, fastmath=True)
def _mean_squares(values: Array, filters: Array) -> Array:
    """(field, filter). Each field is read as one line, which suits SIMD; places that wrap get no weight."""
    count, rows, columns = values.shape
    lines, found = values.reshape(count, -1), np.empty((count, len(filters)), np.float32)
    places, weights = (rows - 2) * columns - 2, np.zeros((rows, columns), np.float32)
    weights[:, :-2] = 1 / ((rows - 2) * (columns - 2))
    weight = weights.ravel()
    for k in range(count):
        top, middle, low = lines[k], lines[k, columns:], lines[k, 2 * columns :]
        for j in range(len(filters)):
            a, b, c, d, e, f, g, h, i = filters[j]
            total = np.float32(0)
            for x in range(places):
                response = a * top[x] + b * top[x + 1] + c * top[x + 2]
                response += d * middle[x] + e * middle[x + 1] + f * middle[x + 2]
                response += g * low[x] + h * low[x + 1] + i * low[x + 2]
                total += weight[x] * response * response
            found[k, j] = total
    return found


@njit(cache=True, nogil=True)
def _pair_counts(entry: Array) -> Array:
    """How often two entries of the table are neighbours, over all fields. Gaps have the last entry."""
    counts = np.zeros((TABLE + 1, TABLE + 1), np.int64)
    for field in entry:
        for y in range(field.shape[0]):
            for x in range(field.shape[1]):
                if y:
                    counts[field[y, x], field[y - 1, x]] += 1
                if x:
                    counts[field[y, x], field[y, x - 1]] += 1
    return counts
