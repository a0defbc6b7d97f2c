"""Where the ice edge usually lies on a date, and how far it strays there from year to year.

`python -m benchmarks.ice_edge maps` computes both from the monthly means of 1981 to 2010.
"""

import calendar
import datetime
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from ...base.errors import InputError
from ...base.files import ASSETS
from ...grid.coasts import true_sea
from ...grid.field import Array, Shape

if TYPE_CHECKING:
    import xarray as xr

STORED = ASSETS / "usual-edge.npz"  # by pole: (month, depth and deviation, y, x), on every other cell
STORED_KM = 8  # the unit of its whole numbers
CELL_KM = 25
POLES = ("north", "south")

_NEAR_KM = 150  # how far from the usual edge a cell counts in scaling the spread
_SPREADS, _FARTHEST_KM = (0.3, 2.5), 2400


@cache
def _stored(hemisphere: str) -> Array:
    with np.load(STORED) as file:
        return STORED_KM * file[hemisphere].astype(np.float32)


def _on_date(hemisphere: str, month: float) -> Array:
    """Linear between the middles of months. `month` is 0 at the start of the year, and 12 at its end."""
    before, share = divmod(month - 0.5, 1)
    months = _stored(hemisphere)
    return np.float32(1 - share) * months[int(before) % 12] + np.float32(share) * months[int(before + 1) % 12]


def _sampled(maps: Array, rows: Array, columns: Array) -> Array:
    """At places given in cells of NSIDC's grid."""
    places = np.array([rows, columns]) / 2
    return np.array([ndimage.map_coordinates(own, places, order=1, mode="nearest") for own in maps])


def _covariates(maps: Array, inside: Array | bool = True) -> dict[str, Array]:
    """The spread is 1 along the usual edge in the domain, so that a shift is in km there."""
    depth, deviation = maps
    weights = inside / (1 + np.square(np.square(depth / _NEAR_KM)))
    spread = (deviation * (weights.sum() / (weights * deviation).sum())).clip(*_SPREADS)
    return {"usual": (depth / spread).clip(-_FARTHEST_KM, _FARTHEST_KM), "spread": spread}


@cache
def _whole(hemisphere: str, half_month: int) -> tuple[Array, Array]:
    """The maps on NSIDC's grid, and the cells of the sea that lie on the usual edge."""
    sea = true_sea(hemisphere)
    maps = _sampled(_on_date(hemisphere, half_month / 2), *np.indices(sea.shape))
    return maps, np.argwhere(sea & (np.abs(maps[0]) < CELL_KM))


def usual_on_grid(hemisphere: str, date: datetime.date) -> dict[str, Array]:
    """The covariates of a whole pole, on NSIDC's grid."""
    sea = true_sea(hemisphere)
    month = date.month - 1 + (date.day - 0.5) / calendar.monthrange(date.year, date.month)[1]
    return _covariates(_sampled(_on_date(hemisphere, month), *np.indices(sea.shape)), sea)


def some_edge(shape: Shape, rng: np.random.Generator, centred: bool = False) -> dict[str, Array]:
    """Of any season. A polar grid has its own maps, and any other those around a piece of the edge."""
    for hemisphere in POLES:
        if shape == true_sea(hemisphere).shape:
            return _covariates(_whole(hemisphere, rng.integers(24))[0], true_sea(hemisphere))
    maps, edge = _whole(POLES[int(rng.random() < 0.35)], rng.integers(24))
    middle = edge[rng.integers(len(edge))] + (0 if centred else rng.normal(0, 14, 2).astype(int))
    rows, columns = (np.arange(side) + at - side // 2 for side, at in zip(shape, middle, strict=True))
    return _covariates(maps.take(rows, 1, mode="clip").take(columns, 2, mode="clip"))


@lru_cache(maxsize=20)
def _places(degrees: bytes) -> tuple[str, Array, Array]:
    """Of longitudes and then latitudes: their pole, and their rows and columns on its grid."""
    from pyproj import Proj

    from ...grid.geometry import CELL_METRES, POLAR_GRIDS

    lon, lat = np.nan_to_num(np.frombuffer(degrees).reshape(2, -1))
    code, _, _, left, top = POLAR_GRIDS[hemisphere := POLES[int(lat.sum() < 0)]]
    x, y = Proj(f"EPSG:{code}")(lon, lat)
    return hemisphere, (top - y) / CELL_METRES - 0.5, (x - left) / CELL_METRES - 0.5


def _month(data: "xr.DataArray") -> float:
    time: Any = data.coords.get("time")
    if time is None or time.size != 1 or time.dtype.kind not in "MO" or time.isnull().any():
        raise InputError(
            "The model ice-edge compares the ice with the usual edge of its date, and this field has no "
            "date. Give it one, as with .assign_coords(time=numpy.datetime64('2012-09-01'))."
        )
    monthly = "monthly" in str(data.attrs.get("long_name")).lower() or data.coords.get("duration", 0) >= 28
    if monthly:  # whichever of its days it is stamped with
        return time.dt.month.item() - 0.5
    return (time.dt.month - 1 + (time.dt.day - 0.5) / time.dt.days_in_month).item()


def usual_edge(data: "xr.DataArray") -> dict[str, Array]:
    """The covariates of an image (y, x), from its place, its date and its domain."""
    from ...grid.geometry import cell_size, lonlat  # an estimate of another model need not wait for pyproj

    if (degrees := lonlat(data)) is None or np.nanmax(np.abs(degrees[1])) < 35:
        raise InputError(
            "The model ice-edge compares the ice with its usual edge, and nothing places this field in a "
            "polar sea. Read a file of ice with polynya.read, or give covariates."
        )
    if (size := cell_size(data)) and not all(0.8 < side / CELL_KM < 1.2 for side in size):
        raise InputError(
            "The model ice-edge serves cells of 20 to 30 km, and these are {:.3g} by {:.3g}. Regrid the ice, "
            "or choose the model sea-ice.".format(*size)
        )
    hemisphere, rows, columns = _places(np.array(degrees).tobytes())
    maps = _sampled(_on_date(hemisphere, _month(data)), rows, columns).reshape(2, *data.shape)
    return _covariates(maps, data["inside"].to_numpy() if "inside" in data.coords else True)
