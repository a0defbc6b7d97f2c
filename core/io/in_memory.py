"""A Dataset or a long table in memory, presented as its file would be."""

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .cf.decode import repacked
from .cf.text_axes import text_axis
from .text.long_table import names_axes
from .variables import Index, Store, Upload, Variable, plain_attributes


@dataclass(frozen=True, eq=False, repr=False)
class OpenDataset(Upload):
    dataset: xr.Dataset
    __eq__, __hash__ = object.__eq__, object.__hash__

    def store(self) -> Store:
        variables = {
            str(name): self._variable(str(name), item) for name, item in self.dataset.variables.items()
        }
        return Store(self.name, variables, plain_attributes(self.dataset.attrs))

    def _variable(self, name: str, item: xr.Variable) -> Variable:
        item = item.to_base_variable()
        if item.dtype.kind in "Mm" or (
            item.dtype.kind == "O" and item.size and hasattr(item.values.flat[0], "calendar")
        ):
            item = xr.conventions.encode_cf_variable(xr.Variable(item.dims, item.values, item.attrs))
        attrs = plain_attributes(item.attrs)
        if item.dtype.kind not in "biuf":
            texts = [str(text) for text in np.ravel(item)] if item.ndim < 2 else []
            return text_axis(name, tuple(map(str, item.dims)), texts, attrs)
        # xarray moves these out of the attributes when it opens a file.
        encoding = plain_attributes(item.encoding) | {"dtype": item.encoding.get("dtype")}
        attrs |= {key: encoding[key] for key in ("grid_mapping", "bounds") if key in encoding}
        if name in self.dataset.data_vars:
            attrs["coordinates"] = " ".join(map(str, self.dataset[name].coords.keys() - item.dims))
        decoded = Variable(name, tuple(map(str, item.dims)), item.shape, attrs, lambda _: np.empty(0))
        stored = repacked(decoded, np.empty(0, item.dtype), encoding)[0]
        return Variable(
            name, decoded.dims, item.shape, stored.attrs, partial(_fetch, item, decoded, encoding)
        )


def _fetch(item: xr.Variable, decoded: Variable, encoding: dict[str, Any], index: Index) -> np.ndarray:
    values = item[index].compute(scheduler="synchronous").to_numpy()
    values = values.astype(
        np.uint8 if values.dtype.kind == "b" else values.dtype
    )  # a copy, to decode in place
    return repacked(decoded, np.atleast_1d(values), encoding)[1].reshape(values.shape)


class _Table(Upload):
    """A DataFrame, as CSV."""


def is_upload(path: Any) -> bool:
    """Whether `path` came from a visitor, whose options may name no file on this machine."""
    return type(path) is Upload


def as_location(data: Any) -> Any:
    """A Dataset, or a DataFrame with a row for each cell, as something to open. All else is unchanged."""
    if isinstance(data, xr.Dataset):
        return OpenDataset(Path(str(data.encoding.get("source", "the Dataset"))).name, b"", data)
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        indexed = any(data.index.names)
        if names_axes([str(name) for name in (*data.index.names, *data.columns)]):
            return _Table("the table", data.to_csv(index=indexed).encode())
    return data
