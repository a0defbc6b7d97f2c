"""Results that say what they come from."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ...analysis.maps import as_maps
from ...base.doubts import Doubt, doubt_attrs, doubts_in
from ...grid.field import Array
from ..data.stack import Frames
from .dates import cut_short, day_numbers
from .year import IceYear


def mixed_products(count: int) -> list[Doubt]:
    words = f"The days come from {count} products, which can differ by several points."
    return [Doubt("mixed-products", words)] * (count > 1)


def provenance(years: Sequence[IceYear], doubts: Sequence[str] = ()) -> dict[str, Any]:
    card, products = years[0].card, list(dict.fromkeys(own for year in years for own in year.products))
    doubts = [
        *doubts,
        *mixed_products(len(products)),
        *(own for year in years for own in doubts_in(year.card)),
    ]
    return {
        "product": "; ".join(products),
        **{name: card[name] for name in ("hemisphere", "software", "model", "method", "weights")},
        **{name: str(card[name]) for name in ("seed", "simulations")},
        **doubt_attrs(doubts),
    }


def stacked_maps(
    maps: Mapping[str, xr.Variable], coords: Mapping[str, Any], grid: xr.DataArray, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A CF dataset of maps by time or year, which `polynya.write` can save. They stay as lazy as they are."""
    dataset = as_maps(grid, {}, attrs).assign_coords(coords).assign(maps)
    for name in maps if "crs" in dataset else ():
        dataset[name].attrs["grid_mapping"] = "crs"
    return dataset


def season_maps(
    years: Sequence[IceYear], doubts: Sequence[str] = (), grid: xr.DataArray | None = None
) -> xr.Dataset:
    """Of years that have dates. Each is read when it is used."""
    dates, shape = lru_cache(maxsize=1)(IceYear.dates), (len(years), *years[0].grid.shape)

    def image(name: str, at: int) -> Array:
        return dates(years[at])[name].to_numpy()

    maps = {
        name: Frames(partial(image, name), shape, np.float32).variable("year", first.attrs)
        for name, first in dates(years[0]).items()
    }
    coords = {
        "year": ("year", np.array([year.year for year in years], np.int32), {"long_name": "ice year"}),
        "first_day": ("year", [str(year.times[0]) for year in years]),
        "last_day": ("year", [str(year.times[-1]) for year in years]),
        "product": ("year", ["; ".join(year.products) for year in years]),
    }
    short = [
        Doubt("part-of-a-year", f"The days of {year.year} {lack}.")
        for year in years
        if (lack := cut_short(day_numbers(year.times, year.year), year.card["hemisphere"]))
    ]
    about = provenance(years, [*doubts, *short]) | {"title": "The seasons of sea ice"}
    return stacked_maps(maps, coords, years[0].grid if grid is None else grid, about)
