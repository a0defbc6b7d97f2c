"""The sampler of ice against the general filler, on cells of other sizes than the 25 km that it learned from.

No real file with such cells was at hand, so real days are resampled. Products on 10 km cells are smooth at
that scale too, since the radiometer's footprint is wider. Those of 3 or 6 km, from other channels, are not.
"""

import numpy as np
import xarray as xr
from scipy import ndimage

import polynya
from polynya.core.filling.scores import coverage
from polynya.core.grid.field import Array, bounds
from polynya.core.grid.smoothing import local_mean
from polynya.core.io.nsidc.products import ICE_ATTRIBUTES

from .ice_filling import KINDS, SEED, Case, cases, trial
from .measure import markdown

SIZES = 10, 50  # km
_CASES, _SIDE = 6, 56  # for each size and guide; 25 km cells along a side of the crop


def _resampled(values: Array, km: float) -> Array:
    zoom = (1,) * (values.ndim - 2) + (25 / km,) * 2
    whole = np.where(np.isnan(values), local_mean(values, 0), values)
    # Halving linearly takes the mean of four cells.
    changed = ndimage.zoom(whole, zoom, order=1, grid_mode=True, mode="nearest")
    return np.where(_nearest(np.isnan(values), km), np.nan, changed.clip(0, 1).round(3))


def _nearest(cells: Array, km: float) -> Array:
    return ndimage.zoom(
        cells, (1,) * (cells.ndim - 2) + (25 / km,) * 2, order=0, grid_mode=True, mode="nearest"
    )


def _scores(case: Case, km: float) -> list[tuple[float, float]]:
    """The mean squared error and the coverage of the sampler, and then of the general filler."""
    test = trial(case)
    middle = np.zeros_like(test.cells)
    middle[*np.median(np.argwhere(test.cells), axis=0).astype(int)] = True
    window = bounds(middle, _SIDE // 2 if km < 25 else 2 * _SIDE)
    frames = test.given.to_numpy().reshape(-1, *test.cells.shape).copy()
    frames[test.first] = test.truth[0]
    frames, sea = _resampled(frames[:, *window], km), _nearest(test.given["inside"].to_numpy()[window], km)
    truth = frames[test.first].copy()
    hidden = _nearest(test.cells[window], km) & ~np.isnan(truth)
    frames[test.first, hidden] = np.nan
    # Without coordinates no cell size is known, and the sampler is used.
    data, found = xr.DataArray(frames, {"inside": (("y", "x"), sea)}, ("time", "y", "x")), []
    for attrs in (ICE_ATTRIBUTES, {}):
        result = polynya.fill(data.assign_attrs(attrs), seed=SEED, keep=0, bounds=(0, 1), executor=1)
        mean, *ends = (result[name].to_numpy()[test.first, hidden] for name in ("filled", "lower", "upper"))
        found.append((np.mean((mean - truth[hidden]) ** 2), coverage(ends[0], ends[1], truth[hidden])))
    return found


def table() -> str:
    rows = []
    for km in SIZES:
        for kind in ("days", "alone"):
            own = [case for case in cases() if case.kind == kind]
            chosen = [own[at] for at in np.linspace(0, len(own) - 1, _CASES).astype(int)]
            (error, held), (general, its_held) = np.mean([_scores(case, km) for case in chosen], axis=0)
            rows.append(
                [
                    KINDS[kind][0],
                    f"{km} km",
                    f"{(error / general) ** 0.5:.2f}",
                    f"{held:.0%}",
                    f"{its_held:.0%}",
                ]
            )
    head = [f"Resampled days, {_CASES} cases a row", "Cells", "The sampler's RMSE over the general filler's"]
    return markdown([*head, "Cells in its 95% interval", "In the general filler's"], rows)
