"""A normalised field that is still in its file, from which any frames can be read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from ..base.doubts import Doubt, doubt_attrs, doubts_in
from ..base.errors import InputError
from .cf import decode, domain
from .cf.axes import own_coordinates
from .cf.codes import zero_doubts
from .cf.coordinates import COORDS, coords_of, spacing_doubts
from .cf.decode import Layers
from .cf.packing import require_stored, restored
from .cf.times import Times, stamps_of
from .datasets import Variables, field_of, frames_of, name_of, text
from .files import Location
from .formats import open_dataset
from .limits import MAX_ARRAY_CELLS, MAX_READ_CELLS, MAX_STACK_CELLS, require_size
from .messages import shorten
from .normalise import normalise
from .nsidc.products import OBSERVED, is_ice, read_ice
from .options import NEVER_OBSERVED, NO_MASK, ReadOptions

NO_DOMAIN = (
    "The file cannot tell land from cloud, so every empty cell counts as a gap to fill. If some lie outside "
    f"the domain, give a mask. With many times, {NEVER_OBSERVED!r} excludes those always empty."
)
LAND = "marked as land, coast or lake"
_NO_LAND = "The array comes without its file's land mask, if it has one. polynya.read(path) brings that."
_CARRIED = ("source", "date", "sites", "domain", "nodata_given")  # by a field that has been read before
_MAX_SCANNED_CELLS = 1_000_000_000
_MAX_TILED_CELLS = 1 << 34  # the domain is held whole, at a byte for each cell


def empty_notes(empty: np.ndarray) -> list[str]:
    """`empty` tells of each frame whether it has no value at all."""
    if empty.all():
        return [Doubt("no-values", "No cell has a value here. Choose another time, variable or mask.")]
    note = f"{empty.sum():,} of the {empty.size:,} frames have no values, so only other frames can fill them."
    return [note] if empty.any() else []


@dataclass(frozen=True, eq=False)
class Reading:
    dataset: xr.Dataset
    options: ReadOptions

    @property
    def name(self) -> str:
        return str(self.dataset.encoding["source"])

    @property
    def variable(self) -> xr.Variable:
        return field_of(self.dataset)

    @property
    def shape(self) -> tuple[int, int, int]:
        sizes = self.variable.sizes
        return sizes.get("frame", 1), sizes["y"], sizes["x"]

    @property
    def dim(self) -> str:
        """What the frames lie along: "time", or the name of a dimension of levels."""
        return str(self.dataset.encoding["axes"].get("level", "time"))

    @property
    def _is_array(self) -> bool:
        return bool(self.dataset.encoding.get("array"))

    @cached_property
    def _read_before(self) -> bool:
        """Whether this is a field that Polynya gave, or one made like it."""
        inside = own_coordinates(self.dataset).get("inside")
        return inside is not None and "reason" not in inside.encoding

    @cached_property
    def coords(self) -> Variables:
        """Loaded, so that they outlast the file."""
        coords = coords_of(self.dataset).items()
        return {name: xr.Variable(item.dims, item.values, item.attrs) for name, item in coords}

    @cached_property
    def times(self) -> Times:
        """Those of the frames, which may be levels. An undated image has the number 0."""
        found = coords_of(self.dataset).get("time" if self.dim == "time" else "frame")
        return Times(np.ravel(0 if found is None else found.values))

    def step(self, time: Any) -> int | None:
        """The frame that `time` means, or None for all of several."""
        if time is None:
            return 0 if self.shape[0] == 1 else None
        if self.dim != "time" and not str(time).strip().lstrip("-").isdigit():
            Times(np.ravel(coords_of(self.dataset).get("time", 0))).choose(time, self.name)
            return None
        return self.times.choose(time, self.name)

    def part(self, rows: Any, columns: Any) -> "Reading":
        return Reading(self.dataset.isel(y=rows, x=columns), self.options)

    def bands(self) -> list["Reading"]:
        """The grid from top to bottom, in parts that are small enough to read."""
        _, rows, columns = self.shape
        if rows * columns <= MAX_READ_CELLS:
            return [self]
        height = max(MAX_READ_CELLS // 2 // columns, 1)
        return [self.part(slice(top, top + height), slice(None)) for top in range(0, rows, height)]

    def blocks(self) -> list[slice]:
        """Every frame, a few at once, so that memory does not grow with the file."""
        size = max(1, MAX_READ_CELLS // 2 // math.prod(self.shape[1:]))
        return [slice(start, start + size) for start in range(0, self.shape[0], size)]

    def layers(self, steps: slice, codes: Sequence[float] | None = None) -> Layers:
        """The values with every gap blanked, before a domain applies. Known `codes` spare a search."""
        dataset, variable, options = self.dataset, self.variable, self.options
        require_stored(variable, values := frames_of(variable, steps))
        # An array's observed values come back exactly as they were given.
        values = values if self._is_array else restored(variable, values)
        layers = decode.declared(variable, values, options.nodata)
        computed = bool(variable.encoding.get("computed"))
        if "duration" in (coords := coords_of(dataset)):
            layers.coords["duration"] = np.broadcast_to(coords["duration"].values, self.shape[0])[steps]
        if is_ice(variable) and read_ice(layers, dataset, steps, computed, self._read_before):
            return layers
        decode.blank_flags(layers, variable)
        decode.blank_invalid(layers, variable, 0.5 if not computed else 0 if self._read_before else 0.1)
        if options.nodata is None and "nodata_given" not in variable.attrs:
            decode.blank_codes(layers, variable, self.name, codes)
        domain.blank_poor(layers, dataset, steps, options.quality)
        return layers

    def _ever_observed(self) -> np.ndarray:
        if math.prod(self.shape) > _MAX_SCANNED_CELLS:
            raise InputError(f"{self.name} is too long to scan for cells never observed. Give a mask.")
        return reduce(
            np.logical_or, (np.isfinite(self.layers(steps).values).any(0) for steps in self.blocks())
        )

    def _masked(self, layers: Layers, steps: slice, alone: bool) -> tuple[Any, str]:
        dataset, mask, values = self.dataset, self.options.mask, layers.values
        if mask == NEVER_OBSERVED:
            whole = alone or len(values) == self.shape[0]
            return np.isfinite(values).any(0) if whole else self._ever_observed(), "never observed"
        if mask == NO_MASK or (mask is None and layers.land is not None):
            return True, LAND
        if isinstance(mask, str):
            return domain.named_mask(dataset, mask, steps, values), f"marked by the variable {shorten(mask)}"
        if mask is not None:
            window = np.ix_(*(dataset.variables[f"/{COORDS}/whole/{role}"].values for role in "yx"))
            inside = mask.on(coords_of(dataset), values, dataset.encoding["whole"], window)
            return inside, "left out by the mask given"
        stated = domain.own_mask(dataset, layers, steps)
        from_file = not self._is_array or "source" in self.variable.encoding
        if stated is None and from_file and not np.isfinite(values).any(0).all():
            layers.notes.append(_NO_LAND if self._is_array else NO_DOMAIN)
        return stated or (True, "")

    def domain(self, layers: Layers, steps: slice, alone: bool = False) -> tuple[np.ndarray, str]:
        """The cells that are inside; and why any that are no land are out, or "" if nothing settles that.

        `alone`, it looks at no other frames to see what was never observed.
        """
        inside, reason = self._masked(layers, steps, alone)
        return layers.sea & inside, reason

    def confine(self, layers: Layers, inside: np.ndarray) -> None:
        """Blank what is outside, and the ice that its producer filled in, unless that is to be kept."""
        np.copyto(layers.values, np.nan, where=~inside)
        if (gap := layers.coords.get("gap")) is None:
            judged = "nodata_given" in layers.attrs or self._read_before or self.options.of_sites
            layers.notes += [] if judged else zero_doubts(layers.values)
        else:
            for name, blank in (("gap", OBSERVED), ("gap_days", 0), ("published", np.nan)):
                np.copyto(layers.coords[name], blank, where=~inside)
            if self.options.interpolated == "missing" and not self._read_before:
                layers.values[gap != OBSERVED] = np.nan

    @property
    def notes(self) -> list[str]:
        """Those of the steps, and of an earlier reading."""
        earlier = doubts_in(self.variable.attrs)
        notes = text(self.variable, "notes").splitlines() if self._read_before else []
        return [*earlier, *notes, *self.dataset.encoding["notes"], *spacing_doubts(coords_of(self.dataset))]

    def _attrs(self, layers: Layers, time: xr.Variable | None) -> dict[str, Any]:
        encoding, notes = self.dataset.encoding, dict.fromkeys(layers.notes)
        attrs = {
            "source": not self._is_array and self.name,
            "sites": encoding.get("sites") and "Each observed cell holds one site or more.",
            "crs": encoding["crs"],
            "notes": "\n".join(notes),
        }
        if self._is_array or self._read_before:
            attrs |= {key: self.variable.attrs[key] for key in _CARRIED if key in self.variable.attrs}
        if time is not None and not time.ndim and time.dtype.kind in "MO":
            attrs["date"] = stamps_of(np.ravel(time))[0].partition("T")[0]
        doubts = doubt_attrs(note for note in notes if isinstance(note, Doubt))
        return {key: value for key, value in attrs.items() if value} | layers.attrs | doubts

    def field(self, layers: Layers, inside: np.ndarray, times: np.ndarray, single: bool) -> xr.DataArray:
        """As the engine takes it: on (time, y, x), or on (y, x) for a `single` frame."""
        dims, part = (("y", "x"), 0) if single else ((self.dim, "y", "x"), slice(None))
        coords = self.coords | {"inside": xr.Variable(("y", "x"), inside)}
        own = coords.pop("time" if self.dim == "time" else "frame", None)
        if not single or self.dim != "time" or times.dtype.kind in "MO":
            coords[self.dim] = xr.Variable(dims[:-2], times[part], None if own is None else own.attrs)
        for name, layer in layers.coords.items():
            coords[name] = xr.Variable(dims[: layer.ndim - single], layer[part])
        name = name_of(self.variable).rpartition("/")[2]
        return xr.DataArray(layers.values[part], coords, dims, name, self._attrs(layers, coords.get("time")))

    def read(self, step: int | None) -> xr.DataArray:
        """One frame, or all."""
        steps = slice(None) if step is None else slice(step, step + 1)
        most = MAX_ARRAY_CELLS if self._is_array else MAX_STACK_CELLS
        require_size(self.name, *self.shape[1:], len(self.times.values[steps]), most)
        layers = self.layers(steps)
        inside, reason = self.domain(layers, steps)
        self.confine(layers, inside)
        layers.attrs |= {"domain": "settled"} if reason else {}
        layers.notes = [*self.notes, *layers.notes, *empty_notes(np.isnan(layers.values).all((1, 2)))]
        return self.field(layers, inside, self.times.values[steps], step is not None)


@contextmanager
def open_reading(path: Location, options: ReadOptions) -> Iterator[Reading]:
    with open_dataset(path, options) as dataset:
        reading = Reading(normalise(dataset, options), options)
        if not options.any_size or math.prod(reading.shape[1:]) > _MAX_TILED_CELLS:
            require_size(reading.name, *reading.shape[1:])
        yield reading
