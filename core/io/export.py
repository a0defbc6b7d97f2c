"""Results as CF NetCDF, GeoTIFF and CSV. Each is bytes, for a download button or an atomic write."""

import re
import tempfile
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ..base.errors import InputError
from ..grid.geometry import metres_per, projected_axes
from .nsidc.products import GAP_KINDS, QUANTITY

# The library crashes when two threads use it. Reading happens in another process, and needs no share of this.
NETCDF_LOCK = threading.Lock()

_GRID = ("y", "x")
_FLAGS = ("observed", "filled", "outside_domain")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_name(text: str) -> str:
    """A file name that is harmless on every system, and in a shell."""
    plain = "".join(
        char for char in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(char)
    )
    name = re.sub(r"\.{2,}", ".", re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", plain))).strip("._-")
    name = name.encode()[:120].decode(errors="ignore").rstrip("._-") or "field"
    return f"_{name}" if _WINDOWS_DEVICES.fullmatch(name) else name


def _identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", str(text), flags=re.ASCII).strip("_")[:100]
    return name if name[:1].isalpha() else f"v_{name}"


def _storable(text: object) -> str:
    return str(text).replace("\0", "").encode(errors="replace").decode()


def _flag_attrs(long_name: str, meanings: list[str]) -> dict[str, Any]:
    values = np.arange(len(meanings), dtype=np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


def _coordinates(field: xr.DataArray, crs: CRS | None) -> dict[str, Any]:
    coords: dict[str, Any] = {}
    for name, degrees in (("y", "latitude"), ("x", "longitude")):
        attrs = {key: value for key, value in field[name].attrs.items() if key != "bounds"}
        attrs["axis"] = name.upper()
        if crs is not None and crs.is_projected:
            unit = crs.axis_info[0].unit_name.replace("metre", "m")
            attrs = {"units": unit, **attrs, "standard_name": f"projection_{name}_coordinate"}
        elif crs is not None and not crs.is_derived:
            attrs |= {"standard_name": degrees, "units": "degrees_north" if name == "y" else "degrees_east"}
        coords[name] = (name, field[name].to_numpy(), attrs)
    for name in ("lat", "lon", "time"):
        if name in field.coords:
            coords[name] = field[name].variable.to_base_variable().copy()
            coords[name].encoding = {}
    return coords


def _in_units(crs: CRS, units: str) -> CRS:
    """GDAL takes a NetCDF file's axes to be in the units of its WKT, so axes in km need a system in km."""
    metres = metres_per(units)
    description = crs.to_json_dict()
    if description["type"] != "ProjectedCRS" or metres in (None, crs.axis_info[0].unit_conversion_factor):
        return crs
    description.pop("id", None)
    for axis in description["coordinate_system"]["axis"]:
        name = {1.0: "metre", 1000.0: "kilometre"}.get(metres or 1.0, units)
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(description)


def _grid_mapping(crs: CRS, units: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        attrs = _in_units(crs, units).to_cf()
    if attrs["crs_wkt"] != crs.to_wkt():
        attrs["original_crs_wkt"] = crs.to_wkt()
    # CF requires this, and pyproj leaves it out where a standard parallel implies it.
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        attrs.setdefault("latitude_of_projection_origin", float(np.copysign(90, attrs["standard_parallel"])))
    return attrs


def filled_dataset(
    field: xr.DataArray,
    mean: np.ndarray,
    deviation: np.ndarray,
    simulations: np.ndarray | None,
    provenance: Mapping[str, str],
    extra: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """Variables `filled`, `deviation` and `flag`; and, where they apply, `simulations`, `gap` and `extra`.

    Observed cells are copied from `field`, and have a deviation of zero. Cells outside the domain are NaN.
    """
    if set(field.dims) != set(_GRID):
        raise InputError(
            f"Only a field with dimensions y and x can be exported, not {field.dims}. Choose one time."
        )
    field = field.transpose(*_GRID)
    values = np.asarray(field, float)
    inside = np.asarray(field["inside"], bool) if "inside" in field.coords else np.ones(values.shape, bool)
    observed = inside & ~np.isnan(values)

    def layer(name: str, array: Any, where_observed: Any = None, rank: int = 2) -> np.ndarray:
        array = np.asarray(array, float)
        if array.ndim != rank or array.shape[-2:] != values.shape:
            raise InputError(
                f"{name} has shape {array.shape}, and the field {values.shape}. They must match."
            )
        array = np.where(inside, array, np.nan)
        if where_observed is not None:
            np.copyto(array, where_observed, where=observed)
        return array

    label = _storable(field.attrs.get("long_name") or field.name or "value")
    units = {"units": _storable(field.attrs["units"])} if field.attrs.get("units") else {}
    ice = {"standard_name": "sea_ice_area_fraction"} if field.attrs.get("quantity") == QUANTITY else {}
    flag = np.select([observed, inside], [0, 1], 2).astype(np.int8)
    variables: dict[str, Any] = {
        "filled": (
            _GRID,
            layer("mean", mean, values),
            {"long_name": label, **units, **ice, "ancillary_variables": "deviation flag"},
        ),
        "deviation": (
            _GRID,
            layer("deviation", deviation, 0.0),
            {"long_name": "predictive standard deviation", **units},
        ),
        "flag": (_GRID, flag, _flag_attrs("origin of each value", list(_FLAGS))),
    }
    if "gap" in field.coords:
        kinds = [f"gap_{_identifier(kind)}" if code else "no_gap" for code, kind in GAP_KINDS.items()]
        variables["gap"] = (_GRID, np.asarray(field["gap"], np.int8), _flag_attrs("gap in the source", kinds))
    for name, array in (extra or {}).items():
        key = _identifier(name)
        if key in (*variables, "simulations", "simulation", "crs", "lat", "lon", "time", *_GRID):
            raise InputError(f"The name {key!r} is taken in the exported file. Give that layer another.")
        variables[key] = (_GRID, layer(name, array), {"long_name": _storable(name).replace("_", " ")})

    crs = CRS.from_user_input(field.attrs["crs"]) if field.attrs.get("crs") else None
    coords = _coordinates(field, crs)
    if simulations is not None and len(simulations):
        draws = layer("simulations", simulations, values, rank=3)
        variables["simulations"] = (
            ("simulation", *_GRID),
            draws,
            {"long_name": "conditional simulations", **units},
        )
        numbers = np.arange(1, len(draws) + 1, dtype=np.int32)
        coords["simulation"] = ("simulation", numbers, {"standard_name": "realization"})
    if crs is not None:
        for _, _, attrs in variables.values():
            attrs["grid_mapping"] = "crs"
        variables["crs"] = ((), np.int32(0), _grid_mapping(crs, coords["x"][2].get("units", "")))

    known = {"input_file": "source", "input_notes": "notes", "time_coverage_start": "date"}
    about = {key: field.attrs[name] for key, name in known.items() if field.attrs.get(name)}
    about = {"title": f"{label}, with its gaps filled", "source": "Polynya", **about, **provenance}
    text = {_identifier(key): _storable(value) for key, value in about.items()}
    return xr.Dataset(variables, coords, {**text, "Conventions": "CF-1.8"})


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    """Compressed NetCDF-4, without loss."""
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.indexes}
    for name, variable in dataset.variables.items():
        if variable.ndim >= 2:
            chunks = (1,) * (variable.ndim - 2) + variable.shape[-2:]
            encoding[name] = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.nc")
        with NETCDF_LOCK:
            dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return path.read_bytes()


def _bands(dataset: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    for name, variable in dataset.data_vars.items():
        if variable.dims == _GRID:
            yield str(name), variable
        elif variable.dims[1:] == _GRID:
            yield from ((f"{variable.dims[0]}_{at}", band) for at, band in enumerate(variable, 1))


def _georeference(dataset: xr.Dataset) -> dict[str, Any]:
    from rasterio.control import GroundControlPoint
    from rasterio.transform import Affine

    mapping = dataset["crs"].attrs if "crs" in dataset else {}
    wkt = mapping.get("original_crs_wkt") or mapping.get("crs_wkt")
    if wkt is None and all(name in dataset.coords and dataset[name].dims == _GRID for name in ("lon", "lat")):
        lon, lat = dataset["lon"].to_numpy(), dataset["lat"].to_numpy()
        rows, columns = (np.unique(np.linspace(0, size - 1, 16).astype(int)) for size in lon.shape)
        points = [
            GroundControlPoint(row + 0.5, column + 0.5, lon[row, column], lat[row, column])
            for row in rows
            for column in columns
            if np.isfinite(lon[row, column] + lat[row, column])
        ]
        return {"gcps": points, "crs": "EPSG:4326"}
    x, y = projected_axes(dataset, wkt) if wkt else (dataset[name].to_numpy().astype(float) for name in "xy")
    steps = []
    for axis in (x, y):
        steps.append((axis[-1] - axis[0]) / (axis.size - 1) if axis.size > 1 else 1.0)
        if not np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < 0.1 * abs(steps[-1]):
            raise InputError("GeoTIFF cannot hold unevenly spaced coordinates. Export NetCDF instead.")
    return {
        "transform": Affine(steps[0], 0, x[0] - steps[0] / 2, 0, steps[1], y[0] - steps[1] / 2),
        "crs": wkt,
    }


def _tags(attrs: Mapping[Any, Any]) -> dict[str, str]:
    # The first two would be taken for arguments of `update_tags`.
    skipped = ("bidx", "ns", "grid_mapping")
    return {
        str(key): " ".join(map(str, np.ravel(value))) for key, value in attrs.items() if key not in skipped
    }


def geotiff_bytes(dataset: xr.Dataset) -> bytes:
    """One named float64 band for each layer and simulation, with rows in the input's order."""
    import rasterio

    bands = list(_bands(dataset))
    size = {"height": dataset.sizes["y"], "width": dataset.sizes["x"], "count": len(bands)}
    storage = {
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with rasterio.MemoryFile() as memory, warnings.catch_warnings(action="ignore"):
        place = _georeference(dataset)
        with memory.open(driver="GTiff", dtype="float64", nodata=np.nan, **size, **storage, **place) as image:
            image.update_tags(
                **_tags({key: value for key, value in dataset.attrs.items() if key != "Conventions"})
            )
            for at, (name, band) in enumerate(bands, 1):
                image.write(band.to_numpy().astype(float), at)
                image.set_band_description(at, name)
                image.set_band_unit(at, band.attrs.get("units", ""))
                image.update_tags(at, **_tags(band.attrs))
        return memory.read()


def _inert(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet show text that it would otherwise run."""
    if cell is None or pd.api.types.is_number(cell) or cell is pd.NA or cell is pd.NaT:
        return cell
    text = _storable(cell)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        return text
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one, quoted or not.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@＝＋－＠])", r"\1'", text)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. The index is written only if it has a name."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = table.copy()
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(at, table.iloc[:, at].astype(object).map(_inert))
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table.columns]
    safe.columns = pd.Index([_inert(name) for name in names])
    return safe.to_csv(index=False, lineterminator="\r\n").encode()
