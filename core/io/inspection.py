"""What was understood of a stack's files, so that a user can check it before a fill."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import xarray as xr
from pyproj import CRS

from ..base.doubts import code_of
from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from ..grid.geometry import cell_size, lonlat
from .cf.coordinates import coords_of
from .cf.dating import FROM_NAME
from .cf.decode import Layers
from .cf.packing import packing
from .cf.times import days_between
from .datasets import name_of, text
from .grouping import FROM_NAMES
from .messages import shorten
from .nsidc.products import GAP_KINDS, OBSERVED
from .reading import LAND, Reading, open_reading
from .stacks import Stack


@dataclass
class Inspection:
    """`missing` and `outside` count cells by their reason. `outside` is of one frame, the others of all.

    `corners` are the longitude and latitude of the corner cells' centres, round from the first cell.
    """

    variable: str
    long_name: str
    units: str
    file_units: str
    scale: float
    offset: float
    shape: tuple[int, int]
    projection: str | None
    cell_km: tuple[float, float] | None
    corners: list[tuple[float, float] | None]
    levels: dict[str, str]
    dimension: str
    times: list[str]
    times_from: str
    step_days: tuple[float, float] | None
    notes: list[str]
    low: float | None = None
    high: float | None = None
    observed: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    outside: dict[str, int] = field(default_factory=dict)

    def rows(self) -> dict[str, str]:
        """In words, by heading."""
        named = f" ({self.long_name})" if self.long_name != self.variable else ""
        packed = f"stored value × {self.scale:g}" + (
            f" {'+−'[self.offset < 0]} {abs(self.offset):g}" if self.offset else ""
        )
        cells = f"{self.shape[0]:,} rows × {self.shape[1]:,} columns"
        if self.cell_km:
            unit, per_km = ("km", 1) if max(self.cell_km) >= 1 else ("m", 1000)
            height, width = (float(f"{side * per_km:.3g}") for side in self.cell_km)
            cells += f", of about {height:g} × {width:g} {unit}"
        units = {"": "not stated", "1": "a fraction or a pure number"}.get(self.units, self.units)
        if self.file_units not in ("", self.units):
            units += f"; the file's are {self.file_units}"
        rows = {
            "Variable": self.variable + named,
            "At": ", ".join(f"{name} {value}" for name, value in self.levels.items()),
            "Units": units,
            "Scale": "none" if (self.scale, self.offset) == (1, 0) else packed,
            "Range": "no values" if self.low is None else f"{self.low:.6g} to {self.high:.6g}",
            "Grid": cells,
            "Observed": _cells(self.observed),
            "Missing": _by_reason(self.missing),
            "Outside": _by_reason(self.outside),
            "Projection": self.projection or "not stated",
            "Corners": "; ".join(map(_position, self.corners)) or "unknown",
            "Dates" if self.dimension == "time" else "Levels": self._when(),
        }
        return {heading: text for heading, text in rows.items() if text}

    def _when(self) -> str:
        if not self.times_from:
            return "none" + (
                f"; the {len(self.times):,} frames count as evenly spaced" if self.times[1:] else ""
            )
        span = self.times[0]
        if len(self.times) > 1:
            span = f"{len(self.times):,}, from {self.times[0]} to {self.times[-1]}"
        if self.step_days:
            span += f", {' to '.join(dict.fromkeys(map(_duration, self.step_days)))} apart"
        return f"{span}; taken from {self.times_from}"


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"


def _by_reason(counts: dict[str, int]) -> str:
    if len(counts) < 2:
        return next((f"{_cells(count)}: {reason}" for reason, count in counts.items()), "none")
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"{_cells(sum(counts.values()))}: {reasons}"


def _position(corner: tuple[float, float] | None) -> str:
    if corner is None:
        return "off the Earth"
    lon, lat = corner
    lon = (lon + 180) % 360 - 180 if abs(lon) > 180 else lon
    return f"{round(abs(lat), 4):.7g}°{'NS'[lat < 0]} {round(abs(lon), 4):.7g}°{'EW'[lon < 0]}"


def _duration(days: float) -> str:
    count, unit = (
        (days, "day") if days >= 1 else (24 * days, "hour") if days >= 1 / 24 else (1440 * days, "minute")
    )
    return f"{count:.4g} {unit}{'s' * (count != 1)}"


def _corners(image: xr.DataArray) -> list[tuple[float, float] | None]:
    try:
        degrees = lonlat(image.isel(y=[0, -1], x=[0, -1]))
    except InputError:
        return []
    if degrees is None:
        return []
    places = np.stack(degrees, -1)[[0, 0, 1, 1], [0, 1, 1, 0]]
    return [(float(lon), float(lat)) if np.isfinite(lon + lat) else None for lon, lat in places]


def _projection(image: xr.DataArray) -> str | None:
    if "crs" not in image.attrs:
        return "each cell has its latitude and longitude" if lonlat(image[:1, :1]) else None
    crs = CRS.from_user_input(image.attrs["crs"])
    if crs.coordinate_operation and crs.name.lower() in ("undefined", "unknown", "unnamed"):
        return shorten(crs.coordinate_operation.method_name, 80)
    return "latitude and longitude" if crs.is_geographic and not crs.is_derived else shorten(crs.name, 80)


def _header(stack: Stack, reading: Reading, layers: Layers, notes: list[str]) -> Inspection:
    coords, crs = coords_of(reading.dataset), reading.dataset.encoding["crs"]
    grid = {name: item for name, item in coords.items() if name in ("y", "x", "lat", "lon")}
    image = xr.DataArray(
        np.broadcast_to(0, stack.inside.shape), grid, ("y", "x"), attrs={"crs": crs} if crs else {}
    )
    origin = reading.dataset.encoding.get("dates_from", "")
    steps = np.diff(days_between(stack.times)) if stack.times.dtype.kind in "MO" else np.zeros(0)
    return Inspection(
        shorten(name_of(reading.variable), 80),
        shorten(layers.attrs["long_name"], 200),
        shorten(layers.attrs["units"]),
        shorten(text(reading.variable, "units")),
        *packing(reading.variable),
        shape=reading.shape[1:],
        projection=_projection(image),
        cell_km=cell_size(image),
        corners=_corners(image),
        levels={
            shorten(name): f"{float(item.values):g} {shorten(text(item, 'units'))}".strip()
            for name, item in coords.items()
            if not item.ndim and name not in ("time", "duration")
        },
        dimension=stack.dim,
        times=[frame.label or frame.name for frame in stack.frames],
        times_from=FROM_NAME if FROM_NAMES in stack.remarks else origin,
        step_days=(float(steps.min()), float(steps.max())) if steps.size else None,
        notes=[note for note in notes if code_of(note) != "no-values"],
    )


def _count(found: Inspection, reading: Reading, layers: Layers, inside: np.ndarray) -> None:
    causes = layers.causes
    if (gap := layers.coords.get("gap")) is not None:
        kinds = {kind: gap == code for code, kind in GAP_KINDS.items() if code != OBSERVED}
        causes = {kind.replace("filled", "filled by the producer"): cells for kind, cells in kinds.items()}
    reading.confine(layers, inside)
    values, left = layers.values[~np.isnan(layers.values)], np.isnan(layers.values) & inside
    missing = Counter(found.missing)
    for reason, cells in (causes | {"without a value": np.True_}).items():
        missing[reason] += int(np.count_nonzero(left & cells))
        left &= ~cells
    found.missing = dict(+missing)
    found.observed += values.size
    if values.size:
        found.low = float(values.min(initial=np.inf if found.low is None else found.low))
        found.high = float(values.max(initial=-np.inf if found.high is None else found.high))


def _outside(reading: Reading, layers: Layers, steps: slice, inside: np.ndarray) -> Counter[str]:
    reason = reading.domain(layers, steps, alone=True)[1] or "masked"
    land, masked = (int(np.count_nonzero(~inside & side)) for side in (~layers.sea, layers.sea))
    return Counter({LAND: land}) + Counter({reason: masked})


def inspect_stack(
    stack: Stack, indices: Sequence[int] | None = None, progress: Reporter = silent
) -> Inspection:
    """The range, the counts and the notes are of the frames at `indices`, by default all."""
    frames, found = stack.frames if indices is None else tuple(stack.frames[at] for at in indices), None
    for path, run in groupby(enumerate(frames), lambda entry: entry[1].location):
        with open_reading(path, stack.options) as reading:
            for done, frame in run:
                progress(Progress("Counting", done, len(frames)))
                steps, top = slice(frame.step or 0, (frame.step or 0) + 1), 0
                for band in reading.bands():
                    layers, inside = band.layers(steps, frame.codes), stack.inside[top : top + band.shape[1]]
                    found = found or _header(stack, reading, layers, replace(stack, frames=frames).notes)
                    if not done:
                        found.outside = dict(Counter(found.outside) + _outside(band, layers, steps, inside))
                    _count(found, band, layers, inside)
                    top += band.shape[1]
    assert found is not None
    return found
