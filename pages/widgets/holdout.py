"""Test the filling: paint extra gaps, and see how well each method recovers what was under them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import streamlit as st
import xarray as xr

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.base.seeds import stream
from polynya.core.filling.request import Request
from polynya.core.filling.synthetic_gaps import synthetic_gaps
from polynya.core.filling.validation.trials import run_trial
from polynya.core.filling.validation.verdict import FILLERS, is_clear_win, score, totals
from polynya.core.grid.field import Array
from polynya.core.grid.masks import PATTERNS, gap_mask
from polynya.core.plots.fields import VALUES, Scale, picture
from polynya.core.plots.maps import ERRORS, Map, close_up, colour_limits, map_panels, shades, upright
from polynya.core.plots.style import SERIES

from ..runtime import jobs, shell
from ..runtime.changes import bound
from ..runtime.visitor import locker
from . import cautions
from .brush import Drawing, brush
from .chart import chart
from .table import number, table

LARGE = 250_000  # cells; a larger field waits for a button, and for its turn at the memory
LOOKALIKE = "Like its own gaps"
_CANVAS_SIDE = 512  # a larger field is painted in blocks
_SHARE = 0.1

Gaps = Mapping[str, Callable[[], Array]]


@dataclass(frozen=True)
class Tested:
    scores: pd.DataFrame
    errors: go.Figure


def _drawing(
    name: str, image: xr.DataArray, thin: Callable[[Array], Array], others: Gaps, first: str
) -> Drawing:
    """The visitor's drawing, and the menu that replaces it. It stays while the grid does."""
    seen = thin(image.notnull().to_numpy())

    def laid(choice: str) -> Array:
        rng = stream(1, "extra gaps")
        if choice in others:
            return thin(np.asarray(others[choice](), bool)) & seen
        if choice == LOOKALIKE and seen.any():
            gaps = thin(image["inside"].to_numpy()) & ~seen
            return synthetic_gaps(seen[None], gaps[None], seen[None], rng)[0]
        return gap_mask(choice, seen.shape, rng, _SHARE, among=seen) if seen.any() else seen

    drawings = locker().setdefault("drawings", {})
    if name not in drawings or drawings[name].mask.shape != seen.shape:
        drawings[name] = Drawing(laid(first))
    drawing, menu = drawings[name], f"{name}-lay"

    def lay(choice: str) -> None:
        try:
            drawing.replace(laid(choice))
        except InputError as error:
            st.session_state[f"{menu}-problem"] = error

    st.selectbox(
        "Gaps to lay over the field",
        [LOOKALIKE, *PATTERNS, *others],
        None,
        lambda key: PATTERNS.get(key, key),
        key=bound(menu, None, lay),
        placeholder="Paint below, or choose ready-made gaps",
        label_visibility="collapsed",
    )
    if error := st.session_state.pop(f"{menu}-problem", None):
        shell.problem(error)
    return drawing


def _score_table(scores: pd.DataFrame, units: str, worded: Callable[[str], str]) -> None:
    columns = {
        "RMSE": "Root mean squared error of the filled cells. Lower is better.",
        "CRPS": "Continuous ranked probability score: like the absolute error, but it judges the "
        "uncertainty too. Lower is better.",
        "95% coverage": "The share of hidden cells whose true value lies in their 95% interval.",
    }
    cells = {
        filler: [
            number(row.rmse),
            number(row.crps),
            "no interval" if np.isnan(row.coverage) else f"{row.coverage:.1%}",
        ]
        for filler, row in scores.iterrows()
    }
    if "total_error" in scores:
        columns[f"Error in total ({units})" if units else "Error in total"] = (
            "The filled total minus the true one. An honest 95% interval, in brackets, nearly always holds 0."
        )
        digits = ",.0f" if scores.total_error.abs().max() >= 100 else ".3f"
        for filler, row in scores.iterrows():
            span = (
                ""
                if np.isnan(row.total_low)
                else f" ({row.total_low:+{digits}} to {row.total_high:+{digits}})"
            )
            cells[filler].append(f"{row.total_error:+{digits}}{span}")
    warnings = {FILLERS["model"]: list(map(worded, scores.attrs["warnings"]))}
    table(columns, [(FILLERS[str(filler)], row) for filler, row in cells.items()], warnings=warnings)


