"""What one pass finds in an ice year, and its file.

The file is NumPy's `.npz`, without pickles. Unlike the container of fits it is compressed, and one day's map
can be taken out without reading the rest.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError
from ...base.files import atomic
from ...grid.field import Array
from ..regions import FORMER_NAMES, REGIONS
from .amounts import AMOUNTS
from .dates import DATES, NEVER
from .draws import ENDS
from .polynyas import COLUMNS, Tracker

FORMAT = 2

_MAPS = "map "
_STEPS = 1000  # in which every NSIDC product is exact
_MEANINGS = {
    "opening": "last day above 80% before the minimum",
    "retreat": "last day with 15% or more before the minimum",
    "advance": "first day with 15% or more after the minimum",
    "closing": "first day above 80% after the minimum",
    "open_water": "advance less retreat",
}
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


class YearWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def _add(self, name: str, array: Array) -> None:
        np.save(content := io.BytesIO(), array, allow_pickle=False)
        self.archive.writestr(f"{name}.npy", content.getvalue())

    def add_map(self, frame: int, seen: Array, gaps: Array, layers: Array) -> None:
        """`layers` are the mean and the ends of its interval, (3, gap)."""
        codes = np.rint(np.nan_to_num(seen) * _STEPS).astype(np.int16)
        drawn = np.rint(layers * _STEPS).astype(np.int32)
        codes[gaps] = drawn[0]
        self._add(f"{_MAPS}{frame}", codes)
        self._add(f"{_MAPS}{frame} gaps", np.vstack([gaps.astype(np.int32), drawn[1:]]))

    def add_results(self, card: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        self._add("card", np.frombuffer(json.dumps({**card, "format": FORMAT}).encode(), np.uint8))
        for name, array in arrays.items():
            self._add(name, array)


@contextmanager
def writing(path: Path, effort: int = 1) -> Iterator[YearWriter]:
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=effort) as archive,
    ):
        yield YearWriter(archive)


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as members:
            yield members
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is gone. Delete it, and fill that year again.") from error


@lru_cache(maxsize=160)  # five days of thirty years
def _stored_map(path: Path, frame: int) -> tuple[Array, Array]:
    with _reading(path) as members:
        return members[f"{_MAPS}{frame}"], members[f"{_MAPS}{frame} gaps"]


@dataclass(frozen=True, eq=False)
class IceYear:
    """`card` says how it was made. All else stays on disk until it is asked for."""

    path: Path
    card: dict[str, Any]
    times: Array
    has_maps: bool
    has_dates: bool

    @classmethod
    def open(cls, path: Path) -> "IceYear":
        with _reading(path) as members:
            card = json.loads(members["card"].tobytes())
            if card["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {card['format']}, from a newer Polynya. Upgrade to open it."
                )
            if card["format"] == 1:
                card |= {
                    key: [FORMER_NAMES.get(own, own) for own in card[key]] for key in ("regions", "seas")
                }
            return cls(path, card, members["times"], f"{_MAPS}0" in members, "dates" in members)

    @property
    def year(self) -> int:
        return self.card["year"]

    @property
    def products(self) -> list[str]:
        return list(dict.fromkeys(self.card["products"]))

    def arrays(self, *names: str) -> dict[str, Array]:
        """By default all but the days' maps."""
        with _reading(self.path) as members:
            results = [name for name in members if name != "card" and not name.startswith(_MAPS)]
            return {name: members[name] for name in names or results}

    @cached_property
    def grid(self) -> xr.DataArray:
        y, x, inside = self.arrays("y", "x", "inside").values()
        coords = {"y": ("y", y, self.card["axes"]["y"]), "x": ("x", x, self.card["axes"]["x"])}
        zeros, attrs = np.broadcast_to(0.0, inside.shape), {"crs": self.card["crs"]}
        return xr.DataArray(zeros, {**coords, "inside": (("y", "x"), inside)}, ("y", "x"), attrs=attrs)

    def concentration(self, frame: int) -> Array:
        """(mean and ends, y, x) of a day, with its gaps filled."""
        codes, (gaps, *ends) = _stored_map(self.path, frame)
        layers = np.tile(codes.astype(np.float32), (3, 1))
        layers[1:, gaps] = ends
        return np.where(self.grid["inside"].to_numpy(), layers.reshape(3, *self.grid.shape) / _STEPS, np.nan)

    def amounts(self, count: int = 4) -> pd.DataFrame:
        """The first `count` of `AMOUNTS`."""
        amounts, regions = self.arrays("amounts")["amounts"][:, :, :count], self.card["regions"]
        names = [name + end for name in AMOUNTS[:count] for end in ENDS]
        table = pd.DataFrame(amounts.reshape(-1, len(names)).astype(float).round(6), columns=names)
        table.insert(0, "time", np.repeat(self.times, len(regions)))
        table.insert(1, "region", regions * len(self.times))
        return table.assign(product=np.repeat(self.card["products"], len(regions)))

    def dates(self) -> dict[str, xr.Variable]:
        """Maps by name, each with its ends and its probability."""
        dates, percent = self.arrays("dates", "percent").values()
        found, inside = {}, self.grid["inside"].to_numpy()
        for name, maps, share in zip(DATES, dates, percent, strict=True):
            # "days" would make xarray decode a file's values as spans of time.
            unit = "in days" if name == "open_water" else "as a day of the year (1 January is 1)"
            for end, words, values in zip(ENDS, ("median", "2.5% point", "97.5% point"), maps, strict=True):
                days = np.where(values == NEVER, np.nan, values).astype(np.float32)
                about = {"long_name": f"{_MEANINGS[name]}, {unit}: {words}", "units": "1"}
                found[name + end] = xr.Variable(("y", "x"), days, about)
            about = {"long_name": f"probability that there is a {_MEANINGS[name]}", "units": "1"}
            chance = np.where(inside, share / 100, np.nan).astype(np.float32)
            found[f"{name}_probability"] = xr.Variable(("y", "x"), chance, about)
        return found

    def polynyas(self, tracker: Tracker | None = None) -> tuple[pd.DataFrame, list[Array]]:
        """A row for each polynya of each day, and its cells in row order. A `tracker` joins years."""
        rows, frames, sizes, cells = self.arrays(
            "polynyas", "polynya_frames", "polynya_sizes", "polynya_cells"
        ).values()
        outlines = np.split(cells, np.cumsum(sizes))[:-1]
        tracker, tracks = tracker or Tracker(self.grid.size), np.zeros(len(rows), int)
        starts = np.searchsorted(frames, np.arange(len(self.times) + 1))
        for day, first, last in zip(self.times.astype(int), starts, starts[1:], strict=False):
            tracks[first:last] = tracker.follow(day, outlines[first:last])
        table = pd.DataFrame(rows.astype(float), columns=list(COLUMNS))
        table = table.round({"lat": 2, "lon": 2, "probability": 3} | {f"area{end}": 0 for end in ENDS})
        seas = np.array(["other", *self.card["seas"][1:]])
        table = table.assign(coastal=table["coastal"] > 0, sea=seas[table["sea"].astype(int)], track=tracks)
        table.insert(0, "time", self.times[frames])
        return table.assign(product=np.array(self.card["products"])[frames]), outlines


def grid_results(grid: xr.DataArray) -> tuple[dict[str, Any], dict[str, Array]]:
    """The parts of a card and of its arrays that say where the cells lie."""
    axes = {
        name: {key: text for key, text in grid[name].attrs.items() if isinstance(text, str)} for name in "yx"
    }
    card = {"crs": grid.attrs.get("crs", ""), "axes": axes, "seas": list(REGIONS)}
    return card, {name: grid[name].to_numpy() for name in ("y", "x", "inside")}
