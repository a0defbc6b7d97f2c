"""`polynya.plot`: the figure that suits an input or a result."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from pyproj import CRS

from ..base.errors import InputError
from ..base.files import PathLike
from ..estimators.fit import Fit
from ..estimators.variograms import variograms
from ..filling.filler import Filler
from ..grid.field import Array
from ..io.arrays import axes_of
from ..io.cf.times import stamps_of
from ..io.sources.opening import open_source
from ..io.sources.source import Region
from ..models.base import Model
from ..models.prior import Parameter
from ..models.registry import MODELS
from ..networks.estimator import Estimator
from ..studies.assessment import score
from ..studies.calibration import coverage
from . import answers, maps, posteriors, studies, tables
from .estimates import trace_figure, variogram_figure
from .fields import DEVIATIONS
from .maps import Map
from .sea_ice.index import index_figure
from .sea_ice.results import maps_figure, table_figure
from .style import COLOURS, NAMES, text

Titled = tuple[go.Figure, str]

_LINE = 100  # characters of a title


class _Unknown(Model):
    """A user's model, of which a table tells only the parameters' names."""

    name = "your model"

    def __init__(self, names: Sequence[str]) -> None:
        self.parameters = tuple(Parameter(name, 0, 1) for name in names)

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError


def _model_with(names: Sequence[str]) -> Model:
    return next((model for model in MODELS.values() if model._prior.names == list(names)), _Unknown(names))


def _heading(data: xr.DataArray, *more: Any) -> str:
    crs = CRS.from_user_input(data.attrs["crs"]) if data.attrs.get("crs") else None
    projection = crs.coordinate_operation.method_name if crs and crs.coordinate_operation else ""
    return " · ".join(str(part) for part in (*more, projection) if part)


def _labels(times: Array) -> list[str]:
    return [stamp.removesuffix("T00:00:00") for stamp in stamps_of(times)]


def _maps_or_film(data: xr.DataArray, layers: list[Map], times: Array | None) -> go.Figure:
    if data.ndim == 2:
        return maps.map_panels(data, layers)
    return maps.film(data[0], layers, _labels(np.arange(len(data)) if times is None else times))


def _field(data: Any) -> Titled:
    source = open_source(data)
    frames, rows, columns = source.shape
    stride = maps.film_stride(frames, rows * columns)
    cube = source.read(Region(np.arange(frames), np.arange(0, rows, stride), np.arange(0, columns, stride)))
    field = cube[source.order] if frames > 1 else source.image(cube, 0, 0)
    title = "Observed (grey: gaps)" if (field.isnull() & field["inside"]).any() else ""
    times = None if source.times is None else source.times[source.order]
    label = field.attrs.get("long_name") or field.name
    heading = _heading(field, label, field.attrs.get("date") if frames == 1 else "")
    return _maps_or_film(field, [Map(title, field.to_numpy())], times), heading


def _filling(result: xr.Dataset) -> Titled:
    names = axes_of(result["filled"])
    cells = result.sizes[names["y"]] * result.sizes[names["x"]]
    stride = maps.film_stride(result["filled"].size // cells, cells)
    result = result.isel({names[axis]: slice(None, None, stride) for axis in "yx"})
    filled = answers.on_grid(result, "filled", result["flag"] != 2)
    flag, deviation = (answers.on_grid(result, name).to_numpy() for name in ("flag", "deviation"))
    log, observed = result.attrs.get("transform") == "log", np.where(flag == 0, filled, np.nan)
    values = Map("Filled", filled.to_numpy(), maps.colour_limits(filled.to_numpy(), log), log=log)
    reach = maps.colour_limits(deviation[flag == 1], False)[1]
    layers = [
        replace(values, title="Observed (grey: gaps)", values=observed),
        values,
        Map("Its standard deviation", deviation, (0, reach), DEVIATIONS),
    ]
    times = result[names["time"]].to_numpy() if "time" in names else None
    date = _labels(result["time"].to_numpy().ravel()) if filled.ndim == 2 and "time" in result.coords else []
    return _maps_or_film(filled, layers, times), _heading(filled, result.attrs.get("title"), *date)


def _posterior(result: xr.Dataset) -> Titled:
    names, method = list(map(str, result)), result.attrs.get("method", "em")
    draws = np.transpose([result[name].to_numpy().ravel() for name in names])
    estimate = np.array([result[name].attrs.get("estimate", np.nan) for name in names])
    kind = "bootstrap refits" if result.attrs.get("source") == "bootstrap" else "draws from the posterior"
    figure = posteriors.pairs_figure(_model_with(names), draws, estimate, COLOURS[method])
    return figure, f"{len(draws):,} {kind} of {result.attrs.get('model', 'the model')}, by {NAMES[method]}"


def _dataset(result: xr.Dataset) -> Titled:
    if set(result.dims) == {"chain", "draw"}:
        return _posterior(result)
    if {"filled", "deviation", "flag"} <= set(result):
        return _filling(result)
    if {"slope", "low", "high", "significant"} <= set(result):
        return answers.trend_figure(result), _heading(
            answers.on_grid(result, "slope"), result.attrs.get("title")
        )
    if "flag" in result and answers.parameters_of(result):
        return answers.local_figure(result), _heading(
            answers.on_grid(result, "flag"), result.attrs.get("title")
        )
    return maps_figure(result) or _field(result)


def _study(table: pd.DataFrame) -> Titled:
    model = _model_with([name.removeprefix("true_") for name in table if name.startswith("true_")])
    title = f"Errors over {table['dataset'].nunique()} simulated data sets"
    if f"rank_{model._prior.names[0]}" in table:
        title = (
            f"Intervals and ranks of {table['dataset'].nunique()} data sets. Chance allows the shaded band."
        )
        return studies.calibration_figure(coverage(model, table)), title
    if (table.groupby("gaps")["missing"].nunique() > 1).any():
        return studies.error_by_fraction(score(model, table)), title
    return studies.error_boxes(model, table), f"{title}. Boxes hold half of the fits, and whiskers 95%."


def _table(table: pd.DataFrame) -> Titled:
    columns = set(table.columns)
    if table.empty:
        raise InputError("The table has no rows. Choose some.")
    if {"time", "region", "mean", "low", "high", "observed"} <= columns:
        title = f"{table.attrs.get('long_name', 'The fields')}: means, with 95% intervals"
        return answers.series_figure(table), title
    if {"time", "extent", "p50", "product"} <= columns:
        return index_figure(table)
    if of_ice := table_figure(table):
        return of_ice
    if {"rmse", "mae", "crps"} <= columns:
        return tables.validation_figure(table), table.attrs.get("verdict", "")
    if {"gaps", "test", "departure", "margin", "allowed", "passed"} <= columns:
        return tables.check_figure(table), table.attrs.get("verdict", "")
    if {"observed", "low", "high", "departure", "differs"} <= columns:
        return posteriors.predictive_figure(table), table.attrs.get("verdict", "")
    if {"score", "behind", "behind_error", "passed"} <= columns:
        return posteriors.comparison_figure(table), table.attrs.get("verdict", "")
    if {"dataset", "gaps", "missing", "method"} <= columns:
        return _study(table)
    if {"estimate", "low", "high"} <= columns:
        return tables.intervals_figure(
            _model_with(list(table.index)), table
        ), "Estimates, with their intervals"
    model = _model_with(list(map(str, table.columns)))
    if table.index.name == "iteration":
        paths = [("Iterates, and their mean", COLOURS["em"], table.to_numpy())]
        return trace_figure(model, paths, height=260 if len(columns) <= 3 else 440), ""
    if not isinstance(model, _Unknown):
        return tables.refits_figure(model, table), f"{len(table)} refits"
    return _field(table)


def _fit(fit: Fit) -> Titled:
    units = "" if fit.transform else maps.units_of(fit.field.labelled())
    found = ", ".join(f"{p.label} = {fit.estimate[p.name]:.3g}" for p in fit.model.parameters)
    title = f"{fit.model._display.title or fit.model.name}, by {NAMES[fit.method]}: {found}"
    return variogram_figure(*variograms(fit, fit.seed), fit.method, units), title


def _figure(thing: Any) -> Titled:
    if isinstance(thing, Fit):
        return _fit(thing)
    if isinstance(thing, Estimator | Filler | Model):
        raise InputError("A model has no figure. Plot a simulation, a fit, a filling or a check of it.")
    if isinstance(thing, xr.DataTree):
        if thing.children:
            raise InputError(
                f"Plot one variable at a time, as in plot(result[{next(iter(thing.children))!r}])."
            )
        thing = thing.to_dataset()
    if isinstance(thing, xr.Dataset):
        return _dataset(thing)
    return _table(thing) if isinstance(thing, pd.DataFrame) else _field(thing)


def _headed(figure: go.Figure, title: str) -> go.Figure:
    lines = [text(line) for line in textwrap.wrap(title, _LINE)]
    room = 20 * len(lines) + 14 * bool(lines)
    height = figure.layout.height + room
    # Away from a page, a figure needs a heading and a background of its own.
    heading = {"text": "<br>".join(lines), "font": {"size": 15}, "x": 0.01, "xanchor": "left"}
    heading |= {"yref": "container", "y": 1 - 22 / height, "yanchor": "bottom" if len(lines) < 2 else "auto"}
    return figure.update_layout(
        title=heading,
        height=height,
        margin={"t": figure.layout.margin.t + room},
        legend={"y": 1 - room / height},
        paper_bgcolor="#fff",
    )


def plot(
    thing: Any, output: PathLike | None = None, *, width: float = 180, overwrite: bool = False
) -> go.Figure:
    """A Plotly figure of a field or a stack, or of a result of this API. `show` opens it.

    Args:
        thing: What to draw, or a figure from this function whose titles or ranges you have changed.
        output: A file to write: .pdf, .svg or .png to print, or .html.
        width: Of a figure to print, in millimetres.
    """
    figure = thing if isinstance(thing, go.Figure) else _headed(*_figure(thing))
    if output is not None:
        from .printing import save_figure  # Matplotlib is slow to import

        save_figure(figure, output, overwrite, width)
    return figure
