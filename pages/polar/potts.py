"""The paper's analysis of a day: Potts fits as jobs, and the tables of what they find."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.estimators.fit import Filling, Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.intervals import interval_source
from polynya.core.filling.scores import interval
from polynya.core.grid.field import Array, Field
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.estimates import trace_figure
from polynya.core.plots.style import COLOURS, NAMES, in_order

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..widgets import cautions
from ..widgets.chart import chart
from ..widgets.fits import ends
from ..widgets.holdout import LARGE
from ..widgets.table import symbols, table

_ADVICE = {"mixing": "The area and extent do not rest on these chains."}
_SIMULATIONS = 8

_Fitted = tuple[Fit, Filling | None, Array | None]  # the last two for neural EM: simulations and intervals


def _fit(model: SeaIce, method: str, part: Field, seed: int, report: Reporter) -> _Fitted:
    fit = Fit.run(Fitter.choose(model, method), part, seed, report)
    if method != "em":
        return fit, None, None

    def tell(now: Progress) -> None:
        report(replace(now, detail=fit))

    filling = replace(fit.fill(_SIMULATIONS, seed, _SIMULATIONS, tell), draws=None)
    return fit, filling, _quick_intervals({method: fit}, tell).get(method)


def _bootstrap(fits: dict[str, Fit], refits: int, report: Reporter) -> dict[str, Array]:
    """One job for all the methods, so that it holds one core at most."""
    bands: dict[str, Array] = {}

    def tell(method: str, progress: Progress) -> None:
        report(Progress(f"Refits by {NAMES[method]}", progress.done, refits, dict(bands)))

    for method, fit in fits.items():
        tell(method, Progress("", 0, refits))
        refitted = fit.bootstrap(refits, fit.seed, executor=1, progress=partial(tell, method))
        bands[method] = interval(refitted.to_numpy())
    return bands


def _quick_intervals(fits: dict[str, Fit], report: Reporter) -> dict[str, Array]:
    return {m: ends(fit, report) for m, fit in fits.items() if interval_source(fit.fitter) != "bootstrap"}


def drop_fits(keep: tuple[str, ...] = ()) -> None:
    for name in {*NAMES, "intervals", "check", "edge"} - {*keep}:
        jobs.drop(f"ice {name}")


@dataclass(frozen=True)
class Analysis:
    """Methods of `model` at work on `part`. Neural EM's fit gives the simulations."""

    key: Hashable
    model: SeaIce
    part: Field
    running: dict[str, Job[_Fitted]]

    @classmethod
    def start(cls, key: Hashable, model: SeaIce, part: Field, seed: int, every_method: bool) -> "Analysis":
        methods, large = model._methods if every_method else ("em",), part.values.size > LARGE
        drop_fits(keep=(*model._methods, "intervals", "check", "edge"))
        started = {
            m: jobs.ensure(f"ice {m}", key, partial(_fit, model, m, part, seed), large) for m in methods
        }
        return cls(key, model, part, {method: started[method] for method in in_order(methods)})

    @property
    def fits(self) -> dict[str, Fit]:
        found = {m: job.result[0] if job.result else _detail(job) for m, job in self.running.items()}
        return {method: fit for method in self.model._methods if isinstance(fit := found.get(method), Fit)}

    @property
    def filling(self) -> Filling | None:
        result = self.running["em"].result
        return result[1] if result else None

    @property
    def domain(self) -> str:
        return self.model._rules.window_name(self.part)

    @property
    def done(self) -> bool:
        return all(job.done for job in self.running.values())

    def intervals(self, refits: int) -> Job[dict[str, Array]] | None:
        """Quick ones, if there are no `refits`. It waits for the fits, so a run of years starts none."""
        if self.done and (fits := self.fits):
            work = partial(_bootstrap, fits, refits) if refits else partial(_quick_intervals, fits)
            return jobs.ensure("ice intervals", (self.key, refits), work, lag=2)
        jobs.drop("ice intervals")
        return None

    def warnings(self) -> dict[str, list[str]]:
        """By method."""
        found = {m: [cautions.reworded(w, _ADVICE) for w in fit.warnings] for m, fit in self.fits.items()}
        found |= {method: [job.error] for method, job in self.running.items() if job.error}
        # A likelihood with warnings of its own is nothing to recommend.
        apart = [] if found.get("map") else cautions.disagreement(self.fits)
        return found | {"em": found.get("em", []) + apart}


def _detail(job: Job[Any]) -> Any:
    return job.progress.detail if job.progress else None


def _digits(model: SeaIce, theta: Array) -> list[str]:
    return [
        f"{value:.3f}" if parameter.critical else f"{value:.2f}" if value < 9.995 else f"{value:.0f}"
        for parameter, value in zip(model.parameters, theta, strict=True)
    ]


def fit_line(analysis: Analysis) -> str:
    """β by neural EM, for the first screen."""
    job = analysis.running["em"]
    if not job.result:
        return f"**Potts fit:** {shell.plain(job.error or jobs.waiting_text(job))}" + "…" * (not job.error)
    (fit, _, bands), count = job.result, len(analysis.warnings()["em"])
    low, high = (0, 0) if bands is None else bands[:, 0]
    span = f" (95%: {low:.3f}–{high:.3f})" if low < high else ""
    doubts = f" :orange[It has {count} warning{'s' * (count > 1)}: see **Potts fit** below.]" * bool(count)
    return f"**Potts fit:** clumping β = **{fit.theta[0]:.3f}**{span}, on {analysis.domain}.{doubts}"


def estimates_table(analysis: Analysis, intervals: Job[dict[str, Array]] | None) -> None:
    model, fits = analysis.model, analysis.fits
    bands = (intervals.result or _detail(intervals) or {}) if intervals else {}
    rows: list[tuple[str, list[str] | str]] = []
    for method, job in analysis.running.items():
        if method not in fits:
            rows.append((method, "No estimate" if job.error else f"{jobs.waiting_text(job)}…"))
            continue
        cells = _digits(model, fits[method].theta)
        if method in bands:
            low, high = (_digits(model, end) for end in bands[method])
            cells = [f"{cell}\n{a}–{b}" for cell, a, b in zip(cells, low, high, strict=True)]
        rows.append((method, cells))
    table(symbols(model), rows, warnings=analysis.warnings())
    if intervals:
        jobs.status(intervals)


def traces(analysis: Analysis) -> None:
    paths = [
        # At a bound, rounding error would otherwise set the axis.
        (NAMES[method], COLOURS[method], np.round(fit.outcome.iterates, 6))
        for method, fit in analysis.fits.items()
        if method in ("em", "map")
    ]
    with st.expander("How EM got there"):
        chart(trace_figure(analysis.model, paths, height=330), "ice trace", "Each parameter's EM iterates")
