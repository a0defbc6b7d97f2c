"""A small made-up sea, whose ice leaves and returns on known days."""

import numpy as np
import pandas as pd
import xarray as xr

from polynya.core.grid.geometry import polar_grid
from polynya.core.io.nsidc.products import ICE_ATTRIBUTES

SIDE = 20


def as_ice(values, first="2001-03-01", inside=True, times=None):
    """(time, y, x) on a corner of the Beaufort Sea, as `polynya.read` would give it."""
    values = np.asarray(values, float)
    grid = polar_grid("north")[210 : 210 + values.shape[1], 80 : 80 + values.shape[2]]
    inside = np.broadcast_to(inside, grid.shape)
    times = pd.date_range(first, periods=len(values)) if times is None else times
    coords = {"time": times, "y": grid["y"], "x": grid["x"], "inside": (("y", "x"), inside)}
    ice = xr.DataArray(np.where(inside, values, np.nan), coords, ("time", "y", "x"))
    return ice.assign_attrs(ICE_ATTRIBUTES, crs=grid.attrs["crs"], source="Made-up ice").rename("ice")


def melting(times, delay=0):
    """Row r is down to 50% on day 150 + `delay` + r, and back at 50% on day 300. It changes 10% a day."""
    days, rows = np.asarray(times.day_of_year)[:, None, None], np.arange(SIDE)[:, None]
    share = np.maximum(150 + delay + rows - days, days - 300) / 10 + 0.5
    return np.broadcast_to(share.clip(0, 1).round(2), (len(times), SIDE, SIDE))


def aggregate(folder, first, last, delay=0, monthly=False):
    """A file of that ice, named as NSIDC names its aggregates."""
    times, form = pd.date_range(first, last, freq="MS" if monthly else "D"), "%Y%m" if monthly else "%Y%m%d"
    ice = as_ice(melting(times, delay), times=times)
    dataset = (
        ice.drop_vars("inside").to_dataset(name="cdr_seaice_conc").assign_attrs(crs_wkt=ice.attrs["crs"])
    )
    dataset.to_netcdf(path := folder / f"sic_psn25_{times[0]:{form}}-{times[-1]:{form}}_v06r00.nc")
    return path
