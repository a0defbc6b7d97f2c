"""Open a file, fit it, fill its gaps, and take the result away."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import numpy as np
import streamlit as st

import polynya
from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Filling, Fit
from polynya.core.filling import own_field
from polynya.core.grid.field import Array, Field
from polynya.core.io.export import csv_bytes, netcdf_bytes, safe_name
from polynya.core.models.links import LINKS
from polynya.core.models.registry import MODELS
from polynya.core.plots.estimates import variogram_figure
from polynya.core.plots.fields import DEVIATIONS, VALUES, Layer, field_panels, limits_of
from polynya.core.plots.style import NAMES
from polynya.pages.runtime import jobs, shell
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.holdout import holdout_panel
from polynya.pages.widgets.source import choice, choose_source
from polynya.pages.widgets.table import duration, number, symbols, table

shell.enter()

SIMULATIONS, SEED = 100, 1
UNASKED_CELLS = 400_000  # a larger field is fitted only on request


@dataclass(frozen=True)
class Result:
    fit: Fit
    filling: Filling
    variograms: tuple[Array, Array, Array]


shell.heading(
    "Your data", "Open a gridded file with gaps. Get its parameters, the filled field and its uncertainty."
)
messages = st.container()
with st.sidebar:
    source = choose_source(messages)
    data = source.data
    advice = own_field.suggest(data)
    single = [name for name, model in MODELS.items() if not model.replicates]
    model = MODELS[
        choice(
            "Model",
            single,
            f"model for {source.file} {advice.model}",
            advice.model,
            format_func=lambda name: MODELS[name].display.title,
        )
    ]
    st.caption(f"Suggested: {MODELS[advice.model].display.title}, since {advice.reason}.")
    method = choice(
        "Method", [m for m in ("em", "map") if m in model.methods], "method", format_func=NAMES.__getitem__
    )
    transform = None
    if advice.positive and model.rules.value_range is None:
        scale = choice(
            "Scale",
            [link.title for link in LINKS.values()],
            f"scale {source.key}",
            help="The logarithm suits positive, skewed data.",
        )
        transform = next(link.name for link in LINKS.values() if link.title == scale)
        if advice.skewed and not transform:
            st.caption("These values are positive and skewed: try the logarithm.")

turn, units = own_field.upright(data), data.attrs.get("units", "")
values, inside = data.to_numpy(), data["inside"].to_numpy()
limits, field = model.rules.value_range or limits_of(values), Field(values[turn].copy(), inside[turn].copy())
facts = [
    data.attrs.get("long_name", ""),
    data.attrs.get("date", ""),
    f"in {units}" * (units not in ("", "1")),
]
facts += [
    f"{data.shape[0]} × {data.shape[1]} cells",
    f"{field.missing.sum():,} missing ({field.missing.sum() / max(inside.sum(), 1):.0%})",
]
st.markdown(
    f"**{shell.plain(source.file or 'A simulated example')}** · "
    f"{shell.plain(' · '.join(filter(None, facts)))}"
)
for note in data.attrs.get("notes", "").splitlines():
    st.caption(f":material/info: {shell.plain(note)}")
if not field.missing.any():
    st.caption(":material/info: There are no gaps to fill, so the filled field is the observed one.")


def work(report: Reporter) -> Result:
    fit = polynya.fit(data, model, method, SEED, transform=transform, progress=report)
    filling = fit.fill(SIMULATIONS, SEED, keep=8 if data.size <= UNASKED_CELLS else 3, progress=report)
    return Result(fit, filling, own_field.variograms(fit, SEED))


key, large = (source.key, model.name, method, transform), data.size > UNASKED_CELLS
if large and st.session_state.get("requested") != key:
    st.button("Fit and fill", type="primary", on_click=lambda: st.session_state.update(requested=key))
    jobs.drop("your data")
    result = None
else:
    result = jobs.outcome(jobs.ensure("your data", key, work, large))


def turned(gaps: Callable[[], Array]) -> Array:
    return gaps()[turn]


def overview() -> None:
    layers = [Layer("Observed (grey: gaps)", field.values, limits)]
    if result:
        layers += [
            Layer(f"Filled: mean of {SIMULATIONS} simulations", result.filling.mean[turn], limits),
            Layer("Its deviation", result.filling.deviation[turn], scale=DEVIATIONS),
        ]
    chart(
        field_panels(layers, field.inside, 300),
        "own field",
        "The observed field, its filling and the deviation",
    )
    if not result:
        return
    fit = result.fit
    left, right = st.columns(2, gap="medium")
    with left:
        rows = [(method, [*map(number, fit.theta), duration(fit.seconds)])]
        if source.file is None and list(own_field.EXAMPLE) == model.prior.names and not transform:
            rows.insert(0, ("truth", [*map(number, own_field.EXAMPLE.values()), ""]))
        table(
            symbols(model) | {"Time": "How long the fit took"}, rows, "Of the logarithm" if transform else ""
        )
        st.caption("  \n".join(f"**{p.label}** {p.meaning}" for p in model.parameters))
        shell.cautions(fit.warnings + result.filling.warnings)
        if model.rules.value_range:
            st.page_link(
                shell.page("arctic"), label="The Arctic page has maps, areas and model checks for ice"
            )
    with right:
        chart(
            variogram_figure(*result.variograms, method, "" if transform or units == "1" else units),
            "variogram",
            "The empirical and fitted variograms",
        )
        st.caption(
            "Half the mean squared difference between cells at each distance. The fit follows the short "
            "distances, which decide the filling; far out, one field strays a lot. If the two part at "
            "short distances, the model does not suit this field: test the filling."
        )


def simulations(result: Result) -> None:
    st.markdown(
        "Each simulation keeps the observed cells and fills the gaps in one way that the model finds "
        "plausible."
    )
    layers = [
        Layer(f"Simulation {k + 1}", one[turn], limits)
        for k, one in enumerate(result.filling.simulations[:6])
    ]
    chart(
        field_panels(layers, field.inside, 40 + 270 * -(-len(layers) // 3), 3),
        "simulations",
        "Conditional simulations",
    )


def take_away(result: Result) -> None:
    fit, stem = result.fit, safe_name(PurePath(source.file or "example").stem)
    record, filled = (
        own_field.field_record(data, fit.model.name, fit, SEED),
        partial(own_field.filled_file, data, fit, result.filling, SIMULATIONS),
    )
    offers: dict[str, tuple[str, Callable[[], bytes]]] = {
        "Filled field (NetCDF)": ("-filled.nc", partial(filled, "nc")),
        "Filled field (GeoTIFF)": ("-filled.tif", partial(filled, "tif")),
        "Estimates (CSV)": ("-estimates.csv", lambda: csv_bytes(own_field.records_table([record]))),
        "Estimates (JSON)": ("-estimates.json", lambda: json.dumps(record, indent=2).encode()),
        "The fit": (".fit", fit.to_bytes),
    }
    if source.file is None:
        offers["The example itself"] = (
            ".nc",
            lambda: netcdf_bytes(data.reset_coords().rename(inside="mask").astype(np.float64)),
        )
    with st.container(horizontal=True):
        for label, (ending, content) in offers.items():
            st.download_button(label, content, stem + ending, icon=":material/download:", on_click="ignore")
    st.caption(
        "The filled files hold the mean, the deviation, a flag on filled cells and "
        f"{len(result.filling.simulations)} simulations, on the input's coordinates. `polynya.load` opens "
        "the fit again."
    )
    st.markdown("**The same in Python**")
    reading = source.reading if source.file else {"variable": "temperature", "mask": "mask"}
    st.code(
        own_field.python_lines(source.file or "example.nc", reading, fit, SIMULATIONS),
        "python",
        wrap_lines=True,
    )


views = ["Fit", "Simulations", "Test the filling", "Take it away"]
view = st.segmented_control(
    "View",
    views,
    default=views[0],
    required=True,
    key="tab",
    bind="query-params",
    label_visibility="collapsed",
)
if result is None or view == "Fit":
    overview()
elif view == "Simulations":
    simulations(result)
elif view == "Take it away":
    take_away(result)
else:
    others = {label: partial(turned, gaps) for label, gaps in source.other_gaps.items()}
    holdout_panel("own", source.key, result.fit.fitter, field, VALUES, others, transform=transform)
