"""The controls of the model, and the table of its estimates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st
import xarray as xr

import polynya
from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.intervals import interval_source
from polynya.core.estimators.variograms import variograms
from polynya.core.filling.files.sparse_result import SparseResult, affordable_keep
from polynya.core.filling.inputs import require_one_grid
from polynya.core.filling.joint import joint_requests
from polynya.core.filling.quantity import threshold
from polynya.core.filling.request import AUTOMATIC, NO_TRANSFORM, Request
from polynya.core.grid.field import Array
from polynya.core.io.sources.files import Files
from polynya.core.io.stacks import Stack
from polynya.core.models.base import Model
from polynya.core.models.links import LINKS
from polynya.core.models.registry import MODELS
from polynya.core.plots.style import NAMES, gloss
from polynya.core.recipes import RECIPES

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..widgets.table import duration, number, table, with_interval
from .file_sets import OpenField
from .frame_view import Results
from .settings import choice, setting

SIMULATIONS, SEED = 100, 1

_examples: dict[object, SparseResult] = {}


def _headings(model: Model) -> dict[str, tuple[str, str]]:
    return {
        p.name: (gloss(p)[0].upper() + gloss(p)[1:] if " " in gloss(p) else p.label, p.meaning)
        for p in model.parameters
    }


_COLUMNS = _headings(MODELS["matern"]) | {
    "rho": ("Range ρ (cells)", "how far correlation reaches"),
    "ratio": ("Elongation", "how many times as long as wide the features are"),
    "angle": ("Direction (°)", "of their long axis, anticlockwise from the x axis"),
    "rho_km": ("Range (km)", "how far correlation reaches"),
    "memory": ("Memory", "how long a departure lasts: in days, or in the file's own unit of time"),
}


def _number(files: int, label: str, placeholder: str) -> float | None:
    key = setting(files, label, None)
    return st.number_input(label, value=None, format="%g", key=key, placeholder=placeholder)


def choose_request(opened: OpenField, messages: Any) -> Request:
    """Draws the controls, and any problem into `messages`. Each file starts from the automatic choices."""
    files, titles = opened.number, {AUTOMATIC: "Automatic"}
    titles |= {key: model._display.title for key, model in MODELS.items() if not model.replicates}
    model = choice(
        files,
        "Model",
        list(titles),
        format_func=titles.__getitem__,
        help="Automatic adapts to the direction, bounds and roughness of the data, and lets dates inform "
        "each other. The others are fitted to each date alone, or frames in a wind to four at a time.",
    )
    method = None
    if model != AUTOMATIC:
        methods = [method for method in ("em", "map") if method in MODELS[model]._methods]
        method = choice(files, "Method", methods, format_func=NAMES.__getitem__)
    with st.expander("Threshold and scale"):
        above, below = (_number(files, f"Probability {side}", "No threshold") for side in ("above", "below"))
        st.caption("With a threshold, the maps give its probability, and a series the share of a region.")
        scales = {None: "Automatic"} | {link.name or NO_TRANSFORM: link.title for link in LINKS.values()}
        transform = choice(
            files,
            "Scale",
            list(scales),
            format_func=scales.__getitem__,
            placeholder="Automatic",
            help="The logarithm suits positive, skewed data, and the square root such data with zeros.",
        )
        ends = tuple(_number(files, f"{end} possible value", "Automatic") for end in ("Lowest", "Highest"))
        st.caption("If you give one bound, the other end is left open.")
    bounds = None if ends == (None, None) else ends
    choose = partial(Request.choose, model, SEED, SIMULATIONS, 0, method=method, recipes=RECIPES)
    try:
        return choose(bounds, transform=transform, of=threshold(above, below))
    except InputError as error:
        with messages:
            shell.problem(f"{error} Until then, no threshold or bound is used.")
        return choose(transform=transform)


def _affordable(stacks: Iterable[Stack], request: Request) -> Request:
    return replace(request, keep=min(affordable_keep(stack, 8) for stack in stacks))


def fill(opened: OpenField, part: Stack, request: Request, report: Reporter) -> Results:
    """Every visitor starts with the examples' automatic fillings, so those are made once."""
    work = partial(SparseResult.fill, part, _affordable([part], request), report)
    if not opened.is_example or request.fitter or request.transform or request.bounds or request.of:
        return {None: work()}
    if (key := (opened.key, tuple(frame.step for frame in part.frames))) not in _examples:
        _examples[key] = work()
    return {None: _examples[key]}


def fill_together(opened: OpenField, variables: list[str], request: Request, report: Reporter) -> Results:
    stacks = {
        name: OpenField.of(opened.number, opened.uploads, opened.reading | {"variable": name}).stack
        for name in variables
    }
    require_one_grid(sources := {name: Files(stack) for name, stack in stacks.items()})
    requests = joint_requests(sources, _affordable(stacks.values(), request), report)
    return {name: SparseResult.fill(stacks[name], requests[name], report) for name in variables}


@dataclass(frozen=True)
class Checked:
    """A named model's fit to one image, or to one run of frames, with what judges it."""

    fit: Fit
    variograms: tuple[Array, Array, Array]


def _check(image: xr.DataArray, request: Request, report: Reporter) -> Checked:
    assert request.fitter is not None
    model, transform = request.fitter.model, None if request.transform == NO_TRANSFORM else request.transform
    fit = polynya.fit(image, model, request.fitter.method, SEED, transform=transform, progress=report)
    return Checked(fit, variograms(fit, SEED))


def checked(key: object, image: xr.DataArray, request: Request, large: bool) -> Job[Checked]:
    return jobs.ensure("own fit", key, partial(_check, image, request), large)


def intervals(key: object, fit: Fit, large: bool) -> Job[pd.DataFrame] | None:
    """They come after the estimate. A hundred refits wait to be asked for."""
    if interval_source(fit.fitter) == "bootstrap" and st.session_state.get("own intervals") != key:
        ask = partial(st.session_state.update, {"own intervals": key})
        st.button("Find 95% intervals by 100 refits", on_click=ask, type="tertiary")
        jobs.drop("own intervals")
        return None
    return jobs.ensure("own intervals", key, lambda report: fit.intervals(seed=SEED, progress=report), large)


def estimates_table(
    request: Request, record: dict[str, Any], truth: dict[str, float], ends: pd.DataFrame | None
) -> None:
    """`record` is as `polynya fill --json` gives it."""
    fitter, estimate = request.fitter, record["estimate"]
    known = _headings(fitter.model) if fitter else _COLUMNS
    columns = dict(known.get(name, (name, "")) for name in estimate) | {"Time": "How long the fit took"}
    if fitter:
        cells = [
            with_interval(value, None if ends is None else (ends["low"][name], ends["high"][name]))
            for name, value in estimate.items()
        ]
    else:
        cells = [
            "–" if pd.isna(value) else f"{value:z.0f}" if name == "angle" else number(value)
            for name, value in estimate.items()
        ]
    name = fitter.method if fitter else "Automatic"
    rows = [(name, [*cells, duration(record["seconds"])])]
    if truth.keys() == estimate.keys() and not record["transform"]:
        rows.insert(0, ("truth", [*map(number, truth.values()), ""]))
    corner = f"Of the {LINKS[record['transform']].title.lower()}" if record["transform"] else "Estimates"
    corner += ", with 95% intervals" * (ends is not None)
    table(columns, rows, corner)
    if not fitter:
        st.caption("These estimates are rough. For estimates with intervals, choose the Matérn model.")
