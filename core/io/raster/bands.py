"""A GeoTIFF's bands that are the times or levels of one variable, by their tags or their names."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import cftime
import numpy as np

from ..naming import dates_in_names
from ..variables import Store, Variable
from .planes import joined

_SECONDS = {"units": "seconds since 1970-01-01"}


@dataclass(frozen=True)
class _Places:
    """Each band's variable and its values along `axes`, which come with their attributes."""

    names: list[str]
    values: Sequence[tuple[float, ...]]
    axes: dict[str, Mapping[str, Any]]


def seconds_of(stamp: str, calendar: str) -> float:
    date = cftime.datetime.strptime(stamp, "%Y-%m-%dT%H:%M:%S", calendar)
    return float(cftime.date2num(date, _SECONDS["units"], calendar))


def attributes_of(name: str, tags: Mapping[str, str]) -> dict[str, str]:
    """Those of a NetCDF variable, which GDAL copies as name#attribute."""
    return {key.partition("#")[2]: text for key, text in tags.items() if key.startswith(f"{name}#")}


def _exported(bands: list[Variable], tags: Mapping[str, str]) -> _Places:
    """Polynya's own, whose names are a layer and the value of the tag for its dimension."""
    first = bands[0]
    names = [band.attrs["layer"] for band in bands]
    label = first.name.removeprefix(f"{names[0]} ")
    dim, *_ = (key for key in ("time", *first.attrs) if first.text(key).removesuffix("T00:00:00") == label)
    if calendar := first.text("calendar"):
        values = [(seconds_of(band.text(dim), calendar),) for band in bands]
        return _Places(names, values, {"time": _SECONDS | {"calendar": calendar}})
    return _Places(names, [(float(band.text(dim)),) for band in bands], {dim: {}})


def _from_netcdf(bands: list[Variable], tags: Mapping[str, str]) -> _Places:
    def listed(key: str) -> list[str]:
        return tags[key].strip("{}").split(",")

    dims = listed("NETCDF_DIM_EXTRA")
    if all(f"NETCDF_DIM_{dim}" in band.attrs for band in bands for dim in dims):
        values = [tuple(float(band.text(f"NETCDF_DIM_{dim}")) for dim in dims) for band in bands]
    else:
        axes = [[float(text) for text in listed(f"NETCDF_DIM_{dim}_VALUES")] for dim in dims]
        values = (
            list(product(*axes)) if np.prod([len(axis) for axis in axes], dtype=float) == len(bands) else []
        )
    names = [band.text("NETCDF_VARNAME") or "value" for band in bands]
    return _Places(names, values, {dim: attributes_of(dim, tags) for dim in dims})


def _from_grib(bands: list[Variable], tags: Mapping[str, str]) -> _Places:
    values = [(float(band.attrs["GRIB_VALID_TIME"].split()[0]),) for band in bands]
    return _Places([band.attrs["GRIB_ELEMENT"] for band in bands], values, {"time": _SECONDS})


def _from_names(bands: list[Variable], tags: Mapping[str, str]) -> _Places:
    """As in 2020_05_01_NDVI. A bare number may be a wavelength, so a year will not do."""
    dates = dates_in_names(band.name for band in bands)
    found = [dates[band.name] for band in bands if not dates[band.name].is_year]
    rests = [
        band.name.replace(date.text, "", 1).strip("-_. ") for band, date in zip(bands, found, strict=True)
    ]
    names = [rest if re.search(r"\w\w", rest) else "value" for rest in rests]
    return _Places(names, [(float(date.date.astype(int)),) for date in found], {"time": _SECONDS})


def _places(bands: list[Variable], tags: Mapping[str, str]) -> _Places | None:
    for source in (_exported, _from_netcdf, _from_grib, _from_names):
        try:
            places = source(bands, tags)
        except (LookupError, ValueError, TypeError, OverflowError):
            continue
        distinct = len(set(zip(places.names, places.values, strict=False))) == len(bands)
        taken = {"x", "y"} & {*places.names, *places.axes} or set(places.names) & set(places.axes)
        if distinct and not taken and np.isfinite(places.values).all():
            return places
    return None


def join_bands(store: Store, tags: Mapping[str, str]) -> None:
    """`store` holds only bands so far. Those that are joined can still be asked for by their own names."""
    bands = list(store.variables.values())
    if (places := _places(bands, tags)) is None:
        return
    layers: dict[str, dict[tuple, Variable]] = defaultdict(dict)
    for band, name, values in zip(bands, places.names, places.values, strict=True):
        layers[name][values] = band
    if len({tuple(layer) for layer in layers.values()}) > 1:
        return
    if len(layers) == len(bands) and "layer" not in bands[0].attrs:
        for (dim, attrs), value in zip(places.axes.items(), places.values[0], strict=True):
            store.add(dim, (), value, **attrs)
        return
    stacks = {}
    for name, layer in layers.items():
        first, *others = layer.values()
        for key in ("scale_factor", "add_offset"):
            if any(other.attrs.get(key) != first.attrs.get(key) for other in others):
                return
        planes = {values: band.fetch for values, band in layer.items()}
        stacks[name], axes = joined(replace(first, name=name), list(places.axes), planes)
    store.aliases, store.variables = store.variables, stacks
    for (dim, attrs), axis in zip(places.axes.items(), axes, strict=True):
        store.add(dim, (dim,), axis, **attrs)
