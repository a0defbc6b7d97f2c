"""What lies below a day's map: the histogram, the model check, the filling test and the downloads."""

import datetime
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from polynya.core.estimators.fit import Fit
from polynya.core.filling.request import Request
from polynya.core.grid.field import Array, Window
from polynya.core.ice.archive import local_days
from polynya.core.ice.check import STATISTICS, Check, check_fit, misfit_warning, partial_ice
from polynya.core.ice.day import AMOUNTS, Day, IceFilling
from polynya.core.ice.filling_study import GAP_YEARS
from polynya.core.io.export import csv_bytes, filled_dataset, netcdf_bytes, safe_name
from polynya.core.plots.fields import Layer, field_panels
from polynya.core.plots.ice.charts import histogram_figure
from polynya.core.plots.ice.maps import ICE

from ..runtime import jobs, shell
from ..widgets.chart import chart
from ..widgets.holdout import holdout_panel
from ..widgets.table import table
from .fits import SEED, Analysis, coverage_note
from .source import Chosen, Source, load

_MOST_OTHER_DAYS = 60


def histogram(analysis: Analysis) -> None:
    field = analysis.part.field
    values = partial_ice(field)
    estimates = {method: fit.theta for method, fit in analysis.fits.items()}
    figure = histogram_figure(analysis.model, values, estimates)
    chart(figure, "ice histogram", "Histogram of concentrations, with the fitted Beta mixtures")
    st.caption(
        f"The {len(values):,} observed cells of partial ice, and the two Beta laws that the model gives "
        f"them. Another {(field.values == 0).sum():,} are open water and {(field.values == 1).sum():,} full "
        "ice: those have labels of their own."
    )


def _show_check(check: Check) -> None:
    left, right = st.columns([3, 2], gap="medium")
    with left:
        layers = [Layer("This day", check.field.values, (0, 1), ICE)]
        layers += [Layer(f"Simulated {k}", draw, (0, 1), ICE) for k, draw in enumerate(check.examples[:2], 1)]
        chart(field_panels(layers, check.field.inside, 320), "ice draws", "The day beside draws from its fit")
    with right:
        rows = [
            (
                name,
                [
                    f"{own:.1%}",
                    f"{low:.1%}–{high:.1%}",
                    "alike" if low <= own <= high else "unlike" if unlike else "near",
                ],
            )
            if pd.notna(own + low)
            else (name, "too few such cells")
            for name, own, low, high, unlike in zip(
                STATISTICS, check.observed, *check.span, check.unlike, strict=True
            )
        ]
        draws = {
            f"{len(check.drawn)} draws": "The lowest and the highest of the fields simulated from the fit"
        }
        table(
            {
                "This day": "",
                **draws,
                "Verdict": "Alike: within the range of the draws. Near: just outside. Unlike: far outside.",
            },
            rows,
        )
        st.caption(
            "A cell's kind is open water, partial ice or full ice. If the model were right, the day would "
            "pass for one of the fields simulated from its fit."
        )
    if warnings := misfit_warning(check):
        shell.cautions(warnings)
    else:
        st.success("By these measures the day looks like draws from its fit.", icon=":material/check:")


def model_check(analysis: Analysis) -> None:
    if not analysis.filled:
        st.caption("The check starts once neural EM has a fit.")
        return
    job = jobs.ensure("ice check", analysis.key, partial(check_fit, analysis.fits["em"], SEED))

    def draw() -> None:
        jobs.status(job)
        if job.result:
            _show_check(job.result)

    jobs.live(draw, job, grace=0.2)


def _other_gaps(chosen: Chosen, region: Window, window: Window) -> dict[str, Callable[[], Array]]:
    """Real days where there are some, those on the same day of the year first."""
    if (hemisphere := chosen.day.hemisphere) is None:
        return {}
    today = chosen.source.date if chosen.source else datetime.date.min
    local = local_days(hemisphere)
    dates = sorted(local.keys() - {today}, key=lambda d: ((d.month, d.day) != (today.month, today.day), d))
    sources = [Source.of(date, hemisphere, local[date]) for date in dates[:_MOST_OTHER_DAYS]]
    sources = sources or [Source(datetime.date(year, 9, 1), hemisphere) for year in GAP_YEARS]

    def gaps(source: Source) -> Array:
        return load(source).field.missing[region][window]

    return {f"Gaps of {source.title}": partial(gaps, source) for source in sources}


def filling_test(analysis: Analysis, chosen: Chosen, region: Window) -> None:
    window = analysis.model.rules.window(analysis.part.field)
    part, others = analysis.part.crop(window), _other_gaps(chosen, region, window)
    look = {"scale": ICE, "limits": (0, 1), "weights": part.areas, "units": "km² of ice"}
    holdout_panel("ice-holdout", analysis.key, part.data, Request.choose(analysis.model), others, **look)  # type: ignore[arg-type]
    st.caption(coverage_note(analysis.model.name))


def netcdf_file(part: Day, fit: Fit, filled: IceFilling, warnings: list[str]) -> bytes:
    provenance = {
        "model": fit.model.name,
        "method": fit.method,
        "weights": str(fit.weights_id),
        "seed": str(fit.seed),
        "estimate": ", ".join(f"{name}={value:.5g}" for name, value in fit.estimate.items()),
        "warnings": " ".join(warnings) or "none",
    }
    extra = {
        "ice_probability": filled.probability,
        "producer_fill": part.published,
        "cell_area_km2": part.areas,
    }
    filling = filled.filling
    layers = {"filled": filling.mean, "deviation": filling.deviation, **extra}
    return netcdf_bytes(filled_dataset(part.data, layers, filling.simulations, provenance))


def _results(analysis: Analysis, filled: IceFilling, bands: dict[str, Array]) -> pd.DataFrame:
    rows = [
        (name, method, fit.theta[k], *(bands[method][:, k] if method in bands else (None, None)))
        for method, fit in analysis.fits.items()
        for k, name in enumerate(analysis.model.prior.names)
    ]
    names = (name if name == "cells" else f"{name}_million_km2" for name in AMOUNTS)
    rows += [(name, "em", *filled.amounts[:, k]) for k, name in enumerate(names)]
    return pd.DataFrame(rows, columns=["quantity", "method", "estimate", "low", "high"])


def downloads(analysis: Analysis, chosen: Chosen, bands: dict[str, Array]) -> None:
    filled = analysis.filled
    if filled is None:
        st.caption("The files are ready once neural EM has filled the gaps.")
        return
    stem = safe_name(f"{analysis.model.name} {chosen.title}")
    options: dict[str, Any] = {"icon": ":material/download:", "on_click": "ignore"}
    with st.container(horizontal=True):
        fields = partial(netcdf_file, analysis.part, analysis.fits["em"], filled, analysis.warnings())
        st.download_button("Fields (NetCDF)", fields, f"{stem}.nc", "application/x-netcdf", **options)
        st.download_button(
            "Estimates (CSV)",
            csv_bytes(_results(analysis, filled, bands)),
            f"{stem}.csv",
            "text/csv",
            **options,
        )
    st.caption(
        f"The NetCDF file follows CF. It holds the filled field, its deviation, the probability of ice, "
        f"{len(filled.filling.simulations)} conditional simulations, the kinds of gap, the projection, "
        "and how it was made."
    )
