"""What is known of particular producers, whose files CF's rules alone would misread."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from .cf.axes import coordinate, labels_of
from .cf.packing import packing
from .datasets import Index, altered, field_of, find, lazy, leaf, load, name_of, text, updated
from .nsidc.products import coded_attributes, coded_scale, is_ice

MAIN_VARIABLES = {
    *("cdr_seaice_conc", "cdr_seaice_conc_monthly"),  # NSIDC
    "ice_conc",  # OSI SAF
    *("analysed_sst", "sea_surface_temperature"),  # GHRSST
    "filled",  # Polynya
}
_FRACTIONS = re.compile(r"(?<![a-z])(ndvi|evi2?)(?![a-z])|vegetation.ind|reflectance|albedo")
_DIVIDING_PRODUCTS = re.compile(r"(M[OY]D|VNP|VJ1)(13|09)")
_KEY_ENTRY = re.compile(r"(?<![\w.-])(?:\d+ ?- ?)?(\d+) ?([=:]) ?([a-z][^,;=:\n]*)(?=[,;\n]|$)")
_MAX_ICE_CELLS = 1 << 20


def _rescaled(dataset: xr.Dataset, scale: float, attrs: dict[str, Any], notes: list[str]) -> xr.Dataset:
    """With the stored numbers times another `scale`."""
    field, stated = field_of(dataset), packing(field_of(dataset))[0]
    values = lazy(field.sizes, float, lambda index: load(field[index]) / stated * scale, field.attrs | attrs)
    values.encoding = {"dtype": field.dtype} | field.encoding | {"scale_factor": scale}
    return updated(dataset, {name_of(field): values}, notes)


def _dividing_scale(dataset: xr.Dataset) -> xr.Dataset:
    """The scale_factor of vegetation indices and reflectances divides, where CF's multiplies."""
    field = field_of(dataset)
    scale, offset = packing(field)
    product = text(field, "SHORTNAME") or str(dataset.attrs.get("SHORTNAME", ""))
    words = f"{leaf(field)} {text(field, 'long_name')} {text(field, 'units')}".lower()
    dividing = _FRACTIONS.search(words) or _DIVIDING_PRODUCTS.match(product)
    if scale not in (10, 100, 1000, 10_000) or offset or not dividing:
        return dataset
    note = f"The file's scale factor of {scale:g} was taken to divide, as in MODIS's vegetation indices."
    return _rescaled(dataset, 1 / scale, {}, [note])


def _key_as_flags(dataset: xr.Dataset) -> xr.Dataset:
    """A key such as "0-100=snow cover, 250=cloud" names flags, or else classes."""
    field = field_of(dataset)
    keys = [text(field, key) for key in map(str, field.attrs) if key.lower() in ("key", "legend", "classes")]
    entries = list(_KEY_ENTRY.finditer(",".join(keys).lower()[:10_000]))
    measured = max((int(entry[1]) for entry in entries if re.match(r"\d+ ?-", entry[0])), default=-1)
    named = {
        int(entry[1]): "_".join(entry[3].split()) for entry in entries if measured < int(entry[1]) < 2**32
    }
    if len(entries) < 2 or not named or "flag_values" in field.attrs:
        return dataset
    attrs = field.attrs | {"flag_values": np.array(list(named)), "flag_meanings": " ".join(named.values())}
    return updated(dataset, {name_of(field): altered(field, attrs=attrs)})


def _merged_versions(dataset: xr.Dataset) -> xr.Dataset:
    """Final months are under expver 1 and preliminary ones under 5, each empty elsewhere."""
    field = field_of(dataset)
    if field.sizes.get("expver") != 2 or field.ndim < 3 or dataset.encoding.get("array"):
        return dataset
    versions = coordinate(dataset, "expver")
    order = range(2) if versions is None else np.argsort(labels_of(versions))
    final, early = (field.isel(expver=at) for at in order)

    def fetch(index: Index) -> np.ndarray:
        return np.where(np.isnan(values := load(final[index])), load(early[index]), values)

    merged = altered(lazy(final.sizes, float, fetch, field.attrs), encoding=field.encoding)
    note = "The file's two experiment versions were merged, the final one first. For one, select expver."
    return updated(dataset, {name_of(field): merged}, [note])


def _bare_ice_codes(dataset: xr.Dataset) -> xr.Dataset:
    """The images of the Sea Ice Index carry no scale or flags, so they are known by their codes."""
    field, systems = field_of(dataset), [dataset.attrs, *(item.attrs for item in dataset.variables.values())]
    polar = any(
        "Polar_Stereographic" in str(attrs.get(key)) for attrs in systems for key in ("crs", "spatial_ref")
    )
    bare = not text(field, "standard_name") and packing(field) == (1, 0) and not is_ice(field)
    if not (polar and bare and field.size <= _MAX_ICE_CELLS and field.squeeze().ndim == 2):
        return dataset
    high = np.unique((values := load(field))[values > 1000])
    if high.size and np.isin(high, (2510, 2520, 2530, 2540, 2550)).all():
        return _rescaled(dataset, 1 / 1000, coded_attributes(10), [])
    # A map of extent has the same land codes, but only a few other values.
    if (values == 254).mean() > 0.05 and np.unique(values).size > 20 and (scale := coded_scale(values)):
        return _rescaled(dataset, 1 / scale[1], coded_attributes(scale[0]), [])
    return dataset


def _without_absent_messages(dataset: xr.Dataset) -> xr.Dataset:
    """Runs differ in their steps and members, so most of a selection may never have been written."""
    if (present := find(dataset, "#present")) is None:
        return dataset
    if not present.any():
        raise InputError(f"{dataset.encoding['source']} has no message for that selection. Select others.")
    return dataset.isel({dim: np.flatnonzero(present.any({*present.dims} - {dim})) for dim in present.dims})


HABITS: dict[str, tuple[Callable[[xr.Dataset], xr.Dataset], ...]] = {
    "MODIS and VIIRS": (_dividing_scale, _key_as_flags),
    "ERA5": (_merged_versions,),
    "NSIDC": (_bare_ice_codes,),
    "Forecasts in GRIB": (_without_absent_messages,),
}


def mended(dataset: xr.Dataset) -> xr.Dataset:
    for habits in HABITS.values():
        for mend in habits:
            dataset = mend(dataset)
    return dataset
