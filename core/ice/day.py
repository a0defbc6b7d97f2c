"""One day of sea ice: its regions, its filled gaps, and how much ice there is."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..base.errors import InputError, require_choice
from ..base.progress import Reporter, silent
from ..estimators.fit import Filling, Fit
from ..filling.holdout import interval
from ..grid.field import Array, Field, Window, as_field
from ..grid.geometry import POLAR_GRIDS, cell_areas, lonlat, polar_grid, projected_axes
from ..io.nsidc.products import QUANTITY
from ..models.potts.sea_ice import SeaIce
from ..models.registry import ICE_MODELS, as_model

EXTENT_THRESHOLD = 0.15
AMOUNTS = ("area", "extent", "cells")
EVERYTHING: Window = (slice(None), slice(None))

_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Region:
    """Rows and columns of one hemisphere's 25 km grid, or with no hemisphere the whole of any grid."""

    title: str
    hemisphere: str | None
    window: Window


REGIONS = {
    "whole": Region("Whole domain", None, EVERYTHING),
    "archipelago": Region("Canadian Archipelago", "north", np.s_[249:350, 63:124]),
    "beaufort": Region("Beaufort and Chukchi Seas", "north", np.s_[170:250, 55:125]),
    "siberian": Region("Laptev and East Siberian Seas", "north", np.s_[150:205, 105:185]),
    "barents": Region("Barents and Kara Seas", "north", np.s_[185:265, 180:248]),
    "greenland": Region("Greenland Sea", "north", np.s_[250:330, 165:225]),
    "central": Region("Central Arctic", "north", np.s_[194:274, 114:194]),
    "weddell": Region("Weddell Sea", "south", np.s_[50:150, 60:150]),
    "ross": Region("Ross Sea", "south", np.s_[215:300, 105:195]),
}


def ice_model(name: str) -> SeaIce:
    if (name := as_model(name).name) not in ICE_MODELS:
        raise InputError(f"{name} is not a model of sea ice. Choose one of: {', '.join(ICE_MODELS)}.")
    return ICE_MODELS[name]


def regions_of(hemisphere: str | None) -> list[str]:
    return [name for name, region in REGIONS.items() if region.hemisphere in (None, hemisphere)]


def region_window(name: str, hemisphere: str | None) -> Window:
    region = REGIONS[require_choice("region", name, REGIONS)]
    if name not in regions_of(hemisphere):
        raise InputError(
            f"The region {name} is on NSIDC's 25 km {region.hemisphere} grid, and these data are not. "
            f"Choose one of: {', '.join(regions_of(hemisphere))}."
        )
    return region.window


@dataclass(frozen=True, eq=False)
class Day:
    """A day as `polynya.read` gives it, top row first. `hemisphere` is None off NSIDC's 25 km grids."""

    data: xr.DataArray
    field: Field
    areas: Array  # km²
    hemisphere: str | None

    @classmethod
    def of(cls, data: xr.DataArray) -> "Day":
        source = data.attrs.get("source", "The field")
        if data.attrs.get("quantity") != QUANTITY:
            raise InputError(
                f"{source} does not hold sea-ice concentration. Choose an ice product, or fit it with "
                "another model, such as matern on the page Your data."
            )
        if data.size > _MOST_CELLS:
            raise InputError(f"{source} has over {_MOST_CELLS:,} cells. Crop it, or take a coarser product.")
        if data["y"][0] < data["y"][-1]:
            data = data.isel(y=slice(None, None, -1))
        field = as_field(data)
        return cls(data.copy(deep=False, data=field.values), field, cell_areas(data), _hemisphere(data))

    @property
    def notes(self) -> list[str]:
        return self.data.attrs.get("notes", "").splitlines()

    @property
    def published(self) -> Array:
        return self.data["published"].to_numpy()

    def crop(self, window: Window) -> "Day":
        data = self.data.isel(y=window[0], x=window[1])
        return Day(data, self.field.crop(window), self.areas[window], None)

    def region(self, window: Window) -> "Day":
        """The part to fit, checked so that an empty one is refused in a scientist's words."""
        part = self if window == EVERYTHING else self.crop(window)
        if not (part.field.values > 0).any():
            raise InputError("No ice was observed in this region on this day. Choose another region or day.")
        return part


def _hemisphere(data: xr.DataArray) -> str | None:
    axes, degrees = projected_axes(data, data.attrs["crs"]), lonlat(data)
    for name, (_, rows, columns, *_) in POLAR_GRIDS.items():
        if data.shape == (rows, columns) and degrees is not None:
            grid = polar_grid(name)
            same = all(np.allclose(own, grid[axis], atol=500) for own, axis in zip(axes, "xy", strict=True))
            if same and (np.nanmean(degrees[1]) > 0) == (name == "north"):
                return name
    return None


def amounts(values: Array, areas: Array) -> Array:
    """`AMOUNTS` of cells along the last axis: area and extent in million km², and the paper's cell count."""
    values, areas = np.nan_to_num(values), np.nan_to_num(areas) / 1e6
    return np.stack([values @ areas, (values >= EXTENT_THRESHOLD) @ areas, values.sum(axis=-1)], -1)


def is_ice(values: Array) -> Array:
    """1 where a cell counts towards the extent, 0 where it does not, and NaN where it has no value."""
    return np.where(np.isnan(values), np.nan, values >= EXTENT_THRESHOLD)


def published_amounts(day: Day) -> Array:
    return amounts(day.published.ravel(), day.areas.ravel())


@dataclass(frozen=True)
class IceFilling:
    filling: Filling
    probability: Array  # that a cell counts towards the extent
    amounts: Array  # (mean, low, high) by AMOUNTS, with 95% of the simulations between low and high


def fill_ice(
    fit: Fit, areas: Array, seed: int, progress: Reporter = silent, n: int = 100, keep: int = 8
) -> IceFilling:
    field, filling = fit.field, fit.fill(n, seed, keep, progress)
    if filling.draws is None:
        raise InputError(
            f"{field.missing.sum():,} cells are missing, too many to fill. Fit a smaller region."
        )
    totals = amounts(field.values[field.observed], areas[field.observed])
    totals = totals + amounts(filling.draws, areas[field.missing])
    probability = is_ice(field.values)
    probability[field.missing] = is_ice(filling.draws).mean(axis=0)
    return IceFilling(
        replace(filling, draws=None), probability, np.vstack([totals.mean(0), interval(totals)])
    )
