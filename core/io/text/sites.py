"""Stations: each row of a table goes to the cell that holds it, and all other cells are gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..variables import Index, Store, require_size


class Scattered(InputError):
    """A table's rows lie on no grid. `cell` is a size that would suit them."""

    def __init__(self, message: str, cell: float = 1.0) -> None:
        super().__init__(message)
        self.cell = cell


@dataclass(frozen=True, eq=False)
class Sites:
    """The grid for them: squares of side `cell` in the table's own units, or the cells of an image `like`."""

    cell: float | None
    like: Any = None  # a DataArray (y, x), as `read` gives it
    nodata: np.ndarray | None = None

    @property
    def wants_degrees(self) -> bool:
        return self.like is not None and self.like["x"].attrs.get("units") == "degrees_east"

    def _own_grid(
        self, store: Store, x: np.ndarray, y: np.ndarray, degrees: bool, units: list[str]
    ) -> tuple[list[str], np.ndarray, np.ndarray]:
        assert self.cell
        columns, rows = np.floor(x / self.cell), np.floor(y / self.cell)
        try:
            require_size(store.name, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        except InputError:
            raise InputError(
                f"Cells of {self.cell:g} make too large a grid for {store.name}. "
                f"{_stray(x, y) or suggestion(x, y)}"
            ) from None
        if min(np.ptp(rows), np.ptp(columns)) < 2:
            raise InputError(
                f"Cells of {self.cell:g} leave too few for the sites in {store.name}. {suggestion(x, y)}"
            )
        dims = ["lat", "lon"] if degrees else ["y", "x"]
        axes = np.arange(rows.max(), rows.min() - 1, -1), np.arange(columns.min(), columns.max() + 1)
        for dim, axis, own in zip(dims, axes, units, strict=True):
            store.add(dim, (dim,), (axis + 0.5) * self.cell, units="degrees" if degrees else own)
        store.inside = np.ones((len(axes[0]), len(axes[1])), bool)
        return dims, (rows.max() - rows).astype(int), (columns - columns.min()).astype(int)

    def _like_grid(
        self, store: Store, x: np.ndarray, y: np.ndarray, degrees: bool
    ) -> tuple[list[str], np.ndarray, np.ndarray]:
        from pyproj import Transformer

        from ...grid.geometry import axis_scale

        like, wkt = self.like, self.like.attrs.get("crs")
        if self.wants_degrees and degrees:
            middle = float(like["x"].mean())
            x = (x - middle + 180) % 360 + middle - 180
        elif (
            degrees and not wkt and not ((np.abs(like["y"]) <= 90).all() and (np.abs(like["x"]) <= 360).all())
        ):
            raise InputError(
                f"The sites of {store.name} are in degrees, and the grid of like has no projection to place "
                "them by. Give it one, or give the sites columns x and y in its own units."
            )
        elif degrees and wkt:
            x, y = Transformer.from_crs(4326, wkt, always_xy=True).transform(x, y)
            x, y = (
                place / axis_scale(wkt, str(like[axis].attrs.get("units", "")))
                for place, axis in ((x, "x"), (y, "y"))
            )
        for axis in "yx":
            store.add(axis, (axis,), like[axis].to_numpy(), **like[axis].attrs)
        store.attrs, store.inside = {"crs": wkt} if wkt else {}, like["inside"].to_numpy()
        return ["y", "x"], _nearest(like["y"].to_numpy(), y), _nearest(like["x"].to_numpy(), x)

    def place(
        self, store: Store, x: np.ndarray, y: np.ndarray, degrees: bool, units: list[str]
    ) -> tuple[list[str], np.ndarray]:
        """Add the axes and the domain to `store`. Gives their names, and each row's cell, or -1."""
        if degrees and np.abs(y).max() > 90:
            raise InputError(
                f"A latitude in {store.name} is {y[np.abs(y).argmax()]:g}, which is beyond a pole. Correct "
                "or remove that row, or see whether the columns for longitude and latitude are swapped."
            )
        dims, rows, columns = (
            self._own_grid(store, x, y, degrees, units)
            if self.like is None
            else self._like_grid(store, x, y, degrees)
        )
        assert store.inside is not None
        held = (rows >= 0) & (columns >= 0) & store.inside[rows, columns]
        cells = np.where(held, rows * store.inside.shape[1] + columns, -1)
        sites = cells[np.unique(x + 1j * y, return_index=True)[1]]
        if not held.any():
            raise InputError(
                f"No site of {store.name} lies on the grid of like. Check that their positions are in the "
                "same units, or in degrees."
            )
        counts = np.bincount(sites[sites >= 0])
        note = (
            f"The {counts.sum():,} sites lie in {np.count_nonzero(counts):,} cells, and all others are gaps."
        )
        if shared := counts[counts > 1].sum():
            note += f" The {shared:,} that share a cell were averaged."
        store.notes.append(note)
        if lost := np.count_nonzero(sites < 0):
            store.notes.append(f"Sites outside the grid or its domain were left out: {lost:,} in all.")
        return dims, cells

    def averaged(
        self, places: np.ndarray, values: np.ndarray, shape: tuple[int, ...], index: Index
    ) -> np.ndarray:
        """A no-data code must go before it is averaged with real values."""
        from ..cf.decode import suspect_codes

        known = np.isfinite(values) & (places >= 0)
        coded = known & np.isin(values, suspect_codes(values[known]) if self.nodata is None else self.nodata)
        known &= ~coded
        size = int(np.prod(shape))
        with np.errstate(invalid="ignore"):
            grid = np.bincount(places[known], values[known], size) / np.bincount(
                places[known], minlength=size
            )
        alone = np.flatnonzero(coded)[np.isnan(grid[places[coded]])]
        grid[places[alone]] = values[alone]  # for the decoder to judge, and to tell of
        return grid.reshape(shape)[index]


def _stray(x: np.ndarray, y: np.ndarray) -> str:
    """A site far from all the others is more likely a code than a station."""
    distances = np.hypot(x - np.median(x), y - np.median(y))
    if distances.max() <= 20 * np.quantile(distances, 0.9):
        return ""
    far = distances.argmax()
    return f"The site at {x[far]:g}, {y[far]:g} lies far from the rest. Correct or remove it."


def _nearest(axis: np.ndarray, places: np.ndarray) -> np.ndarray:
    order = np.argsort(axis)
    edges = np.convolve(np.pad(axis[order], 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    at = np.searchsorted(edges, places, "right") - 1
    return np.where((at >= 0) & (at < len(axis)), order[np.clip(at, 0, len(axis) - 1)], -1)


def suggested_cell(x: np.ndarray, y: np.ndarray) -> float:
    """A round size that gives the sites about a hundred cells on their longer side."""
    size = max(np.ptp(x), np.ptp(y)) / 100 or 1.0
    sizes = 10 ** np.floor(np.log10(size)) * np.array([1, 2, 5, 10])
    return float(f"{sizes[np.abs(np.log(sizes / size)).argmin()]:.1g}")


def suggestion(x: np.ndarray, y: np.ndarray) -> str:
    cell = f"{suggested_cell(x, y):.10g}"
    return f"For stations, give a cell size in the table's own units, such as cell={cell} (--cell {cell})."


def not_sites(name: str) -> InputError:
    return InputError(
        f"cell and like are for a table of sites, with columns x and y, or lon and lat. {name} is none: "
        "name its columns so, or leave them out."
    )
