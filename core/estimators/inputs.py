"""A user's data as the field that a model is fitted to. What an array declares counts as a file's would."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.doubts import Doubt, doubts_in
from ..grid.field import Field, as_field, check_values, is_data_array
from ..grid.geometry import cell_aspect
from ..io.arrays import as_concentration, axes_of, canonical, with_input_names
from ..io.cf.codes import code_doubt, undeclared_codes
from ..io.in_memory import ARRAY, as_location
from ..io.read import read_field
from ..models.base import Model

if TYPE_CHECKING:
    import xarray as xr


def as_model_field(data: Any, model: Model) -> tuple[Field, list[str]]:
    """The field under its own dimension names, and the doubts of its reading.

    Its axes stay in the user's order, unless they are named x and y.
    """
    if not is_data_array(data) and (location := as_location(data)) is not data:
        data = read_field(location)
    data = with_input_names(data) if is_data_array(data) else data
    if model.shape[0] == 1:
        data = _as_row(data, model)
    elif model._depth and is_data_array(data):
        data = _layers_first(data)
    if model.shape[0] == 1 or model._depth or not is_data_array(data):
        return _without_codes(as_field(data, bool(model._depth)), data.attrs if is_data_array(data) else {})
    placed, axes = canonical(data), axes_of(data)
    # A model of ice says that the field is ice, whether or not its file does. Fractions stay as they are.
    if model._rules.value_range == (0, 1) and (placed > 1).any():
        placed = as_concentration(placed)
    placed = placed.assign_coords(
        {k: c.variable for k, c in data.coords.items() if not c.ndim and k not in placed.coords}
    )
    doubts = [*doubts_in(placed.attrs), *cell_shape_warning(placed)]
    names = {axis: axes[axis] for axis in "yx" if axes[axis] != axis}
    placed = with_input_names(placed)
    placed = placed.rename({axis: name for axis, name in names.items() if axis in placed.dims})
    order = [dim for dim in data.dims if dim in (axes["y"], axes["x"])]
    return as_field(placed.transpose(..., *order)), doubts


def _without_codes(field: Field, attrs: Mapping[Any, Any]) -> tuple[Field, list[str]]:
    codes = [] if "nodata_given" in attrs else undeclared_codes(ARRAY, field.values)
    doubts = [code_doubt(code, field.values == code) for code in codes]
    check_values(field := field.hide(np.isin(field.values, codes)))
    return field, [*doubts_in(attrs), *doubts]


def _as_row(data: Any, model: Model) -> Any:
    """A time series is a grid of one row."""
    if np.ndim(data) != 1 + bool(model._depth):
        return data
    return data.expand_dims("row", -2) if is_data_array(data) else np.asanyarray(data)[..., None, :]


def _layers_first(data: "xr.DataArray") -> "xr.DataArray":
    if data.ndim != 3:
        return data
    return data.transpose(axes_of(data, levels=True).get("time", data.dims[0]), ...)


def cell_shape_warning(data: "xr.DataArray") -> list[str]:
    if 2 / 3 <= (aspect := cell_aspect(data)) <= 3 / 2:
        return []
    return [
        Doubt(
            "cell-shape",
            f"The cells are far from square: {aspect:.2g} times as tall as wide. This model takes them as "
            "square, so it reaches too far along one axis. polynya.fill allows for it, with no model named.",
        )
    ]
