"""Puts beside a user's field what its model takes as known: the covariates, and which gaps it made itself."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field, is_data_array
from ..grid.masks import mirrored_into
from ..models.base import Model, as_map, declares, drawn_covariates
from ..models.mistakes import file_of, users_code
from ..models.observing import fixed_covariates

if TYPE_CHECKING:
    import xarray as xr


def with_known(
    model: Model, field: Field, data: Any = None, covariates: Any = None, lost: Any = None
) -> Field:
    """`data` is the field as the user gave it. What the field holds already stays."""
    if model.layers and len(field.values) != model.layers:
        raise InputError(
            f"{model.name} takes {model.layers} layers, but the data have {len(field.values)}. "
            "Choose that many."
        )
    if model.shape[0] == 1 < field.shape[0]:
        raise InputError(
            f"{model.name} is for a time series, but the data have {field.shape[0]} rows. Give one."
        )
    if not field.covariates and (covariates is not None or declares(model, "covariates")):
        if covariates is None and declares(model, "covariates_for"):
            with users_code(file_of(model.covariates_for), lambda: f"{model.name}.covariates_for"):
                covariates = model.covariates_for(data if is_data_array(data) else field.labelled())
        given = {} if covariates is None else covariates
        field = replace(field, covariates=given_covariates(model, field, given, data))
    if lost is not None:
        return replace(field, lost=_lost(model, field, lost, data))
    if field.lost is None and declares(model, "hide"):
        return replace(field, lost=mirrored_into(field.missing, ~field.inside))
    return field


def given_covariates(model: Model, field: Field, given: Any, data: Any = None) -> dict[str, Array]:
    """On the field's grid. One that the model keeps fixed may be left out."""
    names = list(drawn_covariates(model, model.shape, np.random.default_rng(0)))
    if not isinstance(given, Mapping) or any(name not in names for name in given):
        remedy = (
            f"Give a dict of {', '.join(names)}" if names else "Leave them out, or declare them in the model"
        )
        raise InputError(f"These are not the covariates of {model.name}. {remedy}.")
    fixed = fixed_covariates(model) if len(given) < len(names) and field.shape == tuple(model.shape) else {}
    if absent := [name for name in names if name not in given and name not in fixed]:
        raise InputError(
            f"{model.name} needs the covariate {absent[0]!r} on this grid. "
            f"Give covariates={{{absent[0]!r}: ...}}, "
            "or let the model find it in covariates_for."
        )
    maps = {}
    for name in names:
        values = (
            _placed(f"The covariate {name!r}", given[name], field, data) if name in given else fixed[name]
        )
        if not ((known := np.isfinite(values)) | ~field.inside).all():
            raise InputError(f"The covariate {name!r} has gaps. Fill them first, as with polynya.fill.")
        maps[name] = values.copy() if known.all() else np.where(known, values, values[known].mean())
    return maps


def _lost(model: Model, field: Field, lost: Any, data: Any) -> Array:
    if not declares(model, "hide"):
        raise InputError(f"{model.name} has no `hide`, so it loses no cells itself. Leave lost out.")
    marks = np.broadcast_to(_placed("lost", lost, field, data), field.values.shape).astype(float)
    if not (np.isin(marks, (0, 1)) | np.isnan(marks)).all():
        raise InputError("lost must be True or False for each cell. Give True where `hide` made the gap.")
    if wrong := int(((marks == 1) & field.observed).sum()):
        raise InputError(
            f"lost marks {wrong} cells that have values. Give True only where `hide` made a gap."
        )
    return mirrored_into(marks == 1, (np.isnan(marks) & field.missing) | ~field.inside)


def _placed(what: str, given: Any, field: Field, data: Any) -> Array:
    """A labelled map is matched to the field by its coordinates, and a plain one lies as the data did."""
    if isinstance(given, str | os.PathLike):
        from ..io.read import read_field  # it loads pandas, which an estimate need not wait for

        given = read_field(Path(given))
    if field.labels is None:
        return as_map(what, given, field.values.shape)
    own = field.labelled()
    if is_data_array(data) and not is_data_array(given):
        grid = data.isel({dim: 0 for dim in data.dims if dim in own.dims[:-2]}, drop=True)
        for like in (data, grid):
            if np.shape(given) == like.shape:
                values: Array = np.ma.filled(np.ma.asarray(given, float), np.nan)
                return as_map(what, _matched(what, like.copy(data=values), own), own.shape)
    return as_map(what, _matched(what, given, own) if is_data_array(given) else given, own.shape)


def _matched(what: str, given: "xr.DataArray", own: "xr.DataArray") -> Any:
    from ..io.arrays import axes_of
    from ..io.cf.coordinates import is_numbered

    given = given.squeeze(drop=True).reset_coords(drop=True)
    if given.ndim > 1 and not set(given.dims) <= set(own.dims):  # such as latitude for lat
        theirs, ours = axes_of(given, levels=True), axes_of(own, levels=True)
        given = given.rename({theirs[role]: ours[role] for role in theirs.keys() & ours.keys()})
    if not set(given.dims) <= set(own.dims):
        return given
    for dim in set(given.indexes) & set(own.indexes):
        if is_numbered(given[dim].attrs) or is_numbered(own[dim].attrs):
            continue
        places = own[dim].to_numpy()
        step = np.abs(np.diff(places)).min() / 100 if places.dtype.kind == "f" and places.size > 1 else None
        try:
            given = given.sel({dim: places}, "nearest" if step else None, step)
        except KeyError as error:
            raise InputError(
                f"{what} has other values of {dim} than the data. Put it on their grid."
            ) from error
    dims = [dim for dim in own.dims if dim in given.dims or dim in own.dims[-2:]]
    return given.variable.set_dims({dim: given.sizes.get(dim, own.sizes[dim]) for dim in dims})
