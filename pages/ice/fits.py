"""A day's fits as jobs, and the tables of what they find."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.holdout import interval
from polynya.core.grid.field import Array
from polynya.core.ice.day import Day, IceFilling, fill_ice, published_amounts
from polynya.core.ice.filling_study import measured_coverage
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.estimates import trace_figure
from polynya.core.plots.style import COLOURS, NAMES, in_order

from ..runtime import jobs
from ..runtime.scheduler import Job
from ..widgets import cautions
from ..widgets.chart import chart
from ..widgets.holdout import LARGE
from ..widgets.table import symbols, table

SEED = 1  # the record's, so that both pages show the same numbers

_ADVICE = {"mixing": "Look at the flip-book, and compare with the producer's fill."}

_Fitted = tuple[Fit, IceFilling | None]


def _fit(model: SeaIce, method: str, part: Day, report: Reporter) -> _Fitted:
    fit = Fit.run(Fitter.choose(model, method), part.field, SEED, report)
    if method != "em":
        return fit, None
    return fit, fill_ice(fit, part.areas, SEED, lambda progress: report(replace(progress, detail=fit)))


def _bootstrap(fits: dict[str, Fit], refits: int, report: Reporter) -> dict[str, Array]:
    """One job for all the methods, so that it holds one core at most."""
    bands: dict[str, Array] = {}

    def tell(progress: Progress) -> None:
        done = len(bands) * refits + progress.done
        report(Progress("Bootstrap refits", done, len(fits) * refits, dict(bands)))

    for method, fit in fits.items():
        tell(Progress("", 0, refits))
        bands[method] = interval(fit.bootstrap(refits, SEED, executor=1, progress=tell).to_numpy())
    return bands


@dataclass(frozen=True)
class Analysis:
    """Every method of `model` at work on `part`. Neural EM's fit fills the gaps."""

    key: Hashable
    model: SeaIce
    part: Day
    running: dict[str, Job[_Fitted]]

    @classmethod
    def start(cls, key: Hashable, model: SeaIce, part: Day) -> "Analysis":
        for method in NAMES.keys() - set(model.methods):
            jobs.drop(f"ice {method}")
        large = part.field.values.size > LARGE
        started = {
            m: jobs.ensure(f"ice {m}", key, partial(_fit, model, m, part), large) for m in model.methods
        }
        return cls(key, model, part, {method: started[method] for method in in_order(model.methods)})

    @property
    def fits(self) -> dict[str, Fit]:
        found = {m: job.result[0] if job.result else _detail(job) for m, job in self.running.items()}
        return {method: found[method] for method in self.model.methods if isinstance(found[method], Fit)}

    @property
    def filled(self) -> IceFilling | None:
        result = self.running["em"].result
        return result[1] if result else None

    @property
    def done(self) -> bool:
        return all(job.done for job in self.running.values())

    def bootstrap(self, refits: int) -> Job[dict[str, Array]] | None:
        """It waits for the fits, so that stepping through the years starts none."""
        if refits and self.done and self.fits:
            return jobs.ensure("ice bootstrap", (self.key, refits), partial(_bootstrap, self.fits, refits))
        jobs.drop("ice bootstrap")
        return None

    def warnings(self) -> list[str]:
        raised = {method: fit.warnings for method, fit in self.fits.items()}
        raised["Filling"] = self.filled.filling.warnings if self.filled else []
        return cautions.merged(raised, _ADVICE) + cautions.disagreement(self.fits)


def _detail(job: Job[Any]) -> Any:
    return job.progress.detail if job.progress else None


def _digits(model: SeaIce, theta: Array) -> list[str]:
    return [
        f"{value:.3f}" if parameter.critical else f"{value:.2f}" if value < 9.995 else f"{value:.0f}"
        for parameter, value in zip(model.parameters, theta, strict=True)
    ]


def estimates_table(analysis: Analysis, bootstrap: Job[dict[str, Array]] | None, refits: int) -> None:
    model, fits = analysis.model, analysis.fits
    bands = (bootstrap.result or _detail(bootstrap) or {}) if bootstrap else {}
    rows: list[tuple[str, list[str] | str]] = []
    for method, job in analysis.running.items():
        waiting = "No estimate" if job.error else f"{jobs.waiting_text(job)}…"
        rows.append((method, _digits(model, fits[method].theta) if method in fits else waiting))
        if method in bands:
            low, high = (_digits(model, end) for end in bands[method])
            rows.append(("95% interval", [f"{a}–{b}" for a, b in zip(low, high, strict=True)]))
        elif refits and not job.error:
            note = (bootstrap.error or f"{jobs.waiting_text(bootstrap)}…") if bootstrap else "…"
            rows.append(("95% interval", note))
    table(symbols(model), rows)


def coverage_note(model: str) -> str:
    covered, cases = measured_coverage(model)
    return (
        f"In tests on real days with large gaps, this model's 95% area intervals held the truth in "
        f"**{covered} of {cases}** cases ({covered / cases:.0%})."
    )


def amounts_table(analysis: Analysis) -> None:
    columns = {
        "Area (million km²)": "Each cell's concentration times its true area, summed",
        "Extent (million km²)": "The true area of the cells with 15% of ice or more",
        "Cell count": "The paper's measure of area: the concentrations summed, with every cell the same size",
    }

    def cells(amounts: Array) -> list[str]:
        return [f"{amounts[0]:.3f}", f"{amounts[1]:.3f}", f"{amounts[2]:,.0f}"]

    rows: list[tuple[str, list[str] | str]]
    job = analysis.running["em"]
    if filled := analysis.filled:
        mean, low, high = map(cells, filled.amounts)
        spans = [f"{a}–{b}" for a, b in zip(low, high, strict=True)]
        gappy = analysis.part.field.missing.any()
        rows = [("Gaps filled", mean), ("95% interval", spans if gappy else "There are no gaps to fill")]
    else:
        rows = [
            ("Gaps filled", "No estimate" if job.error else f"{jobs.waiting_text(job)}…"),
            ("95% interval", "…"),
        ]
    table(columns, [*rows, ("As published", cells(published_amounts(analysis.part)))])
    st.caption(coverage_note(analysis.model.name))


def live_trace(analysis: Analysis) -> None:
    fits, paths = analysis.fits, []
    for method in ("em", "map"):
        iterates = fits[method].outcome.iterates if method in fits else _detail(analysis.running[method])
        if isinstance(iterates, np.ndarray):
            # At a bound, rounding error would otherwise set the axis.
            paths.append((NAMES[method], COLOURS[method], iterates.round(6)))
    chart(trace_figure(analysis.model, paths, height=330), "ice trace", "Each parameter's EM iterates")
