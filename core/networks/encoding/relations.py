"""Statistics that tie a layer to known maps and to other layers.

Learned summaries are the same wherever a pattern lies, so they see no slope on a map and no motion. Here
fields are (completion, layer, y, x) on a standard scale, and all completions have the same NaN gaps.
"""

import numpy as np
from numba import njit

from ...grid.field import Array

REACH = 4  # cells that a pattern may move from one layer to the next
APART = 7  # layers further apart than this are not compared
_GROUPS = 8  # more layers than this are averaged in runs, so that the network stays the same size
_TINY = 1e-12


def relations(fields: Array, maps: Array, amounts: Array | None, layered: bool) -> Array:
    """`maps` are (layer, map, y, x). `amounts` (layer, y, x) are raw values, if they are like counts."""
    rows = [
        _layer(np.ascontiguousarray(fields[:, k]), maps[k], None if amounts is None else amounts[k])
        for k in range(len(maps))
    ]
    found = [_grouped(np.array(rows), _GROUPS if layered else 1)]
    return np.concatenate(found + (_between(fields) if layered and len(maps) > 1 else []))


def _grouped(rows: Array, groups: int) -> Array:
    return np.ravel(rows if len(rows) <= groups else [run.mean(0) for run in np.array_split(rows, groups)])


def _layer(fields: Array, maps: Array, amounts: Array | None) -> Array:
    if not len(maps):
        return _moments(fields)
    mean = fields.mean(axis=0)
    seen = ~np.isnan(mean)
    cells = max(seen.sum(), 1)
    centres = maps[:, seen].sum(axis=1) / cells
    design = maps[:, seen] - centres[:, None]
    slopes, products = _regression(design, mean[seen])
    residuals = fields - np.tensordot(slopes, maps, 1)
    left = residuals[:, seen] - residuals[:, seen].sum() / cells / len(fields)
    sizes = np.abs(left).mean(axis=0)
    slopes_on = [
        slopes,
        products,
        _regression(design, sizes * cells / (sizes.sum() + _TINY))[0],
        _regression(design**2 - np.square(design).sum(1, keepdims=True) / cells, left.mean(axis=0))[0],
    ]
    for lag in (1, 3):  # steps are what a smooth residual disturbs least
        steps = _steps(mean, lag)
        slopes_on += _regression(_steps(maps, lag)[:, ~np.isnan(steps)], steps[~np.isnan(steps)])
    if amounts is not None:
        slopes_on.append(_log_linear(design, amounts[seen], centres))
    described = [_moments(own) for own in (fields, residuals, *maps[:, None])]
    return np.concatenate([*described, centres, 4 * np.arcsinh(np.concatenate(slopes_on) / 2)])


def _steps(values: Array, lag: int) -> Array:
    pairs = values[..., lag:, :] - values[..., :-lag, :], values[..., lag:] - values[..., :-lag]
    return np.concatenate([steps.reshape(*values.shape[:-2], -1) for steps in pairs], -1)


def _solved(gram: Array, products: Array) -> Array:
    return np.linalg.solve(gram + np.diag(1e-3 * gram.diagonal() + 1e-6), products)


def _regression(design: Array, target: Array) -> list[Array]:
    """Least squares on the rows of `design`: the joint slopes, and each row's product with the target."""
    cells = max(len(target), 1)
    gram, products = design @ design.T / cells, design @ target / cells
    return [_solved(gram, products), products / np.sqrt(gram.diagonal() + 1e-6)]


def _log_linear(design: Array, amounts: Array, centres: Array) -> Array:
    """A Poisson regression's slopes and intercept. For counts it is sharper than least squares on logs."""
    shares, slopes = (amounts + 1e-9) / (amounts + 1e-9).sum(), np.zeros(len(design))
    for _ in range(5):
        weights = np.exp(np.clip(slopes @ design, -30, 30))
        total = weights.sum()
        centred = design - design @ weights[:, None] / (total + _TINY)
        slopes += _solved(centred * weights @ centred.T / (total + _TINY), centred @ shares).clip(-1, 1)
    total = np.exp(np.clip(slopes @ design, -30, 30)).sum()
    return np.append(slopes, (np.log((amounts.sum() + 0.5) / (total + _TINY)) - slopes @ centres) / 4)


@njit(cache=True, nogil=True)
def _moments(fields: Array) -> Array:
    """Level, spread, skew, tails, extremes, the share seen, and roughness at three lags."""
    count, rows, columns = fields.shape
    cells, mean = 0, 0.0
    for value in fields.ravel():
        if not np.isnan(value):
            cells, mean = cells + 1, mean + value
    if not cells:
        return np.zeros(10)
    mean /= cells
    second = third = fourth = lowest = highest = 0.0
    squares, pairs = np.zeros(3), np.zeros(3)
    for field in fields:
        low, high = np.inf, -np.inf
        for value in field.ravel():
            if not np.isnan(value):
                square = (value - mean) ** 2
                second, third, fourth = second + square, third + square * (value - mean), fourth + square**2
                low, high = min(low, value), max(high, value)
        lowest, highest = lowest + low / count, highest + high / count
        for k in range(3):
            lag, total, found = 2**k, 0.0, 0
            for dy, dx in ((lag, 0), (0, lag)):
                for y in range(dy, rows):
                    for x in range(dx, columns):
                        step = field[y, x] - field[y - dy, x - dx]
                        if not np.isnan(step):
                            total, found = total + step * step, found + 1
            squares[k] += total
            pairs[k] += found
    variance = second / cells + _TINY
    rough = np.log((squares + 1e-3 * variance) / (pairs + 5e-4) / variance) / 2
    shape = np.arcsinh(third / cells / variance**1.5), np.log(1 + fourth / cells / variance**2)
    ends = np.arcsinh(lowest), np.arcsinh(highest)
    level = 4 * np.arcsinh(mean / 2)
    return np.array(
        [level, np.log(variance) / 2, *shape, *ends, cells / fields.size, rough[0], rough[1], rough[2]]
    )


