"""Statistics in which data may differ from a model's simulations, and the words for each difference.

An estimator matches the level, the spread and the variogram, so most of these look elsewhere.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.field import Array, Field

# A difference of an early kind brings about later ones, so a verdict names it first.
ROUNDING, PILE, PATTERN, SHAPE, SCALE = range(5)


class Discrepancy(NamedTuple):
    """`lower` and `higher` continue "The data ...". `grain` is a difference too small to matter."""

    name: str
    lower: str
    higher: str
    kind: int = PATTERN
    grain: float = 0.015
    log: bool = False  # whether it is judged as a ratio


Measured = Iterator[tuple[Discrepancy, Array]]

_LEFT_SKEW, _RIGHT_SKEW = "are more skewed towards low values", "are more skewed towards high values"
_TAILS = "have lighter tails", "have heavier tails"
_UNEVEN = "vary more in one part of the grid than in another"
_STRETCHED = "are stretched in another direction, or by more"
_TREND = "have another trend across the grid"
_MOTION = "move otherwise from one layer to the next"


def _mean(values: Array) -> Array:
    """Over all that is not NaN in each grid."""
    values = values.reshape(len(values), -1)
    known = values == values
    return np.where(known, values, 0).sum(axis=1) / np.count_nonzero(known, axis=1)


def _standard(values: Array) -> Array:
    each = (-1, *[1] * (values.ndim - 1))
    centred = values - _mean(values).astype(values.dtype).reshape(each)
    return (centred / np.sqrt(_mean(centred**2)).reshape(each)).astype(np.float32)


def _correlation(standard: Array, other: Array) -> Array:
    return _mean(standard * _standard(other + 0 * standard))


def _moved(grids: Array, down: int, across: int) -> Array:
    """Each cell's neighbour that far away, or NaN."""
    rows, columns = grids.shape[-2:]
    moved = np.full_like(grids, np.nan)
    if down < rows and abs(across) < columns:
        left, right = max(-across, 0), max(across, 0)
        moved[..., : rows - down, left : columns - right] = grids[..., down:, right : columns - left]
    return moved


def _steps(grids: Array, lag: int) -> Array:
    """(grid, down or across, y, x)"""
    return np.stack([_moved(grids, lag, 0), _moved(grids, 0, lag)], 1) - grids[:, None]


def _of_ties(grids: Array) -> Measured:
    ordered = np.sort(grids.reshape(len(grids), -1))
    places = np.arange(ordered.shape[1])
    starts = np.where(ordered != np.roll(ordered, 1, axis=1), places, 0)
    earlier = places - np.maximum.accumulate(starts, axis=1)  # cells before this one with the same value
    cells, most = np.count_nonzero(ordered == ordered, axis=1), earlier.max(axis=1) + 1
    pile = "have fewer cells at any one value", "have more cells at exactly one value"
    yield Discrepancy("share of the commonest value", *pile, PILE, 0.01), most / cells
    ties = (2 * earlier.sum(axis=1) - most * (most - 1)) / np.maximum((cells - most) ** 2 - cells + most, 1)
    rounded = "take more different values", "take fewer different values, as if rounded"
    yield Discrepancy("ties among the other values", *rounded, ROUNDING, 0.01), ties


def _of_texture(values: Array, deviation: Array) -> Measured:
    steps = _steps(values, 1)
    sizes = np.abs(steps)
    near, middle, far = _mean(sizes), *(_mean(np.abs(_steps(values, lag))) for lag in (4, 12))
    rough = "are smoother from cell to cell", "are rougher from cell to cell"
    yield Discrepancy("step between neighbours", *rough, SCALE, log=True), near * deviation
    for name, ratio in (("4 cells over 1", middle / near), ("12 cells over 4", far / middle)):
        reach = "are alike over shorter distances", "are alike over longer distances"
        yield Discrepancy(f"step at {name}", *reach, SCALE, 0.01, True), ratio
    yield Discrepancy("tails of the steps", *_TAILS, SHAPE, 0.01, True), np.sqrt(_mean(steps**2)) / near
    bends = np.stack([_moved(steps[:, 0], 1, 0), _moved(steps[:, 1], 0, 1)], 1) - steps
    sharp = "have sharper pits than peaks", "have sharper peaks than pits"
    yield Discrepancy("peaks against pits", *sharp, SHAPE), -_mean(bends * np.abs(bends)) / _mean(bends**2)
    for name, pair in (
        ("down over across", ((2, 0), (0, 2))),
        ("one diagonal over the other", ((2, 2), (2, -2))),
    ):
        first, second = (_mean(np.abs(_moved(values, *lag) - values)) for lag in pair)
        yield Discrepancy(f"step {name}", _STRETCHED, _STRETCHED, log=True), first / second
    roughness = _standard(np.sqrt(sizes))
    level = values[:, None] + steps / 2
    yield Discrepancy("roughness by level", _LEFT_SKEW, _RIGHT_SKEW), _correlation(roughness, level)
    for name, place in _places(values.shape[-2:]).items():
        yield Discrepancy(f"roughness {name}", _UNEVEN, _UNEVEN), _correlation(roughness, place)
    patches = "are more evenly rough", "are rough in patches"
    alike = _mean(roughness * np.stack([_moved(roughness[:, 0], 0, 3), _moved(roughness[:, 1], 0, 3)], 1))
    yield Discrepancy("roughness 3 cells apart", *patches, SHAPE), alike


