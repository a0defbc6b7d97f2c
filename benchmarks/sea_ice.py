"""Sea ice, on the files under POLYNYA_DATA: the filling, the record, and their speed.

`python -m benchmarks.sea_ice record` rebuilds the stored record, which `accuracy` only checks. With
`amounts` in place of `record`, it keeps the Potts fits and fills the gaps anew.
"""

import datetime
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from polynya.core.base.compute import core_count, one_thread, run_tasks
from polynya.core.base.files import ROOT
from polynya.core.base.journal import write_journal
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice.data.local import RECORD
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.filling import STUDY, fill_day, guide_files, load_guides
from polynya.core.ice.record import stored_record, stored_record_path, warnings_by_year
from polynya.core.ice.regions import PAPER_BOX, WHOLE, regions_of
from polynya.core.ice.sampler.law import weights_id
from polynya.core.ice.survey import compute_record
from polynya.core.models.registry import ICE_MODELS

from . import ice_cells, ice_filling
from .ice_filling import KINDS, day_file, local_files
from .measure import markdown, seconds

DAILY_RECORD = 17_000  # days since late 1978
STORED_REFITS = 40  # as on the page A day, which then shows the same bands
_RSS_GB = 2**30 if sys.platform == "darwin" else 2**20
REFERENCE_BETA = {"sea-ice": "beta_land_excluded", "sea-ice-paper": "beta_land_as_water"}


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
    checks = (
        "Weights",
        "Years whose missing cells match the reference",
        "Published area and extent against the reference, at worst",
        "Likelihood β against the reference, at worst",
        "Years with EM's β within 0.05 of the likelihood's",
        "Lowest β from EM",
        "Warnings (years)",
    )
    columns = [_record_figures(model, pd.read_csv(path, index_col="year")) for model in ICE_MODELS]
    head = ["The stored Potts record, whole domain", *(f"`{model}`" for model in ICE_MODELS)]
    return markdown(head, zip(checks, *columns, strict=True))


def filling_tables(results: list[ice_filling.Scores]) -> str:
    summary = ice_filling.summarise(results)

    def table(columns: dict[str, Callable[[Any], object]]) -> str:
        rows = [
            [KINDS[row.kind][0], row.hemisphere.title(), *(cell(row) for cell in columns.values())]
            for row in summary.itertuples()
        ]
        return markdown(["Case", "Pole", *columns], rows).replace("| nan |", "| |")

    cells = table(
        {
            "Cases": lambda row: row.cases,
            "Baseline": lambda row: KINDS[row.kind][1],
            "Cell RMSE": lambda row: f"{row.mse**0.5:.3f}",
            "Over the baseline's": lambda row: f"{(row.mse / row.baseline_mse) ** 0.5:.2f}",
            "In the worst case": lambda row: f"{row.worst:.2f}",
            "CRPS over its absolute error": lambda row: f"{row.crps / row.baseline_mae:.2f}",
            "Bias": lambda row: f"{row.bias:+z.3f}",
            "Cells in their 95% interval": lambda row: f"{row.coverage:.0%}",
        }
    )
    totals = table(
        {
            "Area error (1000 km²)": lambda row: f"{row.area_error:.1f}",
            "The baseline's": lambda row: f"{row.baseline_area_error:.1f}",
            "Area interval holds": lambda row: f"{row.area_held:.0%}",
            "Its width over the error": lambda row: f"{row.area_width / row.area_error:.1f}",
            "Extent error (1000 km²)": lambda row: f"{row.extent_error:.1f}",
            "The baseline's, of extent": lambda row: f"{row.baseline_extent_error:.1f}",
            "Extent's bias (1000 km²)": lambda row: f"{row.extent_bias:+z.1f}",
            "Extent interval holds": lambda row: f"{row.extent_held:.0%}",
            "Its width over the extent's error": lambda row: f"{row.extent_width / row.extent_error:.1f}",
        }
    )
    looks = table(
        {
            # The pole hole has next to no edge.
            "Length of the ice edge": lambda row: "" if row.kind == "pole" else f"{row.edge:.2f}",
            "Share of partial ice": lambda row: f"{row.partial:.2f}",
            "Differences between neighbours": lambda row: f"{row.steps:.2f}",
            "Change from day to day": lambda row: f"{row.change:.2f}",
        }
    )
    water = " and ".join(
        f"{row.invented:.4f} in the {row.hemisphere}" for row in summary.itertuples() if row.kind == "days"
    )
    return (
        "Known cells are hidden and filled by `polynya.fill`, on a crop that reaches 40 cells beyond them. "
        "Training and tuning saw none of these months or years. The south was seen only to decide that its "
        "intervals needed no widening. The days are "
        "March, June, September and November 2016 and the southern November of 2019 (NASA Team), May 2025 "
        "(Sea Ice Index), and 1 September of the odd years from 1989 (climate record). Days of one month "
        "are much alike, so the cases are not independent. The swaths are those of 1 September 1995, turned "
        "and moved at random. The producer's rule is linear between the nearest days.\n\n"
        f"{cells}\n\nWhere a swath's day and its four neighbours are all open water, the mean filled "
        f"concentration is {water}.\n\n"
        "Totals over the hidden cells, with errors as root mean squares. For a week they are of its mean, "
        f"and for an interpolated day of the whole sea:\n\n{totals}\n\n"
        f"How the simulations look inside the gap, as a ratio to the truth:\n\n{looks}"
    )


