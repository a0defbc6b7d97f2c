"""What was understood of a stack's files, so that a user can check it before a fill."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import xarray as xr
from pyproj import CRS

from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from ..grid.geometry import cell_size, lonlat
from .cf.decode import packing
from .cf.times import days_between
from .nsidc.products import GAP_KINDS, OBSERVED
from .selection import NO_VALUES, Reading, open_reading
from .stacks import Frame, Stack
from .variables import shorten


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


def _bands(reading: Reading, inside: np.ndarray) -> Iterator[tuple[Reading, np.ndarray]]:
    """The parts in which the grid can be read, each with its domain."""
    top = 0
    for band in reading.bands():
        yield band, inside[top : top + band.layout.rows]
        top += band.layout.rows


def _header(stack: Stack, reading: Reading, frame: Frame) -> Inspection:
    band, inside = next(_bands(reading, stack.inside))
    attrs = band.field(frame.step or 0, inside).attrs
    image = xr.DataArray(np.broadcast_to(0, stack.inside.shape), reading.place[0], ("y", "x"), attrs=attrs)
    notes = [*stack.notes, *attrs.get("notes", "").splitlines()]
    named = stack.frames[0].time is not None and reading.times.steps == 1 and not reading.times.stamps
    steps = np.diff(days_between(stack.times)) if stack.times.dtype.kind in "MO" else np.zeros(0)
    scalars = {str(name): item for name, item in image.coords.items() if not item.ndim}
    return Inspection(
        shorten(reading.variable.name, 80),
        shorten(image.attrs["long_name"], 200),
        shorten(image.attrs["units"]),
        shorten(reading.variable.text("units")),
        *packing(reading.variable),
        shape=(image.shape[0], image.shape[1]),
        projection=_projection(image),
        cell_km=cell_size(image),
        corners=_corners(image),
        levels={
            shorten(name): f"{float(item):g} {shorten(item.attrs.get('units', ''))}".strip()
            for name, item in scalars.items()
            if name not in ("time", stack.dim)
        },
        dimension=stack.dim,
        times=[frame.label or frame.name for frame in stack.frames],
        times_from="the file's name" if named else reading.times.origin,
        step_days=(float(steps.min()), float(steps.max())) if steps.size else None,
        notes=[note for note in dict.fromkeys(notes) if note != NO_VALUES],
    )


def _count(found: Inspection, reading: Reading, frame: Frame, inside: np.ndarray, first: bool) -> None:
    steps = slice(frame.step or 0, (frame.step or 0) + 1)
    layers = reading.layers(steps, [])
    if first and not inside.all():
        land = int(np.count_nonzero(~inside & ~layers.sea))
        reason = reading.region(layers, steps, [])[1] or "masked"
        outside = {"marked as land, coast or lake": land, reason: int(np.count_nonzero(~inside)) - land}
        found.outside = dict(Counter(found.outside) + Counter(outside))
    absent, causes = np.isnan(layers.values), layers.causes
    if layers.gap is not None:
        kinds = {kind: layers.gap == code for code, kind in GAP_KINDS.items() if code != OBSERVED}
        causes = {kind.replace("filled", "filled by the producer"): cells for kind, cells in kinds.items()}
        absent |= (layers.gap != OBSERVED) & (reading.options.interpolated == "missing")
    values, left = layers.values[~absent & inside], absent & inside
    missing = Counter(found.missing)
    for reason, cells in causes.items():
        missing[reason] += int(np.count_nonzero(left & cells))
        left &= ~cells
    missing["without a value"] += int(np.count_nonzero(left))
    found.missing = dict(+missing)
    found.observed += values.size
    if values.size:
        found.low = float(values.min(initial=np.inf if found.low is None else found.low))
        found.high = float(values.max(initial=-np.inf if found.high is None else found.high))


def inspect_stack(
    stack: Stack, indices: Sequence[int] | None = None, progress: Reporter = silent
) -> Inspection:
    """The range and the counts are of the frames at `indices`, by default all."""
    indices = range(len(stack)) if indices is None else indices
    with open_reading(stack.frames[indices[0]].path, stack.options) as reading:
        found = _header(stack, reading, stack.frames[indices[0]])
    for path, run in groupby(enumerate(indices), lambda entry: stack.frames[entry[1]].path):
        with open_reading(path, stack.options) as reading:
            for done, index in run:
                progress(Progress("Counting", done, len(indices)))
                for band, inside in _bands(reading, stack.inside):
                    _count(found, band, stack.frames[index], inside, first=not done)
    return found
