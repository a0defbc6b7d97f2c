"""Draws from the model `ice-edge`, which stand in where no file is at hand. They carry no date."""

import datetime

import numpy as np
import xarray as xr

from ..base.seeds import stream
from ..grid.coasts import true_sea
from ..grid.geometry import CELL_METRES, polar_grid
from ..io.nsidc.products import ICE_ATTRIBUTES, NO_VALUE, OBSERVED, POLE_HOLE
from ..models.edge.usual import usual_on_grid
from .diagnostics.edge import EDGE, stored_fit, usual_fit

SIMULATED = "Simulated ice (not real data)"
SOME_DATE = datetime.date(2030, 9, 1)  # no fit is stored for it


def simulated_ice(hemisphere: str = "north", seed: int = 1, like: datetime.date = SOME_DATE) -> xr.DataArray:
    """A day without gaps, as `polynya.read` would give it, but with nothing published.

    Its parameters are those stored for the date `like`, or else the usual ones of that season.
    """
    grid, sea, theta = polar_grid(hemisphere), true_sea(hemisphere).copy(), stored_fit(hemisphere, like)
    theta = usual_fit(hemisphere, like) if theta is None else theta
    rng = stream(seed, f"ice of the {hemisphere}")
    values = EDGE._fields(theta, sea, 1, rng, usual_on_grid(hemisphere, like))[0].astype(float).round(2)
    layers = {
        "inside": sea,
        "gap": np.full(sea.shape, OBSERVED, np.int8),
        "published": np.full(sea.shape, np.nan),
        "gap_days": np.zeros(sea.shape, np.float32),
    }
    day = grid.copy(data=values).assign_coords({name: (grid.dims, a) for name, a in layers.items()})
    return day.assign_attrs(ICE_ATTRIBUTES, long_name="Simulated sea-ice concentration", source=SIMULATED)


def simulated_day(hemisphere: str = "north", seed: int = 1, like: datetime.date = SOME_DATE) -> xr.DataArray:
    """The same with a pole hole, and a lost swath across its edge."""
    day = simulated_ice(hemisphere, seed, like)
    x, y = np.meshgrid(day["x"] / CELL_METRES, day["y"] / CELL_METRES)
    along, across = (y - x) / np.sqrt(2), (y + x) / np.sqrt(2)
    edge = np.quantile(along[(np.abs(across + 8) < 9) & (day.to_numpy() > 0)], 0.97)
    gap = np.where(np.abs(across + 8) < 9 - np.abs(along - edge) / 5, NO_VALUE, OBSERVED)
    gap = np.where(day["inside"], np.where(np.hypot(x, y) < 10, POLE_HOLE, gap), OBSERVED).astype(np.int8)
    return day.copy(data=np.where(gap == OBSERVED, day, np.nan)).assign_coords(gap=(day.dims, gap))
