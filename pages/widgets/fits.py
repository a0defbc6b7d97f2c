"""Fits as jobs, and the table that shows them side by side."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Filling, Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array, Field
from polynya.core.models.base import Model

from ..runtime import jobs
from ..runtime.scheduler import Job
from . import cautions
from .table import duration, number, symbols, table

FitJob = Job[tuple[Fit, Filling | None]]


def fit_job(
    slot: str, key: Hashable, fitter: Fitter, field: Field, seed: int, simulations: int = 0
) -> FitJob:
    """Fit, and then fill the gaps if `simulations` are asked for. `fit_of` has the fit before the filling."""

    def work(report: Reporter) -> tuple[Fit, Filling | None]:
        fit = Fit.run(fitter, field, seed, report)
        if not simulations:
            return fit, None
        return fit, fit.fill(simulations, seed, keep=1, progress=lambda p: report(replace(p, detail=fit)))

    return jobs.ensure(slot, (key, fitter.own and fitter.own.weights_id), work)


def fit_of(job: FitJob) -> Fit | None:
    detail = job.result[0] if job.result else job.progress and job.progress.detail
    return detail if isinstance(detail, Fit) else None


def estimates_of(running: Mapping[str, FitJob]) -> dict[str, Array]:
    return {method: fit.theta for method, job in running.items() if (fit := fit_of(job))}


def fits_table(model: Model, truth: Array, running: Mapping[str, FitJob]) -> None:
    rows: list[tuple[str, list[str] | str]] = [("truth", [*map(number, truth), ""])]
    for method, job in running.items():
        if fit := fit_of(job):
            rows.append((method, [*map(number, fit.theta), duration(fit.seconds)]))
        else:
            rows.append((method, "No estimate" if job.error else f"{jobs.waiting_text(job)}…"))
    table(symbols(model) | {"Time": "How long the fit took on this computer"}, rows)


def warnings_of(running: Mapping[str, FitJob], advice: Mapping[str, str] | None = None) -> list[str]:
    results = {method: job.result for method, job in running.items() if job.result}
    raised = {
        m: fit.warnings + (filling.warnings if filling else []) for m, (fit, filling) in results.items()
    }
    return cautions.merged(raised, advice)
