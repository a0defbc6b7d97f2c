"""Made-up ice between real coasts, which stands in where no file is at hand. It has no date."""

import numpy as np
import xarray as xr
from scipy import ndimage

from ..base.seeds import stream
from ..grid.coasts import true_sea
from ..grid.field import Array
from ..grid.geometry import CELL_METRES, polar_grid
from ..io.nsidc.products import ICE_ATTRIBUTES, NO_VALUE, OBSERVED, POLE_HOLE

SIMULATED = "Simulated ice (not real data)"


def _noise(shape: tuple[int, ...], rng: np.random.Generator, *widths: float) -> Array:
    """Smooth noise of unit variance. The wider features are the stronger."""
    white = rng.standard_normal(shape)
    total = sum(
        ndimage.gaussian_filter(white, width, mode="wrap", truncate=3) * width**1.7 for width in widths
    )
    return total / np.std(total)


def simulated_ice(hemisphere: str = "north", seed: int = 1) -> xr.DataArray:
    """A cap without gaps, as `polynya.read` would give it, but with nothing published.

    It is drawn from smooth noise and not from the sea-ice models, so that they fit it as imperfectly as
    they fit real ice.
    """
    grid, rng = polar_grid(hemisphere), stream(seed, f"ice cap of the {hemisphere}")
    sea = true_sea(hemisphere).copy()
    x, y = np.meshgrid(grid["x"] / CELL_METRES, grid["y"] / CELL_METRES)
    reach = np.hypot(x + 22, y + 4) if hemisphere == "north" else np.hypot(x, y - 10) - 52
    depth = 64 - reach + 5 * _noise(x.shape, rng, 2, 7)
    ice = np.tanh(depth / 7) * (0.99 + 0.035 * _noise(x.shape, rng, 1, 4)) + 0.03 * _noise(x.shape, rng, 0.6)
    values = np.where(sea, np.where(ice < 0.1, 0, np.minimum(ice, 1)).round(2), np.nan)
    layers = {
        "inside": sea,
        "gap": np.full(x.shape, OBSERVED, np.int8),
        "published": np.full(x.shape, np.nan),
        "gap_days": np.zeros(x.shape, np.float32),
    }
    day = grid.copy(data=values).assign_coords({name: (grid.dims, a) for name, a in layers.items()})
    return day.assign_attrs(ICE_ATTRIBUTES, long_name="Simulated sea-ice concentration", source=SIMULATED)


def simulated_day(hemisphere: str = "north", seed: int = 1) -> xr.DataArray:
    """The same cap with a pole hole, and a lost swath across its edge."""
    day = simulated_ice(hemisphere, seed)
    x, y = np.meshgrid(day["x"] / CELL_METRES, day["y"] / CELL_METRES)
    along, across = (y - x) / np.sqrt(2), (y + x) / np.sqrt(2)
    edge = 78 if hemisphere == "north" else 112
    gap = np.where(np.abs(across + 8) < 9 - np.abs(along - edge) / 5, NO_VALUE, OBSERVED)
    gap = np.where(day["inside"], np.where(np.hypot(x, y) < 10, POLE_HOLE, gap), OBSERVED).astype(np.int8)
    return day.copy(data=np.where(gap == OBSERVED, day, np.nan)).assign_coords(gap=(day.dims, gap))
