"""Where and when a field is: what a DataArray holds besides its values, in a form that needs no xarray."""

import json
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.store import Arrays, Card

if TYPE_CHECKING:
    import xarray as xr


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Labels:
    dims: tuple[str, ...]
    coords: dict[str, Coordinate]
    name: str | None
    attrs: dict[str, Any]  # among them the units, the projection and the physical bounds

    @classmethod
    def of(cls, data: "xr.DataArray") -> "Labels":
        coords = {
            str(name): Coordinate(tuple(map(str, c.dims)), c.to_numpy().copy(), dict(c.attrs))
            for name, c in data.coords.items()
        }
        name = None if data.name is None else str(data.name)
        return cls(tuple(map(str, data.dims)), coords, name, dict(data.attrs))

    def attach(self, values: np.ndarray) -> "xr.DataArray":
        import xarray as xr

        coords = {name: tuple(coordinate) for name, coordinate in self.coords.items()}
        return xr.DataArray(values, coords, self.dims, self.name, self.attrs)

    def crop(self, window: tuple[slice, slice]) -> "Labels":
        cuts = dict(zip(self.dims[-2:], window, strict=True))
        coords = {
            name: c._replace(values=np.asarray(c.values[tuple(cuts.get(dim, slice(None)) for dim in c.dims)]))
            for name, c in self.coords.items()
        }
        return replace(self, coords=coords)

    def pack(self) -> tuple[Card, Arrays]:
        packed = [_pack(c.values) for c in self.coords.values()]
        coords = [
            {"name": name, "dims": c.dims, "attrs": _plain(c.attrs), **about}
            for (name, c), (about, _) in zip(self.coords.items(), packed, strict=True)
        ]
        card = {"dims": self.dims, "name": self.name, "attrs": _plain(self.attrs), "coords": coords}
        return card, {str(index): array for index, (_, array) in enumerate(packed)}

    @classmethod
    def unpack(cls, card: Card, arrays: Arrays) -> "Labels":
        coords = {
            c["name"]: Coordinate(tuple(c["dims"]), _unpack(c, arrays[str(index)]), c["attrs"])
            for index, c in enumerate(card["coords"])
        }
        return cls(tuple(card["dims"]), coords, card["name"], card["attrs"])


def _plain(attrs: dict[Any, Any]) -> dict[str, Any]:
    def simple(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.number | np.bool_) else str(value)

    return json.loads(json.dumps({str(key): value for key, value in attrs.items()}, default=simple))


def _pack(values: np.ndarray) -> tuple[Card, np.ndarray]:
    """The container holds only numbers, so dates become numbers, and text goes into the card."""
    if values.dtype.kind in "biuf":
        return {}, values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind in "Mm":
        return {"dtype": values.dtype.str}, values.astype(np.int64)
    if values.size and hasattr(values.flat[0], "calendar"):
        parts = [(d.year, d.month, d.day, d.hour, d.minute, d.second, d.microsecond) for d in values.flat]
        return {"calendar": values.flat[0].calendar}, np.reshape(parts, (*values.shape, 7))
    return {"text": values.astype(str).tolist()}, np.empty(0)


def _unpack(card: Card, array: np.ndarray) -> np.ndarray:
    if "calendar" in card:
        import xarray as xr

        kind = type(xr.date_range("2000", periods=1, calendar=card["calendar"], use_cftime=True)[0])
        return np.array([kind(*parts) for parts in array.reshape(-1, 7).tolist()]).reshape(array.shape[:-1])
    return np.array(card["text"]) if "text" in card else array.astype(card.get("dtype", array.dtype))
