"""Puts beside a user's field what its model takes as known: the covariates, and which gaps it made itself."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field, is_data_array
from ..models.base import Model, as_map, declares, drawn_covariates
from ..models.mistakes import file_of, users_code
from ..models.observing import fixed_covariates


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
    if not field.covariates and (covariates or declares(model, "covariates")):
        if covariates is None and declares(model, "covariates_for"):
            with users_code(file_of(model.covariates_for), lambda: f"{model.name}.covariates_for"):
                covariates = model.covariates_for(data if is_data_array(data) else field.labelled())
        field = replace(field, covariates=given_covariates(model, field, covariates or {}, data))
    if lost is not None:
        return replace(field, lost=_lost(model, field, lost, data))
    return replace(field, lost=field.missing) if field.lost is None and declares(model, "hide") else field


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
    marks = _placed("lost", lost, field, data)
    if not np.isin(marks, (0, 1)).all():
        raise InputError("lost must be True or False for each cell. Give True where `hide` made the gap.")
    marks = np.broadcast_to(marks.astype(bool) & field.inside, field.values.shape).copy()
    if wrong := int((marks & field.observed).sum()):
        raise InputError(
            f"lost marks {wrong} cells that have values. Give True only where `hide` made a gap."
        )
    return marks


def _placed(what: str, given: Any, field: Field, data: Any) -> Array:
    """A labelled map is matched to the field by its coordinates, and a plain one lies as the data did."""
    if isinstance(given, str | os.PathLike):
        from ..io.read import read  # it loads pandas, which an estimate need not wait for

        given = read(Path(given))
    if field.labels is None:
        return as_map(what, given, field.values.shape)
    own = field.labelled()
    if is_data_array(data) and not is_data_array(given) and np.shape(given) == data.shape:
        given = data.copy(data=np.ma.filled(np.ma.asarray(given, float), np.nan))
    if is_data_array(given) and set(given.squeeze().dims) <= set(own.dims):
        given = given.squeeze(drop=True)
        for dim in set(given.indexes) & set(own.indexes):
            step = (
                np.abs(np.diff(own[dim])).min() / 100
                if own[dim].dtype.kind == "f" and own[dim].size > 1
                else None
            )
            try:
                given = given.sel({dim: own[dim].values}, "nearest" if step else None, step)
            except KeyError as error:
                raise InputError(
                    f"{what} has other values of {dim} than the data. Put it on their grid."
                ) from error
        dims = [dim for dim in own.dims if dim in given.dims or dim in own.dims[-2:]]
        given = given.variable.set_dims({dim: given.sizes.get(dim, own.sizes[dim]) for dim in dims})
    return as_map(what, given, field.values.shape)
