"""A made-up ice cap with made-up coasts, which stands in for a day whose file is absent."""

import datetime
from functools import cache

import numpy as np
import xarray as xr
from scipy import ndimage

from ..base.seeds import stream
from ..filling.baselines import harmonic_fill
from ..grid.field import Array, Field
from ..grid.geometry import polar_grid
from ..io.nsidc.products import OBSERVED, POLE_HOLE, QUANTITY, SPATIAL, TEMPORAL

SIMULATED = "Simulated ice cap (not real data)"


def _noise(shape: tuple[int, ...], rng: np.random.Generator, *widths: float) -> Array:
    """Smooth noise of unit variance. The wider features are the stronger."""
    white = rng.standard_normal(shape)
    total = sum(
        ndimage.gaussian_filter(white, width, mode="wrap", truncate=3) * width**1.7 for width in widths
    )
    return total / np.std(total)


@cache
def _world(hemisphere: str) -> tuple[Array, Array, Array]:
    """Each cell's place east and north of the pole, in cells, and whether it is sea."""
    grid = polar_grid(hemisphere)
    x, y = np.meshgrid(grid["x"] / 25_000, grid["y"] / 25_000)
    rng = stream(0, f"coasts of the {hemisphere}")
    relief, reach = _noise(x.shape, rng, 1.5, 4, 9), np.hypot(x, y)
    if hemisphere == "south":
        return x, y, reach > 62 + 7 * relief
    islands = np.hypot(x + 62, y + 68) < 24 + 22 * _noise(x.shape, rng, 1.5, 3.5)
    return x, y, (reach < 98 + 13 * relief + np.clip(x - y, 0, None) / 2) & ~(islands & (reach > 45))


def simulated_day(date: datetime.date, hemisphere: str = "north") -> xr.DataArray:
    """In the form that `polynya.read` gives. The cap follows the seasons, and shrinks over the years.

    It is drawn from smooth noise and not from the sea-ice models, so that they fit it as imperfectly as
    they fit real ice.
    """
    grid, (x, y, sea) = polar_grid(hemisphere), _world(hemisphere)
    rng, north = stream(date.toordinal(), f"ice cap of the {hemisphere}"), hemisphere == "north"
    winter = (1 + np.cos(2 * np.pi * (date.timetuple().tm_yday - (70 if north else 255)) / 365)) / 2
    radius = (62 if north else 88) + 36 * winter - 0.25 * (date.year - 1979)
    depth = radius - np.hypot(x + 10 * north, y + 16 * north) + 5 * _noise(x.shape, rng, 2, 7)
    ice = np.tanh(depth / 7) * (0.99 + 0.035 * _noise(x.shape, rng, 1, 4)) + 0.03 * _noise(x.shape, rng, 0.6)
    truth = np.where(sea, np.where(ice < 0.1, 0, np.minimum(ice, 1)).round(2), np.nan)

    gap = np.full(x.shape, OBSERVED, np.int8)
    heading = rng.uniform(0, 2 * np.pi)
    along, across = x * np.cos(heading) + y * np.sin(heading), y * np.cos(heading) - x * np.sin(heading)
    gap[(np.abs(across - 20) < 4 - np.abs(along - radius) / 10)] = TEMPORAL
    gap[(rng.random(x.shape) < 0.002) & (truth > 0)] = SPATIAL
    gap[np.hypot(x, y) < (14 if date.year < 1988 else 9 if date.year < 2008 else 3.2)] = POLE_HOLE
    gap[~sea] = OBSERVED
    field = Field(truth, sea).hide(gap != OBSERVED)
    published = field.complete(harmonic_fill(field).round(2)[None])[0]

    layers = {"inside": sea, "gap": gap, "published": published}
    about = {
        "units": "1",
        "long_name": "Simulated sea-ice concentration",
        "quantity": QUANTITY,
        "source": SIMULATED,
    }
    day = grid.copy(data=field.values).assign_coords({name: (grid.dims, a) for name, a in layers.items()})
    return day.assign_attrs(about, date=date.isoformat())
