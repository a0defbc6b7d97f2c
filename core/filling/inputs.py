"""A user's data, made ready for a named model. What an array declares counts as a file's would."""

from typing import Any

import xarray as xr

from ..grid.field import Field, as_field, is_data_array
from ..grid.geometry import cell_aspect
from ..io.arrays import as_concentration, axes_of, canonical, code_warnings
from ..models.base import Model


def for_model(data: xr.DataArray, model: Model) -> xr.DataArray:
    """A model of ice says that the field is ice, whether or not its file does."""
    return as_concentration(data) if model.rules.value_range == (0, 1) else data


def as_model_field(data: Any, model: Model) -> tuple[Field, list[str]]:
    """The field, and warnings about it. Its axes stay in the user's order, unless they are named x and y."""
    if model.replicates or not is_data_array(data):
        field = as_field(data, bool(model.replicates))
        return field, [] if model.rules.value_range else code_warnings(field.labelled())
    placed, axes = canonical(data), axes_of(data)
    if (placed > 1).any():  # fractions stay exactly as they are
        placed = for_model(placed, model)
    placed = placed.assign_coords(
        {k: c.variable for k, c in data.coords.items() if not c.ndim and k not in placed.coords}
    )
    warnings = code_warnings(placed) + cell_shape_warning(placed)
    if data.dims.index(axes["y"]) > data.dims.index(axes["x"]) and not {"y", "x"} <= set(data.dims):
        placed = placed.rename(y=axes["y"], x=axes["x"]).transpose(..., axes["x"], axes["y"])
    return as_field(placed), warnings


def cell_shape_warning(data: xr.DataArray) -> list[str]:
    if 2 / 3 <= (aspect := cell_aspect(data)) <= 3 / 2:
        return []
    return [
        f"The cells are far from square: {aspect:.2g} times as tall as wide. This model takes them as "
        "square, so it reaches too far along one axis. polynya.fill allows for it, with no model named."
    ]
