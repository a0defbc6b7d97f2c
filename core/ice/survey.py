"""Computes a record: one day of each year, or every day of a range."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..base.compute import run_tasks
from ..base.errors import Cancelled, InputError, require_choice, require_count
from ..base.files import cache_folder
from ..base.journal import Journal
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed
from ..estimators.diagnostics import disagreement_warning
from ..estimators.fit import Fit, fitted_field
from ..estimators.fitter import Fitter
from ..filling.scores import interval
from ..grid.field import Array, Field
from ..grid.geometry import POLAR_GRIDS
from .data.dates import FIRST_DAY
from .data.fetch import fetch_day
from .data.local import PRODUCTS, RECORD, DayFile, LocalFiles, load
from .day import AMOUNTS, Day, published_amounts
from .diagnostics.potts_check import ice_model
from .filling import INTERPOLATED, IceFilling, fill_day, guide_files, load_guides
from .record import Entry, Record, When
from .regions import PAPER_BOX, WHOLE, require_region

_UNSETTLED = "The search for the likelihood's peak did not converge, so it is no check on neural EM here."


@dataclass(frozen=True)
class _Task:
    """It carries its days, so that a worker needs no files. A region may bring its row's Potts columns."""

    file: DayFile
    day: Day
    guides: list[Day]
    regions: dict[str, Entry | None]


def _columns(names: Sequence[str], values: Array, pattern: str = "{}") -> Entry:
    return {pattern.format(name): float(f"{x:.6g}") for name, x in zip(names, values, strict=True)}


def _banded(names: Sequence[str], middle: Array, low: Array, high: Array) -> Entry:
    columns = _columns(names, middle) | _columns(names, low, "{}_low") | _columns(names, high, "{}_high")
    return {name + end: columns[name + end] for name in names for end in ("", "_low", "_high")}


def _potts_columns(fitter: Fitter, refits: int, seed: int, field: Field) -> Entry:
    model, names = fitter.model, fitter.model._prior.names
    fit, likelihood = Fit.run(fitter, field, seed), Fit.run(replace(fitter, method="map"), field, seed)
    estimates = _columns(names, fit.theta)
    if refits:
        estimates = _banded(names, fit.theta, *interval(fit.bootstrap(refits, seed, executor=1).to_numpy()))
    check = disagreement_warning(model, fit.theta, likelihood.theta) if likelihood.converged else [_UNSETTLED]
    return {
        "warnings": fit.warnings + check,
        "missing": int(fitted_field(model, field, None).missing.sum()),
        **estimates,
        **_columns(names, likelihood.theta, "likelihood_{}"),
    }


def _fill_columns(filling: IceFilling, cells: Array) -> Entry:
    return {
        **_banded(AMOUNTS, *filling.amounts(cells)),
        "gaps": int((filling.gaps & cells).sum()),
        "guide": filling.guide,
        "fill_warnings": [INTERPOLATED] * bool(filling.day.interpolated.any()) + filling.filled.warnings,
    }


def _row(
    fitter: Fitter | None, refits: int, seed: int, task: _Task, filling: IceFilling, region: str
) -> Entry:
    file, day, potts = task.file, task.day, task.regions[region]
    cells = day.region(region)
    if potts is None:
        try:
            potts = _potts_columns(fitter, refits, day.seed(seed), day.part(cells)) if fitter else {}
        except InputError as error:  # a sea without ice still has an area
            potts = {"warnings": [f"No Potts model was fitted. {error}"]}
    return {
        **{"year": file.date.year, "region": region, "date": file.date.isoformat(), "file": file.path.name},
        **_columns(AMOUNTS, published_amounts(day, cells), "published_{}"),
        **potts,
        "warnings": list(dict.fromkeys(day.notes + potts.get("warnings", []))),
        **_fill_columns(filling, cells),
        "product": file.product,
    }


