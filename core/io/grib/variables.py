"""GRIB's messages gathered into variables, named as cfgrib names them.

cfgrib itself is not used: it dates a period by its end, gives projected grids no axes, and needs a path.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import Index, Variables, altered, axis, dataset_of, joined, lazy
from ..files import InputFile
from ..messages import damaged, listing
from ..sandbox import Worker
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
    def step(self) -> float:
        """Hours from the run's start to the end of the field's period."""
        end = _date(self.header, "validity") if self.header.get("validityDate") else self.run
        return float((end - self.run) / _HOUR)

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


def _dates(header: Mapping[str, Any]) -> tuple[np.datetime64, np.datetime64]:
    """The start of the run, and when the field is valid: for a mean or an extreme, in its period's middle."""
    run = _date(header, "data")
    if month := header.get("verifyingMonth"):
        start = np.datetime64(f"{month // 100:.0f}-{month % 100:02.0f}", "M")
        return run, start + ((start + 1).astype(run.dtype) - start) // 2
    valid = _date(header, "validity") if header.get("validityDate") else run
    hours = header.get("endStep", 0) - header.get("startStep", 0)
    return run, valid - np.timedelta64(int(1800 * hours), "s") if hours >= 12 else valid


def _listed(source: InputFile) -> Iterator[_Field]:
    messages = messages_in(source)
    count = min(
        max(_BATCH_BYTES // max((message.size for message in messages), default=1), 1), _BATCH_MESSAGES
    )
    for batch in (messages[at : at + count] for at in range(0, len(messages), count)):
        contents = [message.cut_from(source.content) for message in batch]
        request = {"do": "list", "sizes": [len(content) for content in contents]}
        with _worker.lock:
            _worker.start()
            reply, _ = _worker.ask(source.name, request, b"".join(contents))
        for message, header in zip(batch, reply["headers"], strict=True):
            try:
                yield _Field(message, header, reply["grids"][header["md5GridSection"]], *_dates(header))
            except (KeyError, ValueError, OverflowError):
                raise damaged(source.name, "GRIB", "a message has no valid date") from None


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
    steps = [field.step for field in fields]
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


def _axes(fields: list[_Field], places: dict[str, list[Any]], axes: dict[str, np.ndarray]) -> Variables:
    level = fields[0].header.get("typeOfLevel", "level")
    positive = "down" if level.startswith(_DOWNWARD) else "up"
    index = {dim: np.searchsorted(axes[dim], values) for dim, values in places.items()}
    present = np.zeros(list(map(len, axes.values())), bool)
    present[tuple(index.values())] = True
    dims = [dim for dim in ("time", "step") if dim in axes]
    dates = np.full([len(axes[dim]) for dim in dims], np.datetime64("NaT", "s"))
    dates[tuple(index[dim] for dim in dims)] = [field.valid for field in fields]
    variables = {
        "valid_time": xr.Variable(dims, dates, encoding={"unnamed": True}),
        "#present": xr.Variable(list(axes), present),
        "number": axis("member", axes["member"], axis="E", long_name="member of the ensemble"),
        level: axis("level", axes["level"], units=_LEVEL_UNITS.get(level, ""), positive=positive),
    }
    if "step" in axes:
        variables["step"] = axis(
            "step", axes["step"], units="hours", long_name="time since the forecast began"
        )
    if len(dims) == 2:
        runs = np.datetime_as_string(axes["time"], "m")
        variables["run"] = axis("time", runs, standard_name="forecast_reference_time")
    return variables | ({"message": axis("message", axes["message"], axis="E")} if "message" in axes else {})


def _variable(source: InputFile, fields: list[_Field], shape: tuple[int, int]) -> xr.Variable:
    """Its `coords` join the Dataset once it is chosen, for each variable has axes of its own."""
    first, places = fields[0], _places(fields)
    place = grids.coordinates(first.grid, shape, partial(_fetch, source, first.message))
    sizes = dict(zip(("latitude", "longitude") if "latitude" in place else "yx", shape, strict=True))
    named = {"long_name": "name", "units": "units", "standard_name": "cfName"}
    attrs = {key: first.header[own] for key, own in named.items() if own in first.header}
    planes = [lazy(sizes, float, partial(_fetch, source, field.message, "values")) for field in fields]
    variable, axes = joined(
        dict(zip(zip(*places.values(), strict=True), planes, strict=True)), list(places), True
    )
    coords = _axes(fields, places, axes) | place
    return altered(variable, attrs=attrs | {"coordinates": "valid_time"}, encoding={"coords": coords})


def _name(kind: tuple[str, ...], kinds: list[tuple[str, ...]]) -> str:
    """The parameter's name, with whatever tells it from its namesakes, as in t_surface."""
    parts, rivals = [kind[0]], [other for other in kinds if other[0] == kind[0]]
    for at in range(1, len(kind)):
        if len({other[at] for other in rivals}) > 1:
            parts.append(kind[at])
            rivals = [other for other in rivals if other[at] == kind[at]]
    taken = len(parts) == 1 and kind[0] in ("x", "y", "lat", "lon", "step", "number", "crs", "run", kind[1])
    return "_".join([*parts, *(["field"] if taken else [])])


def open_grib(source: InputFile) -> xr.Dataset:
    kinds = defaultdict(list)
    for field in _fields(source):
        kinds[field.kind].append(field)
    variables, unread = Variables(), {}
    for kind, fields in kinds.items():
        name, first = _name(kind, list(kinds)), fields[0]
        if (shape := grids.shape_of(first.grid)) is None:
            unread[name] = first.grid.get("gridType", "unknown")
            continue
        variables[name] = variable = _variable(source, fields, shape)
        if name == kind[0]:
            alias = altered(variable, encoding=variable.encoding | {"alias": name})
            variables.setdefault(first.header["shortName"], alias)
    cause = (
        f"{source.name} holds {listing(list(unread), 5)} on a grid without rows and columns "
        f"({listing(sorted(set(unread.values())))}). Ask its provider for a regular grid, or regrid it, as "
        "with cdo setgridtype,regular."
    )
    if unread and not variables:
        raise InputError(cause)
    return dataset_of(variables, source=source.name, notes=[cause] if unread else [])
