"""Simulation studies: many data sets, each fitted by several methods under several gap patterns."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.compute import require_size, run_tasks
from ..base.errors import InputError, TooFewCells, require_choice, require_number
from ..base.journal import Journal, read_journal
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed, stream
from ..estimators.bootstrap import bootstrap
from ..estimators.em import ROUND, EMSettings
from ..estimators.fitter import Estimation, Fitter
from ..estimators.intervals import REFITS, central, parameter_draws
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.gaps import OWN, Gaps, as_gaps, draw_gaps
from ..models.observing import data_set
from ..models.registry import as_model, require_method

BATCH = 5  # data sets fitted in step
MOST_DATA_SETS = 1_000_000


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | np.ndarray) else [values]


def _listed(what: str, values: Any) -> list[Any]:
    values = _as_list(values)
    if not values:
        raise InputError(f"A study needs at least one of {what}. Choose some.")
    return [value for k, value in enumerate(values) if value not in values[:k]]


def _patterns(given: Any, model: Model) -> list[Gaps]:
    """The user's own are called "own", and are numbered if there are several."""
    given = [given] if isinstance(given, np.ndarray) and given.dtype.kind != "U" else _as_list(given)
    own = [k for k, one in enumerate(given) if not isinstance(one, str)]
    names = {k: f"{OWN} {number}" if own[1:] else OWN for number, k in enumerate(own, 1)}
    return _listed("the gap patterns", [as_gaps(one, model, names.get(k, "")) for k, one in enumerate(given)])


@dataclass(frozen=True)
class Design:
    model: Model
    fitters: tuple[Fitter, ...]
    gaps: tuple[tuple[Gaps, float | None], ...]  # each pattern with its missing fraction, if not the usual
    law: str
    seed: int
    intervals: bool | str = False  # True for each method's own, or "bootstrap"

    @classmethod
    def choose(
        cls,
        model: Any,
        methods: Sequence[str] | None,
        gaps: Any,
        seed: int,
        missing: Sequence[float] | None = None,
        law: str | None = None,
        estimators: Sequence[Any] = (),
        settings: Any = None,
        device: str = "auto",
        summaries: str | None = None,
        intervals: bool | str = False,
    ) -> "Design":
        model = as_model(model)
        own = {Fitter.choose(model, None, estimator).method: estimator for estimator in _as_list(estimators)}
        methods = _listed("the methods", list(own or model._methods) if methods is None else methods)
        methods = [require_method(model, method) for method in methods]
        fitters = tuple(
            Fitter.choose(model, method, own.get(method), settings, device, summaries) for method in methods
        )
        patterns = _patterns(gaps, model)
        shares = (
            [None]
            if missing is None
            else [require_number("missing", x, 0, 0.95) for x in _listed("the fractions", missing)]
        )
        cases = tuple(
            (one, share) for one in patterns for share in (shares if isinstance(one, str) else [None])
        )
        law = require_choice("law", law or next(iter(model._experiment.laws)), model._experiment.laws)
        if not any(intervals is known for known in (True, False)) and str(intervals) != "bootstrap":
            raise InputError(f"intervals must be True, False or 'bootstrap', not {intervals!r}.")
        return cls(model, fitters, cases, law, fix_seed(seed), intervals)

    def header(self) -> dict[str, Any]:
        return {
            "kind": "study",
            "model": self.model.name,
            "bounds": self.model._prior.bounds,
            "weights": {f.method: f.estimator.weights_id if f.estimator else None for f in self.fitters},
            "gaps": [(one if isinstance(one, str) else one.identity, share) for one, share in self.gaps],
            "law": self.law,
            "seed": self.seed,
            "settings": asdict(self.fitters[0].settings),
            "intervals": self.intervals or None,  # None matches a header that lacks the key
        }


def settings_begun(checkpoint: Path | None, settings: Any) -> Any:
    """The first release's limit on iterations was lower. A study begun under it resumes under it."""
    wanted = EMSettings() if settings is None else settings
    if checkpoint is None or not checkpoint.exists() or not isinstance(wanted, EMSettings):
        return settings
    first = replace(wanted, max_iterations=max(ROUND, wanted.burn_in + 1))
    usual = wanted.max_iterations == EMSettings.max_iterations
    return first if usual and read_journal(checkpoint)[0].get("settings") == asdict(first) else settings


def _digits(values: Array) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _result(outcome: Estimation) -> list[float]:
    return [round(outcome.seconds, 4), int(outcome.converged), *_digits(outcome.theta)]


def _outcomes(fitter: Fitter, fields: list[Field], numbers: range, seed: int) -> list[Estimation]:
    """A data set too gappy for a method counts against it: the estimate is the start, and not converged."""
    try:
        return fitter.run(fields, [stream(seed, "study fit", number) for number in numbers])
    except TooFewCells:
        if len(fields) > 1:
            return [_outcomes(fitter, [fields[k]], numbers[k : k + 1], seed)[0] for k in range(len(fields))]
        start = fitter.model._prior.start(fields[0])
        return [Estimation(start, start[None], converged=False)]


