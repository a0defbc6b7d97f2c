"""GRIB's messages gathered into variables, named as cfgrib names them."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..cf.text_axes import time_axis
from ..netcdf.reader import Worker
from ..raster.planes import joined
from ..variables import LABELS, Index, InputFile, Store, Variable, damaged, listing
from . import grids
from .messages import Message, messages_in

_BATCH_BYTES, _BATCH_MESSAGES = 1 << 25, 500
_REMEMBERED = 4
_DOWNWARD = ("isobaric", "depth", "hybrid", "sigma", "soil")
_LEVEL_UNITS = {"isobaricInhPa": "hPa", "isobaricInPa": "Pa", "heightAboveGround": "m", "heightAboveSea": "m"}
_HOUR = np.timedelta64(1, "h")

_worker = Worker("GRIB", "eccodes", Path(__file__).with_name("decoder.py"))
_listings: dict[Any, list["_Field"]] = {}


@dataclass(frozen=True)
class _Field:
    message: Message
    header: Mapping[str, Any]
    grid: grids.Grid
    run: np.datetime64
    valid: np.datetime64

    @property
    def kind(self) -> tuple[str, ...]:
        """What the messages of one variable share, the most telling first."""
        name = self.header.get("cfVarName") or self.header["shortName"]
        shape = "x".join(map(str, grids.shape_of(self.grid) or ()))
        others = (self.header.get(key, "") for key in ("typeOfLevel", "stepType"))
        return name, *others, shape, self.header["md5GridSection"][:6]


def _date(header: Mapping[str, Any], prefix: str) -> np.datetime64:
    day, clock = f"{header[f'{prefix}Date']:08.0f}", f"{header[f'{prefix}Time']:04.0f}"
    return np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "s")


def _batches(messages: list[Message]) -> Iterator[list[Message]]:
    batch: list[Message] = []
    size = 0
    for message in messages:
        if batch and (size + message.size > _BATCH_BYTES or len(batch) == _BATCH_MESSAGES):
            yield batch
            batch, size = [], 0
        batch.append(message)
        size += message.size
    if batch:
        yield batch


def _listed(source: InputFile) -> Iterator[_Field]:
    for batch in _batches(messages_in(source)):
        contents = [message.cut_from(source.content) for message in batch]
        request = {"do": "list", "sizes": [len(content) for content in contents]}
        with _worker.lock:
            _worker.start()
            reply, _ = _worker.ask(source.name, request, b"".join(contents))
        for message, header in zip(batch, reply["headers"], strict=True):
            try:
                run, valid = _date(header, "data"), _date(header, "validity")
            except (KeyError, ValueError):
                raise damaged(source.name, "GRIB", "a message has no valid date") from None
            yield _Field(message, header, reply["grids"][header["md5GridSection"]], run, valid)


def _fields(source: InputFile) -> list[_Field]:
    """A fill opens its file many times, and each header takes a millisecond, so the last few are kept."""
    if source.path is None:
        key: Any = hashlib.sha256(source.content).digest()
    else:
        status = source.path.stat()
        ends = hashlib.sha256(source.content[:65536] + source.content[-65536:]).digest()
        key = source.path.resolve(), status.st_mtime_ns, status.st_size, ends
    fields = _listings.pop(key, None) or list(_listed(source))
    _listings[key] = fields
    for old in list(_listings)[:-_REMEMBERED]:
        _listings.pop(old, None)
    return fields


def _fetch(source: InputFile, message: Message, key: str, index: Index) -> np.ndarray:
    request = {"do": "image", "key": key, "index": [(part.start, part.stop) for part in index]}
    with _worker.lock:
        _worker.start()
        return _worker.array(source.name, request, message.cut_from(source.content))


def _places(fields: list[_Field]) -> dict[str, list[Any]]:
    """Each field's value along each dimension. Steps are one only where the dates alone would not do."""
    runs, valid = [field.run for field in fields], [field.valid for field in fields]
    steps = [float((field.valid - field.run) / _HOUR) for field in fields]
    places: dict[str, list[Any]] = {"time": valid}
    if len(set(runs)) == 1 and len(set(steps)) > 1:
        places = {"step": steps}
    elif len(set(zip(runs, steps, strict=True))) > len(set(valid)):
        places = {"time": runs, "step": steps}
    places["member"] = [field.header.get("number", 0.0) for field in fields]
    places["level"] = [field.header.get("level", 0.0) for field in fields]
    # Messages may differ in a way that no key here shows, such as a percentile. None hides another.
    seen: Counter[tuple] = Counter()
    copies = []
    for key in zip(*places.values(), strict=True):
        copies.append(seen[key])
        seen[key] += 1
    return places | ({"message": copies} if any(copies) else {})