def accuracy() -> str:
    results = ice_filling.run(ice_filling.cases())
    write_journal(STUDY, {"kind": "filling", "seed": ice_filling.SEED, "weights": weights_id()}, results)
    return f"{filling_tables(results)}\n\n{ice_cells.table()}\n\n{_record_table()}\n"


def _cpu_time(work: Callable[[], object]) -> float:
    """The least of three runs, since the first loads kernels."""
    times = []
    for _ in range(3):
        began = time.process_time()
        with one_thread():
            work()
        times.append(time.process_time() - began)
    return min(times)


def _day_row(date: datetime.date, product: str) -> list[str]:
    file = day_file(date, product)
    day, guides = file.read(), load_guides(guide_files(local_files("north"), file))
    fitter = Fitter.choose("sea-ice")
    own = _cpu_time(lambda: fill_day(day, guides))
    potts = _cpu_time(lambda: Fit.run(fitter, day.field, 1).fill(100, 1))
    return [str(date), f"{day.field.missing.sum():,}", seconds(own), seconds(potts), f"{own / potts:.1f}"]


def series() -> str:
    import resource

    days = [(datetime.date(year, 9, 1), RECORD) for year in (1979, 1995, 2013)]
    days += [(datetime.date(2016, 1, 21), "nasa-team"), (datetime.date(2025, 5, 8), "index")]
    head = ["A whole day, 100 simulations", "Gaps", "CPU time", "Potts fit and fill", "Ratio"]
    table = markdown(head, [_day_row(*day) for day in days])
    arguments = "sea-ice --from 2016-01-01 --to 2016-12-31"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "polynya.core.cli", *arguments.split(), "-o", f"{folder}/days.csv"]
        subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
        count = len(pd.read_csv(f"{folder}/days.csv"))
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (
        f"{table}\n\n`polynya {arguments}` fills {count} days in {(used.ru_utime + used.ru_stime) / 60:.1f} "
        f"minutes of CPU time, shared between the cores, with a peak of {used.ru_maxrss / _RSS_GB:.2f} GB."
    )


def _refit(fit: Fit) -> None:
    fit.bootstrap(100, seed=1, executor=1)


def _time(model: str) -> list[str]:
    import resource

    fields = [day_file(date, RECORD).read().field for date in PAPER_DAYS]
    run = partial(Fit.run, Fitter.choose(model), seed=1)
    run(fields[-1]).bootstrap(1, seed=1)  # loads the kernels and the weights
    began = time.perf_counter()
    fits = [fit for _, fit in run_tasks(run, fields)]
    fitted = time.perf_counter()
    # The slowest first, so that no core idles at the end.
    list(run_tasks(_refit, sorted(fits, key=lambda fit: -fit.seconds)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _RSS_GB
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
    return f"{markdown(head, rows)}\n\nThe last column scales up these September days."


def record(refit: bool) -> None:
    """Every sea gets its area and extent, and the paper's two regions their Potts fits too."""
    for date in PAPER_DAYS:
        day_file(date, RECORD)
    fitted, regions = (WHOLE, PAPER_BOX), regions_of("north")
    for model in ICE_MODELS:
        path = stored_record_path(model)
        checkpoint = path.with_suffix(".checkpoint")
        compute = partial(compute_record, model, refits=STORED_REFITS, checkpoint=checkpoint)
        fits = compute(regions=fitted) if refit else stored_record(model)
        # A checkpoint's empty fit keeps a sea from getting one.
        bare = [{"date": str(date), "region": name, "fit": {}} for date in PAPER_DAYS for name in regions]
        write_journal(checkpoint, fits.header, bare + [row for row in fits.rows if row["region"] in fitted])
        compute(regions=regions).save(path, overwrite=True)
        checkpoint.unlink()


if __name__ == "__main__":
    if sys.argv[1:] not in (["record"], ["amounts"]):
        sys.exit(__doc__)
    record(refit=sys.argv[1] == "record")
