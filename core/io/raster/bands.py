"""A GeoTIFF's bands that are the times or levels of one variable, by their tags or their names."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr

from ..datasets import Variables, altered, joined, text
from ..naming import dates_in_names

SECONDS = {"units": "seconds since 1970-01-01"}
Tags = Mapping[str, str]


class _Places(NamedTuple):
    """Each band's variable and its values along `axes`, which come with their attributes."""

    names: list[str]
    values: Sequence[tuple[float, ...]]
    axes: dict[str, Mapping[str, Any]]


def seconds_of(stamp: str, calendar: str) -> float:
    date = cftime.datetime.strptime(stamp, "%Y-%m-%dT%H:%M:%S", calendar)
    return float(cftime.date2num(date, SECONDS["units"], calendar))


def attributes_of(name: str, tags: Tags) -> dict[str, str]:
    """Those of a NetCDF variable, which GDAL copies as name#attribute."""
    return {key.partition("#")[2]: value for key, value in tags.items() if key.startswith(f"{name}#")}


def _exported(bands: Variables, tags: Tags) -> _Places:
    """Polynya's own, whose names are a layer and the value of the tag for its dimension."""
    (title, first), names = next(iter(bands.items())), [band.attrs["layer"] for band in bands.values()]
    label = title.removeprefix(f"{names[0]} ")
    dim, *_ = (
        str(key) for key in ("time", *first.attrs) if text(first, str(key)).removesuffix("T00:00:00") == label
    )
    stamps = [text(band, dim) for band in bands.values()]
    if calendar := text(first, "calendar"):
        return _Places(
            names,
            [(seconds_of(stamp, calendar),) for stamp in stamps],
            {dim: SECONDS | {"calendar": calendar}},
        )
    return _Places(names, [(float(stamp),) for stamp in stamps], {dim: {}})


def _from_netcdf(bands: Variables, tags: Tags) -> _Places:
    dims = tags["NETCDF_DIM_EXTRA"].strip("{}").split(",")
    if all(f"NETCDF_DIM_{dim}" in band.attrs for band in bands.values() for dim in dims):
        values = [tuple(float(text(band, f"NETCDF_DIM_{dim}")) for dim in dims) for band in bands.values()]
    else:
        axes = [list(map(float, tags[f"NETCDF_DIM_{dim}_VALUES"].strip("{}").split(","))) for dim in dims]
        values = list(product(*axes)) if np.prod(list(map(len, axes)), dtype=float) == len(bands) else []
    names = [text(band, "NETCDF_VARNAME") or "value" for band in bands.values()]
    return _Places(names, values, {dim: attributes_of(dim, tags) for dim in dims})


def _from_grib(bands: Variables, tags: Tags) -> _Places:
    values = [(float(band.attrs["GRIB_VALID_TIME"].split()[0]),) for band in bands.values()]
    return _Places([band.attrs["GRIB_ELEMENT"] for band in bands.values()], values, {"time": SECONDS})


def _from_names(bands: Variables, tags: Tags) -> _Places:
    """As in 2020_05_01_NDVI. A bare number may be a wavelength, so a year will not do."""
    dates = {name: date for name, date in dates_in_names(bands).items() if date.is_sure}
    rests = [name.replace(dates[name].text, "", 1).strip("-_. ") for name in bands]
    names = [rest if re.search(r"\w\w", rest) else "value" for rest in rests]
    return _Places(names, [(float(dates[name].date.astype(int)),) for name in bands], {"time": SECONDS})


def _places(bands: Variables, tags: Tags) -> _Places | None:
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


def joined_bands(bands: Variables, tags: Tags) -> Variables:
    """Bands that are joined can still be asked for by their own names."""
    if (places := _places(bands, tags)) is None:
        return bands
    layers: dict[str, dict[tuple, xr.Variable]] = defaultdict(dict)
    for band, name, values in zip(bands.values(), places.names, places.values, strict=True):
        layers[name][values] = band
    packings = {
        (name, text(band, "scale_factor"), text(band, "add_offset"))
        for name in layers
        for band in layers[name].values()
    }
    if len({tuple(layer) for layer in layers.values()}) > 1 or len(packings) > len(layers):
        return bands
    if len(layers) == len(bands) and "layer" not in band.attrs:
        scalars = zip(places.axes.items(), places.values[0], strict=True)
        return bands | {dim: xr.Variable((), value, attrs) for (dim, attrs), value in scalars}
    variables = {name: altered(band, encoding={"alias": True}) for name, band in bands.items()}
    for name, layer in layers.items():
        variables[name], axes = joined(layer, list(places.axes))
    return variables | {dim: xr.Variable(dim, axes[dim], attrs) for dim, attrs in places.axes.items()}