def _axes(first: _Field, axes: dict[str, np.ndarray]) -> dict[str, Variable]:
    store, level = Store(""), first.header.get("typeOfLevel", "level")
    dates = np.asarray(axes.get("time", first.run))
    if "step" in axes:
        store.add("step", ("step",), axes["step"], units="hours", long_name="time since the forecast began")
        dates = np.add.outer(dates, np.round(axes["step"] * 3600).astype("timedelta64[s]"))
    if "step" in axes and "time" in axes:
        labels = {LABELS: tuple(np.datetime_as_string(axes["time"], "m").tolist()), "axis": "run"}
        store.add("run", ("time",), np.arange(len(dates)), **labels)
    dims = tuple(dim for dim in ("time", "step") if dim in axes)
    store.variables["valid_time"] = time_axis("valid_time", dims, dates, {})
    store.add("number", ("member",), axes["member"], axis="E", long_name="member of the ensemble")
    positive = "down" if level.startswith(_DOWNWARD) else "up"
    store.add(level, ("level",), axes["level"], units=_LEVEL_UNITS.get(level, ""), positive=positive)
    if "message" in axes:
        store.add("message", ("message",), axes["message"], axis="E")
    return store.variables


def _variable(source: InputFile, name: str, fields: list[_Field], shape: tuple[int, int]) -> Variable:
    first, places = fields[0], _places(fields)
    keys = zip(*places.values(), strict=True)
    planes = {
        key: partial(_fetch, source, field.message, "values") for key, field in zip(keys, fields, strict=True)
    }
    named = {"long_name": "name", "units": "units", "standard_name": "cfName"}
    attrs = {key: first.header[own] for key, own in named.items() if own in first.header}
    image = Variable(
        name, ("y", "x"), shape, attrs | {"coordinates": "valid_time"}, next(iter(planes.values()))
    )
    variable, values = joined(image, list(places), planes, ascending=True)
    axes = _axes(first, {dim: np.array(axis) for dim, axis in zip(places, values, strict=True)})
    place = grids.coordinates(first.grid, shape, partial(_fetch, source, first.message))
    return replace(variable, coords=axes | place)


def _name(kind: tuple[str, ...], kinds: list[tuple[str, ...]]) -> str:
    """The parameter's name, with whatever tells it from its namesakes, as in t_surface."""
    parts, rivals = [kind[0]], [other for other in kinds if other[0] == kind[0]]
    for at in range(1, len(kind)):
        if len({other[at] for other in rivals}) > 1:
            parts.append(kind[at])
            rivals = [other for other in rivals if other[at] == kind[at]]
    taken = len(parts) == 1 and kind[0] in ("x", "y", "lat", "lon", "step", "number", "crs", "run", kind[1])
    return "_".join([*parts, *(["field"] if taken else [])])


def open_grib(source: InputFile) -> Store:
    kinds = defaultdict(list)
    for field in _fields(source):
        kinds[field.kind].append(field)
    store, unread = Store(source.name), {}
    for kind, fields in kinds.items():
        name, first = _name(kind, list(kinds)), fields[0]
        if (shape := grids.shape_of(first.grid)) is None:
            unread[name] = first.grid.get("gridType", "unknown")
            continue
        store.variables[name] = _variable(source, name, fields, shape)
        if name == kind[0]:
            store.aliases[first.header["shortName"]] = store.variables[name]
    if unread:
        cause = (
            f"{source.name} holds {listing(list(unread), 5)} on a grid without rows and columns "
            f"({listing(sorted(set(unread.values())))}). Ask its provider for a regular grid, or regrid "
            "it, as with cdo setgridtype,regular."
        )
        if not store.variables:
            raise InputError(cause)
        store.notes.append(cause)
    return store
