"""One field's fits as jobs, and what shows them side by side."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Filling, Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.intervals import interval_source
from polynya.core.grid.field import Array, Field
from polynya.core.plots.strips import strips

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from . import cautions
from .table import duration, number, symbols, table_html, with_interval

LATER = 15  # a lag long enough for every network's fit to end first, even on a crowded server
_SIMULATIONS = 60


def ends(fit: Fit, report: Reporter) -> Array:
    """(2, parameter): the fit's 95% intervals."""
    return fit.intervals(seed=fit.seed, executor=1, progress=report)[["low", "high"]].to_numpy().T


def _fill(fit: Fit, report: Reporter) -> Filling:
    return replace(fit.fill(_SIMULATIONS, fit.seed, keep=1, progress=report), draws=None)


class Comparison:
    """The networks start at once. `advance` starts the rest, so that nothing competes with them.

    A `rough` one follows a moving brush, and has the networks' estimates alone.
    """

    def __init__(
        self,
        name: str,
        key: Hashable,
        fitters: Mapping[str, Fitter],
        field: Field,
        seed: int,
        rough: bool = False,
    ) -> None:
        self.name, self.key, self.fitters, self.rough = name, (key, rough), fitters, rough
        self.field, self.seed, self.model = field, seed, next(iter(fitters.values())).model
        self.jobs: dict[str, Job[Any]] = jobs.keep_only(f"{name} ", self.key)
        for method in fitters:
            if method != "map":
                self._start(method, partial(Fit.run, fitters[method], field, seed), 0)

    def _start(self, part: str, work: Any, lag: int) -> None:
        if part not in self.jobs:
            self.jobs[part] = jobs.ensure(f"{self.name} {part}", self.key, work, lag=lag)

    def _result(self, part: str) -> Any:
        return self.jobs[part].result if part in self.jobs else None

    @property
    def unfinished(self) -> list[Job[Any]]:
        return [job for job in self.jobs.values() if not job.done]

    def advance(self, fill: bool = True) -> list[Job[Any]]:
        """Start whatever can start, and return the jobs that a later call will have more to do after."""
        waiting = self.unfinished
        if self.rough:
            return waiting
        before = set(self.jobs)
        if "map" in self.fitters:
            self._start("map", partial(Fit.run, self.fitters["map"], self.field, self.seed), LATER)
        for method, fit in self.fits.items():
            if method == "em" and fill:
                self._start("filling", partial(_fill, fit), LATER)
            # A hundred refits for each student's stroke would leave a shared server no time.
            slow = interval_source(fit.fitter) == "bootstrap"
            if not (slow and shell.classroom()):
                self._start(f"{method} intervals", partial(ends, fit), 3 * LATER if slow else LATER + 3)
        return waiting + [job for part, job in self.jobs.items() if part not in before]

    @property
    def fits(self) -> dict[str, Fit]:
        return {method: fit for method in self.fitters if (fit := self._result(method))}

    @property
    def intervals(self) -> dict[str, Array]:
        found = {method: self._result(f"{method} intervals") for method in self.fitters}
        return {method: own for method, own in found.items() if own is not None}

    @property
    def filling(self) -> Filling | None:
        return self._result("filling")

    def warnings(self, advice: Mapping[str, str]) -> dict[str, list[str]]:
        raised = {method: [] if self.rough else list(fit.warnings) for method, fit in self.fits.items()}
        for part, job in self.jobs.items():
            own = raised.setdefault("em" if part == "filling" else part.split()[0], [])
            own += [job.error] if job.error else []
        if self.filling:
            raised["em"] += self.filling.warnings
        return cautions.beside({method: raised.get(method, []) for method in self.fitters}, advice)

    def table(self, truth: Array, warnings: Mapping[str, list[str]]) -> str:
        fits, intervals = self.fits, self.intervals
        rows: list[tuple[str, list[str] | str]] = [("truth", [*map(number, truth), ""])]
        for method in self.fitters:
            if fit := fits.get(method):
                bars = intervals[method].T if method in intervals else [None] * len(truth)
                job = self.jobs.get(f"{method} intervals")
                slow = job and not job.done and interval_source(fit.fitter) == "bootstrap"
                meanwhile = "refitting…" if slow else ""
                cells = [
                    with_interval(value, bar, meanwhile) for value, bar in zip(fit.theta, bars, strict=True)
                ]
                rows.append((method, [*cells, "rough" if self.rough else duration(fit.seconds)]))
            elif job := self.jobs.get(method):
                rows.append((method, "No estimate\n" if job.error else f"{jobs.waiting_text(job)}…\n"))
            else:
                rows.append((method, "When you lift the brush\n" if self.rough else "Working…\n"))
        columns = symbols(self.model) | {"Time": "How long the fit took on this computer"}
        return table_html(columns, rows, "Estimates, with 95% intervals", warnings)

    def strips(self, truth: Array, repeats: Mapping[str, Array] | None = None, row: float = 1.6) -> str:
        fitted = {method: fit.theta for method, fit in self.fits.items()}
        estimates = {method: self.model._prior.near(theta, truth) for method, theta in fitted.items()}
        moved = {method: own + estimates[method] - fitted[method] for method, own in self.intervals.items()}
        intervals = None if repeats else moved
        return strips(self.model, truth, list(self.fitters), estimates, intervals, repeats, row=row)
