"""Simulated sea-surface temperatures with made-up coasts and clouds, as files that a user could have."""

from functools import cache

import numpy as np
import xarray as xr

from ..base.seeds import stream
from ..grid.masks import gap_mask, random_domain
from ..io.files import Upload
from ..models.registry import MODELS

TRUTH = {"mean": 18.0, "sigma": 1.2, "rho": 14.0, "nu": 0.9, "tau": 0.05}
READING = {"variable": "temperature", "mask": "mask"}
_PERSISTENCE = 0.9  # the correlation of one day with the next


@cache
def example(days: int = 1) -> Upload:
    model, shape, rng = MODELS["matern"], (110, 170) if days == 1 else (60, 90), stream(4, "example")
    inside = random_domain(shape, rng)
    values = model._fields(model._prior.as_theta(TRUTH), inside, days, rng) - TRUTH["mean"]
    for day in range(1, days):
        values[day] = _PERSISTENCE * values[day - 1] + np.sqrt(1 - _PERSISTENCE**2) * values[day]
    for image in values:
        image[gap_mask("clouds", shape, rng, 0.3 if days == 1 else 0.4)] = np.nan
    coords = {
        "time": np.datetime64("2020-06-01", "s") + np.arange(days).astype("timedelta64[D]"),
        "lat": ("lat", 2 - 0.02 * np.arange(shape[0]), {"units": "degrees_north"}),
        "lon": ("lon", 0.02 * np.arange(shape[1]), {"units": "degrees_east"}),
    }
    about = {"units": "Celsius", "long_name": "Simulated temperature"}
    layers = {
        "temperature": (tuple(coords), values + TRUTH["mean"], about),
        "mask": (("lat", "lon"), inside.astype(np.int8)),
    }
    file = xr.Dataset(layers, coords)
    file = file.squeeze("time", drop=True) if days == 1 else file
    return Upload("example.nc" if days == 1 else "example-days.nc", bytes(file.to_netcdf(engine="scipy")))
