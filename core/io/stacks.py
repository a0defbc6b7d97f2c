"""A stack of frames that stay in their files, and are read in parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.doubts import Doubt
from ..base.errors import Cancelled, InputError
from .cf.decode import Layers
from .files import Location, Upload, file_name
from .messages import shorten
from .nsidc.products import NO_VALUE
from .options import ReadOptions
from .reading import Reading, empty_notes, open_reading

OnError = Callable[[int, str], object]  # takes a frame's index, and why it could not be read


@dataclass(frozen=True)
class Frame:
    """One image. `step` is its index in a file of several, and `asked` the entry of `times` that chose it.

    `time` is a date, a plain number or a level, and None for an undated image. `label` is that as text.
    `notes` and `codes` are what the scan found in its part of the file.
    """

    path: Location
    step: int | None
    time: Any
    label: str
    observed: int
    asked: Any = None
    notes: tuple[str, ...] = ()
    codes: tuple[float, ...] | None = None
    folder: Path = field(default_factory=Path.cwd, compare=False)  # of a relative path: a worker has another

    @property
    def name(self) -> str:
        return file_name(self.path)

    @property
    def location(self) -> Location:
        return self.path if isinstance(self.path, Upload) else self.folder / Path(self.path).expanduser()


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
    unexpected = f"Could not read {shorten(file_name(path), 200)}: {type(error).__name__}"
    return str(error) if isinstance(error, InputError) else f"{unexpected}: {shorten(error, 200)}"


@dataclass(frozen=True, eq=False)
class Stack:
    """Frames in order of time, still on disk. `dim` is "time", or the name of a dimension of levels.

    `names` are the input's for frames, y and x. `window` has the rows and columns that `inside` covers.
    """

    frames: tuple[Frame, ...]
    inside: np.ndarray
    options: ReadOptions
    dim: str = "time"
    names: tuple[str, str, str] = ("time", "y", "x")
    settled: bool = False  # whether anything has told land from gaps
    remarks: tuple[str, ...] = ()  # the notes that are about no one frame
    window: tuple[np.ndarray, np.ndarray] | None = None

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

    @property
    def notes(self) -> list[str]:
        """Of the frames' notes that differ only in their counts, the first stands for all."""
        kinds = defaultdict(list)
        for frame in self.frames:
            for note in frame.notes:
                kinds[re.sub(r"\(?[\d,]+ ", "", note)].append((frame, note))
        notes = [*self.remarks, *empty_notes(np.array([not frame.observed for frame in self.frames]))]
        for (frame, note), *others in kinds.values():
            if len(others) + 1 < len(self) or any(other != note for _, other in others):
                more = f" ({len(others) + 1} of {len(self)} frames have such a note.)" if others else ""
                placed = f"{frame.label or frame.name}: {note}{more}"
                note = Doubt(note.code, placed) if isinstance(note, Doubt) else placed
            notes.append(note)
        return notes

    def apart(self) -> list["Stack"]:
        """A stack for each frame, with the same domain."""
        return [replace(self, frames=(frame,)) for frame in self.frames]

    def layers(
        self, indices: Sequence[int], on_error: OnError | None = None
    ) -> Generator[tuple[int, Reading, Layers]]:
        """Each index with its open file and its frame, which is decoded alone, whatever its company."""
        by_file = defaultdict(list)
        for index in dict.fromkeys(indices):
            by_file[self.frames[index].location].append(index)
        for path, wanted in by_file.items():
            while wanted:
                try:
                    yield from self._from_file(path, wanted)
                except Exception as error:
                    cause = cause_of(path, error)
                    if on_error is None or not wanted:
                        raise InputError(cause) from error
                    on_error(wanted.pop(0), cause)

    def _from_file(self, path: Location, wanted: list[int]) -> Iterator[tuple[int, Reading, Layers]]:
        with open_reading(path, self.options) as whole:
            reading = whole.part(*self.window) if self.window else whole
            if reading.shape[1:] != self.inside.shape:
                raise InputError(f"{reading.name} has changed since it was listed. Run again.")
            while wanted:
                frame = self.frames[wanted[0]]
                layers = reading.layers(slice(frame.step or 0, (frame.step or 0) + 1), frame.codes)
                reading.confine(layers, self.inside)
                yield wanted[0], reading, layers
                del wanted[0]

    def _blank(self, reading: Reading, like: Layers, count: int) -> tuple[Reading, Layers]:
        blanks = {"gap": NO_VALUE * self.inside, "published": np.nan}
        coords = {
            name: np.full((count, *layer.shape[1:]), blanks.get(name, 0), layer.dtype)
            for name, layer in like.coords.items()
        }
        _ = reading.coords  # while the file is open
        return reading, Layers(np.full((count, *self.inside.shape), np.nan), dict(like.attrs), coords=coords)

    def read(
        self, indices: int | Iterable[int] | None = None, on_error: OnError | None = None
    ) -> xr.DataArray:
        """(y, x) for one index, and (time, y, x) for several or, by default, all.

        With `on_error`, a frame that can no longer be read is empty, and is reported by its index.
        """
        single = isinstance(indices, int | np.integer)
        asked: Any = range(len(self)) if indices is None else [indices] if single else indices
        chosen, found = np.array([range(len(self))[index] for index in asked], int), None
        for index, reading, layers in self.layers(chosen.tolist(), on_error):
            _, whole = found = found or self._blank(reading, layers, chosen.size)
            whole.values[chosen == index] = layers.values
            for name in whole.coords.keys() & layers.coords.keys():
                whole.coords[name][chosen == index] = layers.coords[name]
            for key, widest in (("valid_min", min), ("valid_max", max)):
                if (end := whole.attrs.pop(key, None)) is not None and key in layers.attrs:
                    whole.attrs[key] = widest(end, layers.attrs[key])
        if found is None:  # any other frame can lend its grid to these empty ones
            with closing(self.layers(range(len(self)), lambda *_: None)) as others:
                found = next(
                    (self._blank(reading, layers, chosen.size) for _, reading, layers in others), None
                )
        if found is None:
            raise InputError(f"{self.frames[0].name} can no longer be read. Check that it is still there.")
        (reading, whole), part = found, replace(self, frames=tuple(self.frames[index] for index in chosen))
        names = dict.fromkeys([part.frames[0].name, part.frames[-1].name])
        whole.attrs |= {"source": " to ".join(names)} | ({"domain": "settled"} if self.settled else {})
        whole.notes = part.notes
        return reading.field(whole, self.inside, self.times[chosen], single)