def _reason(error: Exception) -> str:
    if isinstance(error, Cancelled):
        raise error
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _analyse(fitter: Fitter | None, refits: int, seed: int, task: _Task | str) -> list[Entry] | str:
    """A day's rows, or why there are none."""
    if isinstance(task, str):
        return task
    try:
        filling = fill_day(task.day, task.guides, seed, keep=0)
        return [_row(fitter, refits, seed, task, filling, region) for region in task.regions]
    except Exception as error:
        return _reason(error)


class _Tasks(Sequence[_Task | str]):
    """Each is read when its turn comes, so that memory does not grow with the number of days."""

    def __init__(self, holdings: LocalFiles, work: list[tuple[DayFile, dict[str, Entry | None]]]) -> None:
        self.holdings, self.work = holdings, work

    def __len__(self) -> int:
        return len(self.work)

    def __getitem__(self, index: Any) -> Any:
        file, regions = self.work[index]
        try:
            return _Task(file, load(file), load_guides(guide_files(self.holdings, file)), regions)
        except Exception as error:
            return _reason(error)


def _find(
    dates: list[datetime.date], hemisphere: str, product: str, progress: Reporter
) -> dict[datetime.date, DayFile | str]:
    """Each date's file, or why there is none. The climate record is downloaded until no server answers."""
    from .data.http import Unreachable

    holdings, offline = LocalFiles.on_disk(hemisphere), False
    found: dict[datetime.date, DayFile | str] = {}
    for done, date in enumerate(dates):
        progress(finding := Progress("Finding days", done, len(dates)))
        file = holdings.file(date, product)
        # A download is checked, and fetched again if it is damaged. The user's own files are trusted.
        if product != RECORD or (file and cache_folder() not in file.path.parents):
            found[date] = file or f"There is no {PRODUCTS[product]} file. Put it under POLYNYA_DATA."
        elif offline and not file:
            found[date] = "The file is absent, and no server answers. Go online, or set POLYNYA_DATA."
        else:
            try:
                path = fetch_day(date, hemisphere, lambda _, now=finding: progress(now))  # type: ignore[misc]
                found[date] = DayFile.at(date, product, path)
            except InputError as error:
                found[date], offline = str(error), offline or isinstance(error, Unreachable)
    return found


@dataclass(frozen=True)
class _Survey:
    fitter: Fitter | None
    hemisphere: str
    product: str
    regions: list[str]
    refits: int
    seed: int

    @classmethod
    def checked(
        cls, model: str | None, hemisphere: str, product: str, regions: Sequence[str],
        refits: int, seed: int, device: str,
    ) -> "_Survey":  # fmt: skip
        fitter = None if model is None else Fitter.choose(ice_model(model), "em", device=device)
        require_choice("hemisphere", hemisphere, POLAR_GRIDS)
        if not (regions := [require_region(region, hemisphere) for region in dict.fromkeys(regions)]):
            raise InputError("The record needs at least one region. Choose some.")
        product, refits = require_choice("product", product, PRODUCTS), require_count("refits", refits, 0)
        return cls(fitter, hemisphere, product, regions, refits, fix_seed(seed))

    def header(self, day: str) -> Entry:
        fitter = self.fitter
        return {
            "kind": "record",
            "model": fitter and fitter.model.name,
            "weights": fitter and fitter.estimator and fitter.estimator.weights_id,
            "day": day,
            "hemisphere": self.hemisphere,
            "refits": self.refits,
            "seed": self.seed,
            "settings": fitter and asdict(fitter.settings),
        }

    def _kept(self, journal: Journal) -> dict[tuple[str, str], Entry]:
        """Of format 1, which has no `guide`, only the fits in regions that have kept their shape."""
        return {
            (row["date"], row["region"]): row
            for row in journal.entries
            if row.get("region") in self.regions
            and row.get("product", RECORD) == self.product
            and ("guide" in row or "product" in row or row["region"] in (WHOLE, PAPER_BOX))
        }

    def run(
        self, day: str, dates: list[datetime.date], when: Callable[[datetime.date], When],
        checkpoint: Path | None, executor: Any, progress: Reporter,
    ) -> Record:  # fmt: skip
        # EM's settings are no choice of the user's, and a release may change them.
        journal = Journal(checkpoint, {key: x for key, x in self.header(day).items() if key != "settings"})
        kept, rows, left = self._kept(journal), [], dict[datetime.date, dict[str, Entry | None]]()
        for date in dates:
            for region in self.regions:
                if (row := kept.get((date.isoformat(), region))) and "guide" in row:
                    rows.append(row)
                else:
                    left.setdefault(date, {})[region] = row
        found = _find(list(left), self.hemisphere, self.product, progress)
        failures = {date: file for date, file in found.items() if isinstance(file, str)}
        work = [(file, left[date]) for date, file in found.items() if isinstance(file, DayFile)]
        finished = len(dates) - len(left)
        progress(Progress("Fitting days", finished, finished + len(work)))
        tasks = _Tasks(LocalFiles.on_disk(self.hemisphere), work)
        results = run_tasks(partial(_analyse, self.fitter, self.refits, self.seed), tasks, executor)
        for done, (index, result) in enumerate(results, finished + 1):
            if isinstance(result, str):
                failures[work[index][0].date] = result
            else:
                for row in result:
                    journal.add(row)
                rows += result
            progress(Progress("Fitting days", done, finished + len(work), rows))
        rows.sort(key=lambda row: (row["date"], row["region"]))
        return Record(self.header(day), rows, {when(date): failures[date] for date in sorted(failures)})