def _between(fields: Array) -> list[Array]:
    """Correlations of layers in one place, and how well each layer matches the next when it is moved."""
    values = fields.astype(np.float32)
    kinds = [[values], [np.diff(values, axis=axis) for axis in (-2, -1) if values.shape[axis] > 1]]
    found = []
    for kind in kinds:
        parts = [_standardised(part) for part in kind]
        for apart in range(1, min(fields.shape[1] - 1, APART) + 1):
            products = [
                np.einsum(
                    "mlc,mlc->l", *(a.reshape(*a.shape[:2], -1) for a in (own[:, apart:], own[:, :-apart]))
                )
                / (len(own) * (seen[apart:] * seen[:-apart]).sum((1, 2)) + 1)
                for own, seen in parts
            ]
            found.append(_grouped(np.arctanh(np.mean(products, axis=0).clip(-0.999, 0.999)), _GROUPS))
        squares, pairs = np.sum(
            [_mismatches(_padded(own), _padded(seen), own.shape[-1]) for own, seen in parts], 0
        )
        found += _best_match(np.log((squares + 2) / (pairs + 1) + 1e-4))
    return found


def _standardised(values: Array) -> tuple[Array, Array]:
    """Each layer with mean 0 and variance 1, and 0 in its gaps; and 1 where it has values."""
    seen = (~np.isnan(values[0])).astype(np.float32)
    cells = len(values) * seen.sum((1, 2), keepdims=True) + 1e-9
    values = np.where(seen, values, np.float32(0))
    values -= seen * (values.sum((0, 2, 3))[:, None, None] / cells)
    values /= np.sqrt(np.einsum("mlyx,mlyx->l", values, values)[:, None, None] / cells + _TINY)
    return values, seen


def _padded(values: Array) -> Array:
    """Each grid as one line, with room for every shift."""
    rows, columns = values.shape[-2:]
    padded = np.zeros((*values.shape[:-2], rows + 2 * REACH + 2, columns + REACH), np.float32)
    padded[..., REACH + 1 : REACH + 1 + rows, :columns] = values
    return padded.reshape(*values.shape[:-2], -1)


@njit(cache=True, nogil=True, fastmath=True)
def _mismatches(values: Array, seen: Array, columns: int) -> Array:
    """(2, dy, dx): squared differences between a layer and the one before it moved so, and their number."""
    found, width = np.zeros((2, 2 * REACH + 1, 2 * REACH + 1)), columns + REACH
    first, cells = (REACH + 1) * width, seen.shape[1] - 2 * (REACH + 1) * width
    for layer in range(1, len(seen)):
        for dy in range(2 * REACH + 1):
            for dx in range(2 * REACH + 1):
                start = first - (dy - REACH) * width - (dx - REACH)
                both = seen[layer, first : first + cells] * seen[layer - 1, start : start + cells]
                found[1, dy, dx] += both.sum()
                for draw in range(len(values)):
                    now, before, total = (
                        values[draw, layer, first:],
                        values[draw, layer - 1, start:],
                        np.float32(0),
                    )
                    for cell in range(cells):
                        step = now[cell] - before[cell]
                        total += both[cell] * step * step
                    found[0, dy, dx] += total / len(values)
    return found


def _best_match(mismatch: Array) -> list[Array]:
    """The shift that matches best, to a fraction of a cell, with the mismatches about it and about none."""
    y, x = np.add(np.unravel_index(mismatch[1:-1, 1:-1].argmin(), (2 * REACH - 1,) * 2), 1)
    around = mismatch[y - 1 : y + 2, x - 1 : x + 2]
    fractions = [
        np.clip((low - high) / (2 * abs(low + high - 2 * middle) + 1e-6), -1, 1)
        for low, middle, high in np.exp([around[:, 1], around[1]])
    ]
    places = np.indices(mismatch.shape).reshape(2, -1) - REACH
    weights = np.exp(np.outer((-8, -40), (mismatch - mismatch.min()).ravel()))
    centres = weights @ places.T / weights.sum(axis=1, keepdims=True)
    still = mismatch[REACH - 1 : REACH + 2, REACH - 1 : REACH + 2]
    return [
        np.add([y - REACH, x - REACH], fractions),
        np.abs(fractions),
        centres.ravel(),
        around.ravel(),
        still.ravel(),
    ]
