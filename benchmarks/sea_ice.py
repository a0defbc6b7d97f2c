"""The sea-ice record and the filling study, on the paper's 45 files under POLYNYA_DATA.

`python -m benchmarks.sea_ice record` rebuilds the stored record, which `accuracy` only checks.
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from polynya.core.base.compute import core_count, run_tasks
from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter, silent
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice import filling_study as filling
from polynya.core.ice.archive import PAPER_DAYS, local_days
from polynya.core.ice.day import ICE_MODELS, Day
from polynya.core.ice.record import compute_record, stored_record, stored_record_path, warnings_by_year
from polynya.core.io.read import read
from polynya.core.models.potts.hidden import critical_beta

from .measure import markdown

DAILY_RECORD = 17_000  # days since late 1978
REFERENCE_BETA = {"sea-ice": "beta_land_excluded", "sea-ice-paper": "beta_land_as_water"}


def _days() -> dict[int, Day]:
    local = local_days()
    if absent := [date for date in PAPER_DAYS if date not in local]:
        raise InputError(f"{len(absent)} of the paper's days are absent. Set POLYNYA_DATA to their folder.")
    return {date.year: Day.of(read(local[date])) for date in PAPER_DAYS}


def _record_figures(model: str, reference: pd.DataFrame) -> list[object]:
    record = stored_record(model)
    own = record.table[record.table.region == "whole"].set_index("year")
    published = max(
        (own[f"published_{name}"] / reference[f"{name}_as_published"] - 1).abs().max()
        for name in ("area", "extent")
    )
    apart, weights = (own.beta - own.likelihood_beta).abs(), record.header["weights"]
    estimator = Fitter.choose(model).estimator
    return [
        weights + ("" if estimator and estimator.weights_id == weights else " (not the shipped ones)"),
        f"{own.missing.eq(reference.missing_in_window).sum()} of {len(reference)}",
        f"{published:.4%}",
        f"{(own.likelihood_beta - reference[REFERENCE_BETA[model]]).abs().max():.3f}",
        f"{(apart <= 0.05).sum()} of {len(own)} (at most {apart.max():.3f})",
        f"{own.beta.min():.3f}",
        "; ".join(f"{kind} ({len(years)})" for kind, years in warnings_by_year(record, "whole").items()),
    ]


def _record_table() -> str:
    path = next(Path(os.environ.get("POLYNYA_DATA", ".")).expanduser().rglob("reference.csv"), None)
    if path is None:
        return "The record was not checked: there is no reference.csv under POLYNYA_DATA."
    targets = {
        "Weights": "",
        "Years whose missing cells match the reference": "45",
        "Published area and extent against the reference, at worst": "0.1%",
        "Likelihood β against the reference, at worst": "0.03",
        "Years with EM's β within 0.05 of the likelihood's": "43",
        "Lowest β from EM": f"above {critical_beta(4):.3f}",
        "Warnings (years)": "",
    }
    columns = [_record_figures(model, pd.read_csv(path, index_col="year")) for model in ICE_MODELS]
    head = ["The stored record, whole domain", "Target", *(f"`{model}`" for model in ICE_MODELS)]
    return markdown(head, zip(targets, targets.values(), *columns, strict=True))


def _filling_table(results: list[filling.Case]) -> str:
    head = [
        "Model",
        "Years",
        "Run",
        "Gaps of",
        "Cell RMSE: model / harmonic / nearest",
        "CRPS: model / harmonic",
    ]
    head += [
        "Cells in their 95% interval",
        "Area error (1000 km²): model / harmonic",
        "Area interval holds",
        "Not mixed",
    ]
    rows = [
        [
            f"`{row.model}`",
            row.years,
            filling.RUNS[row.run],
            row.gaps,
            f"{row.model_rmse:.3f} / {row.harmonic_rmse:.3f} / {row.nearest_rmse:.3f}",
            f"{row.model_crps:.3f} / {row.harmonic_crps:.3f}",
            f"{row.model_coverage:.0%}",
            f"{row.model_total_error / 1000:.0f} / {row.harmonic_total_error / 1000:.0f}",
            f"{row.covered} of {row.cases}",
            row.unmixed,
        ]
        for row in filling.summarise(results).itertuples()
    ]
    return (
        "Real gaps laid over nearly complete years: odd years from 2009 for tuning, and even years from 2008 "
        "held out. Errors are root mean squares over the cases. The targets, for `sea-ice` on the held-out "
        "years, are a cell RMSE no higher than harmonic filling's, and area intervals that hold the truth in "
        f"85% of cases.\n\n{markdown(head, rows)}"
    )


def accuracy(progress: Reporter = silent) -> str:
    results = filling.filling_study(_days(), filling.cases(), progress=progress)
    filling.save_study(results)
    return f"{_record_table()}\n\n{_filling_table(results)}\n"


def _refit(fit: Fit) -> None:
    fit.bootstrap(100, seed=1, executor=1)


def _time(model: str) -> list[str]:
    import resource

    fields = [day.field for day in _days().values()]
    run = partial(Fit.run, Fitter.choose(model), seed=1)
    run(fields[-1]).bootstrap(1, seed=1)  # loads the kernels and the weights
    began = time.perf_counter()
    fits = [fit for _, fit in run_tasks(run, fields)]
    fitted = time.perf_counter()
    # The slowest first, so that no core idles at the end.
    list(run_tasks(_refit, sorted(fits, key=lambda fit: -fit.seconds)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    fitting, refitting = fitted - began, time.perf_counter() - fitted
    days = DAILY_RECORD / len(fits) * core_count() / 3600
    daily = f"{days * fitting:.1f} core-hours, or {days * (fitting + refitting):.0f} with refits"
    return [f"{fitting:.1f} s", f"{refitting / 60:.1f} min", f"{peak:.2f} GB", daily]


def speed() -> str:
    """Each model has a process of its own, so that the peak memory is its own too."""
    rows = [["Quoted from the paper, on a GPU", "44 s", "1.7 hours, fits and filling included", "", ""]]
    for model in ICE_MODELS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append([f"`{model}`, on {core_count()} cores", *pool.submit(_time, model).result()])
    head = ["", "45 EM fits", "4500 bootstrap refits", "Peak memory", f"Scaled to {DAILY_RECORD:,} days"]
    return (
        f"{markdown(head, rows)}\n\nThe targets are 44 s, 10 minutes and 2 GB. The last column scales up "
        "these September days. A winter day needs the whole grid, which has three times the cells."
    )


def record() -> str:
    """Run this whenever the sea-ice weights change."""
    _days()
    rows = []
    for model in ICE_MODELS:
        path, wall, cpu = stored_record_path(model), time.perf_counter(), time.process_time()
        checkpoint = path.with_suffix(".checkpoint")
        compute_record(model, regions=("whole", "archipelago"), checkpoint=checkpoint).save(
            path, overwrite=True
        )
        checkpoint.unlink()
        rows.append(
            [f"`{model}`", f"{time.perf_counter() - wall:.0f} s", f"{time.process_time() - cpu:.0f} s"]
        )
    return markdown(["Stored record", "Wall time", "CPU time"], rows) + "\n"


if __name__ == "__main__":
    print(record() if sys.argv[1:] == ["record"] else __doc__)