def _test(
    data: xr.DataArray,
    frame: int | None,
    request: Request,
    painted: Array,
    weights: Array | None,
    report: Reporter,
) -> Tested:
    extra, image = np.zeros(data.shape, bool), data if frame is None else data[frame]
    extra[... if frame is None else frame] = painted
    trial = run_trial(data, request, extra, report, weights)
    scores, hidden = score([trial]), painted & image.notnull().to_numpy()
    if weights is not None:
        for name, column in totals(trial).items():
            scores[name] = column
    errors = {name: trial.fills[name] - trial.truth for name in ("model", str(scores["rmse"][1:].idxmin()))}
    reach = float(np.quantile(np.abs(list(errors.values())), 0.98)) or 1.0
    layers = []
    for name, error in errors.items():
        layers.append(
            Map(f"{FILLERS[name]}: filled − true", np.full(hidden.shape, np.nan), (-reach, reach), ERRORS)
        )
        layers[-1].values[hidden] = error
    return Tested(scores, map_panels(image, layers, zoom=close_up(layers)))


def holdout_panel(
    name: str,
    data_key: Hashable,
    data: xr.DataArray,
    request: Request,
    other_gaps: Gaps,
    *,
    frame: int | None = None,
    scale: Scale = VALUES,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    weights: Array | None = None,
    units: str = "",
    worded: Callable[[str], str] = cautions.reworded,
    first: str = "clouds",
) -> None:
    """Hide cells of an image, or of one `frame` of a stack. `data_key` identifies `data` and `weights`.

    `other_gaps` maps menu entries to functions that give a mask (y, x), and `first` is the entry laid at
    first. `units` are those of the weighted total. `worded` puts a doubt in the page's words.
    """
    image = data if frame is None else data[frame]
    stride, turn = -(-max(image.shape) // _CANVAS_SIDE), upright(image)

    def thin(array: Array) -> Array:
        return array[turn][::stride, ::stride]

    left, right = st.columns([1, 2.1], gap="medium")
    with left:
        drawing, values = _drawing(name, image, thin, other_gaps, first), thin(image.to_numpy())
        shown = shades(values, limits or colour_limits(values, log), log)
        brush(
            drawing,
            picture(*shown, scale, thin(image["inside"].to_numpy())),
            f"{name}-brush",
            colour=SERIES[4],
        )
        painted = drawing.mask.repeat(stride, 0).repeat(stride, 1)[: image.shape[0], : image.shape[1]][turn]
        count, large = int((painted & image.notnull().to_numpy()).sum()), image.size > LARGE
        st.caption(
            f"The painted gaps hide {count:,} observed cells. The model is fitted again without them, "
            "and each method is scored on their true values. Harmonic filling makes every cell the mean of "
            "its neighbours."
        )
    fitter = request.fitter
    model = fitter and (
        fitter.model.name,
        fitter.method,
        fitter.settings,
        fitter.own and fitter.own.weights_id,
    )
    key = data_key, frame, model, replace(request, fitter=None, keep=0), drawing.key
    if (
        large
        and count
        and right.button("Hide these cells and score the fills", key=f"{name}-score", type="primary")
    ):
        st.session_state[f"{name}-asked"] = key
    if not count or (large and st.session_state.get(f"{name}-asked") != key):
        jobs.drop(name)
        if not count:
            right.info("Paint over some observed cells, or choose ready-made gaps.", icon=":material/brush:")
        return
    job = jobs.ensure(
        name, key, partial(_test, data, frame, request, painted, weights), large or data.size > 4 * LARGE
    )
    with right:
        if (tested := jobs.outcome(job, worded=worded)) is None:
            return
        say = st.success if is_clear_win(tested.scores) else st.warning
        say(shell.plain(worded(tested.scores.attrs["verdict"])))
        _score_table(tested.scores, units, worded)
        chart(
            tested.errors,
            f"{name}-errors",
            "The errors of the model and of the best simple method",
            height="max(290px, min(100vh - 450px, 32vw))",
        )
        st.caption("Where the gaps are scattered, the maps show only the part with the largest errors.")
