"""A stack of frames that stay in their files, and are read in parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import Cancelled, InputError
from .cf.times import stamps_of
from .formats import Upload
from .nsidc.products import NO_VALUE, OBSERVED
from .selection import NO_VALUES, Location, Options, empty_note, open_reading
from .variables import shorten

OnError = Callable[[int, str], object]


def name_of(path: Location) -> str:
    return path.name if isinstance(path, Upload) else Path(path).name


@dataclass(frozen=True)
class Frame:
    """One image. `step` is its index in a file of several, and `asked` the entry of `times` that chose it.

    `time` is a date, a plain number or a level, and None for an undated image. `label` is that as text.
    """

    path: Location
    step: int | None
    time: Any
    label: str
    observed: int
    asked: Any = None

    @property
    def name(self) -> str:
        return name_of(self.path)


@dataclass(frozen=True)
class Failure:
    """A file that could not be read: at the time `asked`, or at its `step`, or at all if both are None."""

    path: Location
    error: str
    asked: Any = None
    step: int | None = None


def cause_of(path: Location, error: Exception) -> str:
    if isinstance(error, Cancelled):
        raise error
    unexpected = (
        f"Could not read {shorten(name_of(path), 200)}: {type(error).__name__}: {shorten(error, 200)}"
    )
    return str(error) if isinstance(error, InputError) else unexpected


def runs_of(steps: Iterable[int]) -> Iterator[slice]:
    ordered = np.unique(list(steps))
    for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
        yield slice(int(run[0]), int(run[-1]) + 1)


@dataclass(frozen=True, eq=False)
class Stack:
    """Frames in order of time, still on disk. `dim` is "time", or the name of a dimension of levels."""

    frames: tuple[Frame, ...]
    inside: np.ndarray
    options: Options
    dim: str = "time"
    notes: tuple[str, ...] = ()
    window: tuple[np.ndarray, np.ndarray] | None = (
        None  # the rows and columns that `inside` covers, if not all
    )

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def joint(self) -> bool:
        """Whether the frames are times, to be filled together."""
        return self.dim == "time" and len(self) > 1

    @property
    def times(self) -> np.ndarray:
        undated = self.frames[0].time is None
        return np.arange(len(self)) if undated else np.array([frame.time for frame in self.frames])

    def apart(self) -> list["Stack"]:
        """A stack for each frame, with the same domain."""
        return [replace(self, frames=(frame,)) for frame in self.frames]

    def _images(
        self, indices: Sequence[int], on_error: OnError | None
    ) -> Generator[tuple[int, xr.DataArray]]:
        by_file = defaultdict(list)
        for index in dict.fromkeys(indices):
            by_file[self.frames[index].path].append(index)
        for path, wanted in by_file.items():
            while wanted:
                try:
                    with open_reading(path, self.options) as whole:
                        reading = whole.part(*self.window) if self.window else whole
                        if (reading.layout.rows, reading.layout.columns) != self.inside.shape:
                            raise InputError(
                                f"{reading.store.name} has changed since it was listed. Run again."
                            )
                        # Each frame is decoded alone, so that its values do not depend on its company.
                        while wanted:
                            yield wanted[0], reading.field(self.frames[wanted[0]].step or 0, self.inside)
                            del wanted[0]
                except Exception as error:
                    cause = cause_of(path, error)
                    if on_error is None or not wanted:
                        raise InputError(cause) from error
                    on_error(wanted.pop(0), cause)

    def _blank(self, like: xr.DataArray, count: int) -> dict[str, np.ndarray]:
        blanks: dict[str, Any] = {"values": np.nan}
        if "gap" in like.coords:
            gap = np.where(self.inside, NO_VALUE, OBSERVED).astype(np.int8)
            blanks |= {"gap": gap, "published": np.nan, "gap_days": np.float32(0)}
        return {name: np.full((count, *self.inside.shape), blank) for name, blank in blanks.items()}

    def read(
        self, indices: int | Iterable[int] | None = None, on_error: OnError | None = None
    ) -> xr.DataArray:
        """(y, x) for one index, and (time, y, x) for several or, by default, all.

        With `on_error`, a frame that can no longer be read is empty, and is reported by its index.
        """
        single = isinstance(indices, int | np.integer)
        asked: Any = range(len(self)) if indices is None else [indices] if single else indices
        chosen = np.array([range(len(self))[index] for index in asked], int)
        first, layers, about = None, {}, []
        with closing(self._images(chosen.tolist(), on_error)) as images:
            for index, image in images:
                if first is None:
                    first, layers = image, self._blank(image, chosen.size)
                for name, layer in layers.items():
                    layer[chosen == index] = np.asarray(getattr(image, name))
                about.append(image.attrs | {"label": self.frames[index].label or self.frames[index].name})
        if first is None:
            # Any other frame can lend its grid to these empty ones.
            with closing(self._images(range(len(self)), lambda *_: None)) as images:
                _, first = next(images, (0, None))
            if first is None:
                raise InputError(
                    f"{self.frames[0].name} can no longer be read. Check that it is still there."
                )
            layers = self._blank(first, chosen.size)

        dims, part = (("y", "x"), 0) if single else ((self.dim, "y", "x"), slice(None))
        values, times = layers.pop("values")[part], self.times[chosen]
        coords: dict[Any, Any] = {name: item.variable for name, item in first.coords.items()}
        coords |= {name: (dims, layer[part]) for name, layer in layers.items()}
        attrs = self._attrs(first.attrs, about, chosen, single)
        dated = times.dtype.kind in "MO"
        if not single or dated or self.dim != "time":
            coords[self.dim] = (dims[:-2], times[part], first[self.dim].attrs if self.dim in coords else {})
        if self.dim == "time":
            attrs["date"] = stamps_of(times)[0].partition("T")[0] if single and dated else None
        attrs = {key: value for key, value in attrs.items() if value is not None}
        return xr.DataArray(values, coords, dims, first.name, attrs)

    def _attrs(self, first: dict, about: list[dict], chosen: np.ndarray, single: bool) -> dict[str, Any]:
        names = list(dict.fromkeys(self.frames[at].name for at in chosen))
        notes = list(dict.fromkeys([*self.notes, *_summary(about, single)]))
        attrs = first | {
            "source": " to ".join(dict.fromkeys(names[:1] + names[-1:])),
            "notes": "\n".join(notes) or None,
        }
        for key, widest in (("valid_min", min), ("valid_max", max)):
            attrs[key] = (
                widest(item[key] for item in about) if about and all(key in item for item in about) else None
            )
        return attrs


def _summary(about: list[dict], single: bool) -> Iterator[str]:
    """The frames' notes. Of those that differ only in their counts, the first stands for all."""
    if not single:
        yield from empty_note(np.array([NO_VALUES in attrs.get("notes", "") for attrs in about]))
    kinds = defaultdict(list)
    for attrs in about:
        for note in attrs.get("notes", "").splitlines():
            if single or note != NO_VALUES:
                kinds[re.sub(r"[\d,]", "", note)].append((attrs["label"], note))
    for found in kinds.values():
        label, note = found[0]
        everywhere = len(found) == len(about) and all(other == note for _, other in found)
        others = f" ({len(found)} of {len(about)} frames have such a note.)" if len(found) > 1 else ""
        yield note if everywhere else f"{label}: {note}{others}"