def _places(shape: tuple[int, ...]) -> dict[str, Array]:
    down, across = np.meshgrid(*(np.linspace(-1, 1, side, dtype=np.float32) for side in shape), indexing="ij")
    return (
        {"by row": down, "by column": across, "outwards": down**2 + across**2}
        if shape[0] > 1
        else {"by time": across}
    )


def _of_places(values: Array, field: Field) -> Measured:
    for name, place in _places(field.shape).items():
        yield Discrepancy(f"level {name}", _TREND, _TREND, SHAPE), _correlation(values, place)
    gaps = (np.isnan(values) & field.inside).astype(np.float32)
    beside = [f"are {way} beside the gaps, which may depend on the values" for way in ("lower", "higher")]
    near = ndimage.uniform_filter(gaps, 5, axes=(-2, -1))
    yield Discrepancy("level beside the gaps", beside[0], beside[1]), _correlation(values, near)
    for name, known in field.covariates.items():
        grids = _standard(np.resize(np.asarray(known, float), values.shape))
        words = f"depend on {name} in another way"
        yield Discrepancy(f"level by {name}", words, words), _correlation(values, grids)
        yield Discrepancy(f"level by {name} squared", words, words), _correlation(values, grids**2)


def _between_grids(values: Array, deviation: Array) -> Measured:
    """Both are (data set, grid, ...)."""
    steps = _steps(values.reshape(-1, *values.shape[2:]), 1).reshape(*values.shape[:2], 2, *values.shape[2:])
    alike = "have layers that are less alike", "have layers that are more alike"
    for name, own in (("level", values), ("steps", steps)):
        yield (
            Discrepancy(f"{name} by the last layer's", *alike),
            _correlation(_standard(own[:, 1:]), own[:, :-1]),
        )
    change = _standard(values[:, 1:] - values[:, :-1])
    for axis, name in enumerate(("down", "across")):
        slope = steps[:, 1:, axis] + steps[:, :-1, axis]
        yield Discrepancy(f"motion {name}", _MOTION, _MOTION), -_correlation(change, slope)
    unequal = "have layers of more equal spread", "have layers of less equal spread"
    logs = np.log(np.where(deviation > 0, deviation, np.nan))
    spread = np.sqrt(_mean((logs - _mean(logs)[:, None]) ** 2))
    yield Discrepancy("differences in spread between layers", *unequal, SCALE), spread


def measure(sets: Array, field: Field, layered: bool) -> dict[Discrepancy, Array]:
    """Each statistic of data sets (set, ..., y, x) that are like `field`. It is NaN where it does not exist.

    It is a mean over the layers or replicates. Layers may have units of their own, so their levels are apart.
    """
    grids = sets.reshape(-1, *field.shape)
    with np.errstate(all="ignore"):
        level, values = _mean(grids), _standard(grids)
        deviation = np.sqrt(_mean((grids - level[:, None, None]) ** 2))
        squares = values**2
        of_grids = [
            (Discrepancy("skewness", _LEFT_SKEW, _RIGHT_SKEW, SHAPE, 0.03), _mean(squares * values)),
            (Discrepancy("kurtosis", *_TAILS, SHAPE, 0.02, True), _mean(squares**2)),
            *_of_ties(grids),
            *_of_texture(values, deviation),
            *_of_places(values, field),
        ]
        found: dict[Discrepancy, Array] = {}
        level, deviation = level.reshape(len(sets), -1), deviation.reshape(len(sets), -1)
        layers = field.values.reshape(level.shape[1] if layered else 1, -1)
        for k, unit in enumerate(np.nan_to_num(np.sqrt(_mean((layers - _mean(layers)[:, None]) ** 2)))):
            some, where = ([k], f" in layer {k + 1}") if len(layers) > 1 else (slice(None), "")
            mean = Discrepancy(f"mean{where}", f"are lower{where}", f"are higher{where}", SCALE, 0.015 * unit)
            spread = Discrepancy(
                f"deviation{where}", f"vary less{where}", f"vary more{where}", SCALE, log=True
            )
            found |= {mean: _mean(level[:, some]), spread: _mean(deviation[:, some])}
        for statistic, each in of_grids:
            found[statistic] = _mean(np.where(np.isfinite(each), each, np.nan).reshape(len(sets), -1))
        if level.shape[1] > 1:
            found |= _between_grids(values.reshape(len(sets), -1, *field.shape), deviation)
        if field.lost is not None:
            lost = Discrepancy("share of cells missing", "have fewer gaps", "have more gaps")
            found[lost] = np.isnan(sets[..., field.inside]).reshape(len(sets), -1).mean(axis=1)
    return found