def _interval(
    design: Design, fitter: Fitter, field: Field, theta: Array, truth: Array, number: int
) -> list[Any]:
    """The 95% interval's ends and the truth's rank among the draws, each for every parameter."""
    seed = int(stream(design.seed, "study intervals", number).integers(2**31))
    try:
        if design.intervals == "bootstrap":
            draws = bootstrap(fitter, theta, field, REFITS, seed, 1, silent)
        else:
            draws = parameter_draws(fitter, theta, field, seed, silent, 1)
    except TooFewCells:
        draws = theta[None]
    draws = draws + (design.model._prior.near(theta, truth) - theta)  # an angle's go to the truth's turn
    return _digits(np.append(central(draws, 0.95), (draws < truth).mean(axis=0).round(3)))


def _fit_batch(design: Design, batch: int) -> dict[str, Any]:
    """Every method sees the same fields and gaps. A fit is [data set, gaps, missing, method, ...]."""
    model, seed = design.model, design.seed
    inside, numbers = np.ones(model.shape, dtype=bool), range(batch * BATCH, (batch + 1) * BATCH)
    truths, complete, fits = [], [], []
    for number in numbers:
        rng = stream(seed, "study field", number)
        truths.append(model._experiment.sample_law(design.law, rng))
        complete.append(data_set(model, truths[-1], inside, rng))
    for pattern, share in design.gaps:
        masks = [
            draw_gaps(model, pattern, model.shape, stream(seed, "study gaps", number), share)
            for number in numbers
        ]
        fields = [field.hide(mask) for field, mask in zip(complete, masks, strict=True)]
        for fitter in design.fitters:
            outcomes = _outcomes(fitter, fields, numbers, seed)
            for number, mask, field, truth, outcome in zip(
                numbers, masks, fields, truths, outcomes, strict=True
            ):
                case = (pattern, mask) if isinstance(pattern, str) else (pattern.name, pattern.examples)
                fits.append([number, case[0], round(case[1].mean(), 2), fitter.method, *_result(outcome)])
                if design.intervals:
                    fits[-1] += _interval(design, fitter, field, outcome.theta, truth, number)
    return {"batch": batch, "truth": [_digits(truth) for truth in truths], "fits": fits}


def study_table(names: list[str], entries: list[dict[str, Any]], n: int | None = None) -> pd.DataFrame:
    """One row for each fit: its estimates under the parameters' names, and the truth under `true_<name>`.

    Intervals add `low_<name>`, `high_<name>` and `rank_<name>`, the share of their draws below the truth.
    """
    truths = [f"true_{name}" for name in names]
    columns = ["dataset", "gaps", "missing", "method", "seconds", "converged", *names]
    if entries and len(entries[0]["fits"][0]) > len(columns):
        columns += [f"{part}_{name}" for part in ("low", "high", "rank") for name in names]
    rows = [
        [*fit, *entry["truth"][fit[0] % BATCH]]
        for entry in entries
        for fit in entry["fits"]
        if n is None or fit[0] < n
    ]
    table = pd.DataFrame(rows, columns=columns + truths).astype({"converged": bool})
    return table.sort_values("dataset", kind="stable", ignore_index=True)


def run_study(
    design: Design, n: int, executor: Any, checkpoint: Path | None, progress: Reporter
) -> pd.DataFrame:
    batches = range(-(-require_size("n", n, MOST_DATA_SETS) // BATCH))
    journal = Journal(checkpoint, design.header())
    finished = {entry["batch"] for entry in journal.entries}
    waiting = [batch for batch in batches if batch not in finished]
    done = len(batches) - len(waiting)
    progress(Progress("Data sets", min(done * BATCH, n), n, list(journal.entries)))
    for _, entry in run_tasks(partial(_fit_batch, design), waiting, executor):
        journal.add(entry)
        done += 1
        progress(Progress("Data sets", min(done * BATCH, n), n, list(journal.entries)))
    return study_table(design.model._prior.names, journal.entries, n)


def errors_of(model: Model, table: pd.DataFrame) -> Array:
    truth = truth_of(model, table)
    return model._prior.near(table[model._prior.names].to_numpy(), truth) - truth


def truth_of(model: Model, table: pd.DataFrame) -> Array:
    return table[[f"true_{name}" for name in model._prior.names]].to_numpy()


def score(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """For each gap pattern and method: RMSE pooled over data sets and parameters, and its parts."""
    rows = []
    for (pattern, share, method), group in table.groupby(["gaps", "missing", "method"], sort=False):
        errors = errors_of(model, group)
        squared = np.mean(errors**2, axis=1)
        rmse = np.sqrt(squared.mean())
        row = {"gaps": pattern, "missing": share, "method": method, "n": len(group), "rmse": rmse}
        # The delta method carries the standard error of the mean square over to its root.
        row["rmse_error"] = (
            squared.std(ddof=1) / np.sqrt(len(group)) / (2 * rmse) if len(group) > 1 else np.nan
        )
        row |= {
            "median_error": np.sqrt(np.median(squared)),
            "seconds": group["seconds"].mean(),
            "converged": group["converged"].mean(),
        }
        for name, column in zip(model._prior.names, errors.T, strict=True):
            row |= {f"rmse_{name}": np.sqrt(np.mean(column**2)), f"bias_{name}": column.mean()}
            if f"low_{name}" in group:
                low, high, truth = (group[f"{part}_{name}"] for part in ("low", "high", "true"))
                row[f"coverage_{name}"] = truth.between(low, high).mean()
                row[f"width_{name}"] = (high - low).mean()
        rows.append(row)
    return pd.DataFrame(rows)