def _date(year: int, day: tuple[int, int]) -> datetime.date:
    try:
        return datetime.date(year, *day)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{year} has no day {day!r}. Give a month and a day, such as 9 and 1.") from None


def compute_record(
    model: str = "sea-ice",
    years: Sequence[int] = range(1979, 2024),
    day: tuple[int, int] = (9, 1),
    hemisphere: str = "north",
    regions: Sequence[str] = (WHOLE,),
    refits: int = 100,
    seed: int = 1,
    checkpoint: Path | None = None,
    executor: Any = None,
    progress: Reporter = silent,
    device: str = "auto",
    product: str = RECORD,
) -> Record:
    """Fill and fit `day` (month, day) of each year. With no `refits` the parameters have no bands.

    With a `checkpoint`, the same call resumes, tries failed years again, and takes further years and regions.
    """
    survey = _Survey.checked(model, hemisphere, product, regions, refits, seed, device)
    if not (years := sorted({require_count("Each year", year) for year in years})):
        raise InputError("The record needs at least one year. Choose some.")
    name, dates, impossible = f"{_date(2000, day):%m-%d}", [], dict[When, str]()
    for year in years:
        try:
            dates.append(_date(year, day))
        except InputError as error:
            impossible[year] = str(error)
    record = survey.run(name, dates, lambda date: date.year, checkpoint, executor, progress)
    return replace(record, failures=dict(sorted((record.failures | impossible).items())))


def days_between(first: datetime.date, last: datetime.date) -> list[datetime.date]:
    if not FIRST_DAY <= first <= last <= datetime.date.today():
        raise InputError(
            f"There are no days from {first} to {last}. Give the earlier date first, and keep between "
            f"{FIRST_DAY} and today."
        )
    return [first + datetime.timedelta(k) for k in range((last - first).days + 1)]


def compute_series(
    dates: Sequence[datetime.date],
    hemisphere: str = "north",
    regions: Sequence[str] = (WHOLE,),
    *,
    product: str | None = None,
    model: str | None = None,
    refits: int = 0,
    seed: int = 1,
    checkpoint: Path | None = None,
    executor: Any = None,
    progress: Reporter = silent,
    device: str = "auto",
) -> Record:
    """A row for each of `dates`, with a Potts fit only if `model` names one.

    With no `product` it is the one that has over half of those days on disk, or else the climate record.
    """
    dates = sorted(set(dates))
    if product is None:
        holdings = LocalFiles.on_disk(hemisphere)
        product = holdings.commonest(dates)
        product = product if 2 * len(holdings.files(dates, product)) > len(dates) else RECORD
    survey = _Survey.checked(model, hemisphere, product, regions, refits, seed, device)
    return survey.run("every", dates, datetime.date.isoformat, checkpoint, executor, progress)
