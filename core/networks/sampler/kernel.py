"""Draws cells one by one, sixteen draws at a time. `network` is its twin: change both together."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...gaussian.patterns import NEIGHBOURS
from ...grid.field import Array, Shape
from .lanes import LANES, if_less, load, magnitude, root, same, store
from .layout import NEAREST, PREDICTORS
from .surroundings import WIDE, find_nodes

FILTERS = 4  # blends of the predictors, each applied to the values and to soft thresholds of them
COMPONENTS = 4
OTHER_INPUTS = NEAREST + WIDE + 2  # the reader's, besides the filters' responses
# Where the parts of a cell's plan end: the blends, the wide means' shares, a gain, and each component's log
# weight, mean, slope on the prediction and log deviation. The reader's first biases follow, and
# then two coefficients for each regressor.
BLENDS = FILTERS * PREDICTORS
SHARES = BLENDS + WIDE
GAIN = SHARES + 1
MIXTURE = GAIN + 4 * COMPONENTS

Lanes = Any
_kernel = njit(cache=True, nogil=True, error_model="numpy")
_part = njit(cache=True, nogil=True, error_model="numpy", forceinline=True)


class ReaderWeights(NamedTuple):
    """The network that runs for each draw, and what turns its answer into a value that can occur."""

    layers: tuple[Array, ...]  # weights (out, in) and biases in turn; each `out` is a multiple of 4
    thresholds: Array  # (2, threshold): middles and slopes
    labels: int
    whole: bool
    scale: Array  # the standard scale's two limits, its centre and its unit


class Places(NamedTuple):
    """What the kernel needs of a `GapLayout`."""

    shape: Shape
    order: Array
    pattern: Array
    weights: Array
    slots: Array
    inverse_counts: Array


class DrawState(NamedTuple):
    """Each is (block of draws, ·, lane). `state` has a row for each slot's value and for its thresholds."""

    state: Array
    sums: Array
    uniform: Array
    normal: Array
    regressors: Array  # a row for each slot and regressor


@_part
def _soft_sign(x: Lanes) -> Lanes:
    return x / root(1 + x * x)


@_part
def _tame(x: Lanes) -> Lanes:
    """Close to x while it is small, and never past 4."""
    return 4 * _soft_sign(0.25 * x)


@_part
def _grow(x: Lanes) -> Lanes:
    """exp(8 asinh(x / 8)). It serves for exp, which processors lack."""
    size = 0.125 * magnitude(x)
    size += root(1 + size * size)
    size *= size
    size *= size
    size *= size
    return if_less(x, 0, 1 / size, size)


@_part
def _keep(state: Array, row: int, value: Lanes, thresholds: Array) -> None:
    store(state, row, value)
    for k in range(thresholds.shape[1]):
        store(state, row + 1 + k, _soft_sign((value - thresholds[0, k]) * thresholds[1, k]))


@_kernel
def keep_known(state: Array, first: int, values: Array, thresholds: Array) -> None:
    """Put `values` (block, cell, lane) into the slots from `first` on."""
    channels = 1 + thresholds.shape[1]
    for block in range(len(state)):
        for k in range(values.shape[1]):
            value = load(values, block * values.shape[1] + k)
            _keep(state, block * state.shape[1] + (first + k) * channels, value, thresholds)


@_part
def _blend(plan: Array, weights: Array, filters: Array) -> None:
    """The filters' weights (filter, 32), from the predictors', which are padded alike."""
    for half in range(2):
        a = b = c = d = same(0)
        for k in range(PREDICTORS):
            row = load(weights, 2 * k + half)
            a, b = a + plan[k] * row, b + plan[PREDICTORS + k] * row
            c, d = c + plan[2 * PREDICTORS + k] * row, d + plan[3 * PREDICTORS + k] * row
        for k, total in enumerate((a, b, c, d)):
            store(filters, 2 * k + half, total)


@_part
def _filter(filters: Array, state: Array, rows: Array, channels: int, inputs: Array) -> None:
    for channel in range(channels):
        a = b = c = d = same(0)
        for k in range(NEIGHBOURS):
            value = load(state, rows[k] + channel)
            a, b = a + filters[0, k] * value, b + filters[1, k] * value
            c, d = c + filters[2, k] * value, d + filters[3, k] * value
        for k, total in enumerate((a, b, c, d)):
            store(inputs, k * channels + channel, total)


@_part
def _compare(plan: Array, state: Array, rows: Array, channels: int, inputs: Array) -> Lanes:
    """Return the prediction, and make the reader's inputs departures from it."""
    near = FILTERS * channels
    wide, first, gain = near + NEAREST, load(inputs, 0), _grow(same(plan[SHARES]))
    prediction = first
    for k in range(WIDE):
        prediction += plan[BLENDS + k] * (load(inputs, wide + k) - first)
    store(inputs, 0, prediction)
    for k in range(1, FILTERS):
        store(inputs, k * channels, _tame((load(inputs, k * channels) - prediction) * gain))
    for k in range(WIDE):
        store(inputs, wide + k, load(inputs, wide + k) - prediction)
    spread = same(0)
    for k in range(NEAREST):
        apart = (load(state, rows[k]) - prediction) * gain
        store(inputs, near + k, _tame(apart))
        spread += magnitude(apart)
    store(inputs, wide + WIDE, _tame(spread * (1 / NEAREST)))
    for k in range(NEAREST, NEIGHBOURS):
        spread += magnitude(load(state, rows[k]) - prediction) * gain
    store(inputs, wide + WIDE + 1, _tame(spread * (1 / NEIGHBOURS)))
    return prediction


@_part
def _regress(coefficients: Array, filters: Array, maps: Array, first: int, cell: int, slots: Array) -> Lanes:
    """What the regressors add to the prediction: each at the cell, and less what its neighbours predict."""
    count, total = len(coefficients) // 2, same(0)
    for j in range(count):
        own, kriged = load(maps, first + cell * count + j), same(0)
        for k in range(NEIGHBOURS):
            kriged += filters[0, k] * load(maps, first + slots[k] * count + j)
        total += coefficients[j] * (own - kriged) + coefficients[count + j] * own
    return total


@_part
def _layer(weights: Array, biases: Array, inputs: Array, outputs: Array, floor: float) -> None:
    """Four outputs at a time, so that each input is fetched once for them all."""
    for j in range(0, len(weights), 4):
        a, b, c, d = same(biases[j]), same(biases[j + 1]), same(biases[j + 2]), same(biases[j + 3])
        for k in range(weights.shape[1]):
            value = load(inputs, k)
            a, b = a + weights[j, k] * value, b + weights[j + 1, k] * value
            c, d = c + weights[j + 2, k] * value, d + weights[j + 3, k] * value
        for k, total in enumerate((a, b, c, d)):
            store(outputs, j + k, if_less(total, floor, floor, total))


@_part
def _pick(plan: Array, outputs: Array, choices: int, uniform: Lanes) -> Lanes:
    """One of `choices`, by the log weights that `outputs` starts with. Those become running totals."""
    total, picked = same(0), same(0)
    for k in range(choices):
        total += _grow(plan[GAIN + k] + load(outputs, k))
        store(outputs, k, total)
    for k in range(1, choices):
        picked = if_less(load(outputs, k - 1), uniform * total, k, picked)
    return picked


@_part
def _place(plan: Array, outputs: Array, picked: Lanes, prediction: Lanes, normal: Lanes) -> Lanes:
    """A value from the picked component."""
    centre = spread = step = widened = same(0)
    for k in range(COMPONENTS):
        own = plan[GAIN + COMPONENTS + k] + prediction + plan[GAIN + 2 * COMPONENTS + k] * prediction
        centre = if_less(picked, k, centre, own)
        spread = if_less(picked, k, spread, plan[GAIN + 3 * COMPONENTS + k])
        step = if_less(picked, k, step, load(outputs, COMPONENTS + k))
        widened = if_less(picked, k, widened, load(outputs, 2 * COMPONENTS + k))
    return centre + _grow(spread) * (step + _grow(widened) * normal)


@_part
def _possible(value: Lanes, scale: Array, whole: bool, scratch: Array) -> Lanes:
    """The nearest value that can occur."""
    value = if_less(value, scale[0], scale[0], if_less(scale[1], value, scale[1], value))
    if not whole:
        return value
    store(scratch, 0, value * scale[3] + scale[2])
    for lane in range(LANES):
        scratch[0, lane] = np.log(np.rint(np.exp(scratch[0, lane])))
    return (load(scratch, 0) - scale[2]) / scale[3]


@_kernel
def draw_cells(first: int, plans: Array, places: Places, reader: ReaderWeights, draws: DrawState) -> None:
    """Draw the cells that `plans` are for, which come in the order from `first` on, into the state."""
    state, sums, uniform, normal, regressors = draws
    layers, thresholds, labels, whole, scale = reader
    channels = 1 + thresholds.shape[1]
    filters, rows = np.empty((FILTERS, 2 * LANES), np.float32), np.empty(NEIGHBOURS, np.int64)
    nodes, shares = np.empty((WIDE, 4), np.int64), np.empty((WIDE, 4), np.float32)
    inputs = np.empty((FILTERS * channels + OTHER_INPUTS, LANES), np.float32)
    hidden = np.empty((len(layers[0]), LANES), np.float32)
    deeper, outputs = np.empty_like(hidden), np.empty((len(layers[4]), LANES), np.float32)
    for cell in range(first, first + len(plans)):
        plan = plans[cell - first]
        coefficients = plan[MIXTURE + len(hidden) :]
        _blend(plan, places.weights[places.pattern[cell]], filters)
        find_nodes(places.order[cell], places.shape, nodes, shares)
        for block in range(len(state)):
            start, node, noise = block * state.shape[1], block * sums.shape[1], block * normal.shape[1] + cell
            for k in range(NEIGHBOURS):
                rows[k] = start + places.slots[cell, k] * channels
            _filter(filters, state, rows, channels, inputs)
            for k in range(WIDE):
                total = same(0)
                for corner in range(4):
                    total += shares[k, corner] * load(sums, node + nodes[k, corner])
                store(inputs, FILTERS * channels + NEAREST + k, total * places.inverse_counts[cell, k])
            prediction = _compare(plan, state, rows, channels, inputs)
            own = block * regressors.shape[1]
            prediction += _regress(coefficients, filters, regressors, own, cell, places.slots[cell])
            store(inputs, 0, prediction)
            _layer(layers[0], plan[MIXTURE:], inputs, hidden, 0.0)
            _layer(layers[2], layers[3][0], hidden, deeper, 0.0)
            _layer(layers[4], layers[5][0], deeper, outputs, -np.inf)
            picked = _pick(plan, outputs, labels if labels else COMPONENTS, load(uniform, noise))
            if labels:
                value = (picked - scale[2]) / scale[3]
            else:
                value = _possible(
                    _place(plan, outputs, picked, prediction, load(normal, noise)), scale, whole, outputs
                )
            _keep(state, start + cell * channels, value, thresholds)
            for k in range(WIDE):
                for corner in range(4):
                    place = node + nodes[k, corner]
                    store(sums, place, load(sums, place) + shares[k, corner] * value)
