"""Computes a record: the `amounts` of some days, joined to a Potts fit of each."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.compute import run_tasks
from ..base.doubts import doubts_in
from ..base.errors import Cancelled, InputError, require_choice, require_count
from ..base.journal import Journal
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed
from ..estimators.diagnostics import disagreement_warning
from ..estimators.fit import Fit, fitted_field
from ..estimators.fitter import Fitter
from ..filling.scores import interval
from ..grid.field import Array
from .data.days import NoDays, OnDisk
from .data.fetch import fetch_days
from .data.local import HEMISPHERES, PRODUCTS, RECORD, DayFile, LocalFiles, load
from .day import AMOUNTS, Day, published_amounts
from .diagnostics.draws import ENDS
from .diagnostics.pipeline import DrawSettings, amounts_of
from .diagnostics.potts import ice_model
from .filling import INTERPOLATED
from .record import Entry, Record, When
from .regions import PAPER_BOX, WHOLE, require_region

_UNSETTLED = "The search for the likelihood's peak did not converge, so it is no check on neural EM here."
_OF_FIT = re.compile(r"warnings|missing|likelihood_|beta|[ab]\d")  # the columns

Failures = dict[datetime.date, str]
Entries = dict[tuple[str, str], Entry | str]


def _columns(names: Sequence[str], values: Array, pattern: str = "{}") -> Entry:
    return {pattern.format(name): float(f"{x:.6g}") for name, x in zip(names, values, strict=True)}


def _fit(fitter: Fitter, refits: int, seed: int, task: tuple[Day, str]) -> Entry | str:
    """A row's Potts columns, or why there are none. The task carries its day, so a worker needs no files."""
    (day, region), model, names = task, fitter.model, fitter.model._prior.names
    try:
        field, seed = day.part(day.region(region)), day.seed(seed)
        fit, likelihood = Fit.run(fitter, field, seed), Fit.run(replace(fitter, method="map"), field, seed)
        ends = interval(fit.bootstrap(refits, seed, executor=1).to_numpy()) if refits else ()
    except InputError as error:  # a sea without ice still has an area
        return {"warnings": [f"No Potts model was fitted. {error}"]}
    except Cancelled:
        raise
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    check = disagreement_warning(model, fit.theta, likelihood.theta) if likelihood.converged else [_UNSETTLED]
    found = {"warnings": fit.warnings + check, "missing": int(fitted_field(model, field, None).missing.sum())}
    for at, name in enumerate(names):
        found |= _columns(ENDS[: 1 + len(ends)], np.array([fit.theta, *ends])[:, at], name + "{}")
    return found | _columns(names, likelihood.theta, "likelihood_{}")


def _find(
    dates: list[datetime.date], hemisphere: str, product: str, progress: Reporter
) -> tuple[list[DayFile], Failures]:
    """The dates' files, and why the others have none. Only the climate record is downloaded."""
    fetched = fetch_days(dates, hemisphere, progress, paper_first=True) if product == RECORD else {}
    held = LocalFiles.on_disk(hemisphere).series(product)
    lack = f"There is no {PRODUCTS[product]} file. Put it under POLYNYA_DATA."
    failures = {date: str(fetched.get(date, lack)) for date in dates if date not in held}
    return [held[date] for date in dates if date in held], failures


def _why_unusable(file: DayFile) -> str:
    try:
        load(file)
    except InputError as error:
        return str(error)
    return "No cell was observed, or the file is on another grid than the other days."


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
        require_choice("hemisphere", hemisphere, HEMISPHERES)
        if not (regions := [require_region(region, hemisphere) for region in dict.fromkeys(regions)]):
            raise InputError("The record needs at least one region. Choose some.")
        product, refits = require_choice("product", product, PRODUCTS), require_count("refits", refits, 0)
        return cls(fitter, hemisphere, product, sorted(regions), refits, fix_seed(seed))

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
        }

    def _amounts(self, files: list[DayFile], executor: Any, progress: Reporter) -> Iterator[Entry]:
        """The rows without their fits. A cluster's workers may lack the files, so it gets only the fits."""
        threads, settings = executor if isinstance(executor, int) else None, DrawSettings(self.seed)
        table, years, _ = amounts_of(OnDisk(files), self.regions, settings, threads, progress)
        cards = {time.item(): (year.card, at) for year in years for at, time in enumerate(year.times)}
        by_date, names = {file.date: file for file in files}, [own + end for own in AMOUNTS for end in ENDS]
        for _, row in table.iterrows():
            file = by_date[row["time"].date()]
            day, (card, at) = load(file), cards[file.date]
            cells, interpolated = day.region(row["region"]), bool(day.interpolated.any())
            doubts = [doubt for doubt in doubts_in(card) if doubt.code != "unusable-day"]
            yield {
                "year": file.date.year,
                "region": row["region"],
                "date": str(file.date),
                "file": file.path.name,
                "product": file.product,
                "warnings": day.notes + doubts_in(day.data.attrs),
                **_columns(AMOUNTS, published_amounts(day, cells), "published_{}"),
                **_columns(names, row[names]),
                "gaps": int(((day.field.missing | day.interpolated) & cells).sum()),
                "guide": card["guides"][at],
                "interpolated": interpolated,
                "fill_warnings": [INTERPOLATED] * interpolated + doubts,
            }

    def _fits(self, files: list[DayFile], journal: Journal, executor: Any, progress: Reporter) -> Entries:
        """By date and region. An earlier format's serve only in the regions that have kept their shape."""
        assert self.fitter
        fits: Entries = {
            (row["date"], row["region"]): row.get("fit") or {k: x for k, x in row.items() if _OF_FIT.match(k)}
            for row in journal.entries
            if row.get("product", RECORD) == self.product
            and ("fit" in row or row.get("region") in (WHOLE, PAPER_BOX))
        }
        wanted = [(file, region) for file in files for region in self.regions]
        left = [(file, region) for file, region in wanted if (str(file.date), region) not in fits]
        tasks = ((load(file), region) for file, region in left)
        results = run_tasks(partial(_fit, self.fitter, self.refits, self.seed), tasks, executor)
        progress(Progress("Fitting days", len(wanted) - len(left), len(wanted)))
        for done, (index, fit) in enumerate(results, len(wanted) - len(left) + 1):
            date, region = str(left[index][0].date), left[index][1]
            fits[date, region] = fit
            if not isinstance(fit, str):
                journal.add({"date": date, "region": region, "product": self.product, "fit": fit})
            progress(Progress("Fitting days", done, len(wanted)))
        return fits

    def run(
        self, day: str, dates: list[datetime.date], when: Callable[[datetime.date], When],
        checkpoint: Path | None, executor: Any, progress: Reporter,
    ) -> Record:  # fmt: skip
        """The fits resume from the `checkpoint`, and the amounts from the cache of ice years."""
        journal, amounts, rows = Journal(checkpoint, self.header(day)), list[Entry](), []
        files, failures = _find(dates, self.hemisphere, self.product, progress)
        with suppress(NoDays):
            amounts += self._amounts(files, executor, progress) if files else ()
        filled = {row["date"] for row in amounts}
        failures |= {file.date: _why_unusable(file) for file in files if str(file.date) not in filled}
        files = [file for file in files if file.date not in failures]
        fits = self._fits(files, journal, executor, progress) if self.fitter else {}
        for row in amounts:
            if isinstance(fit := fits.get((row["date"], row["region"]), {}), str):
                failures[datetime.date.fromisoformat(row["date"])] = fit
            else:
                warnings = dict.fromkeys(row["warnings"] + fit.get("warnings", []))
                rows.append(row | fit | {"warnings": list(warnings)})
        header = self.header(day) | {"settings": self.fitter and asdict(self.fitter.settings)}
        return Record(header, rows, {when(date): failures[date] for date in sorted(failures)})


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
        local = LocalFiles.on_disk(hemisphere)
        product = local.commonest(dates)
        product = product if 2 * len(local.files(dates, product)) > len(dates) else RECORD
    survey = _Survey.checked(model, hemisphere, product, regions, refits, seed, device)
    return survey.run("every", dates, datetime.date.isoformat, checkpoint, executor, progress)
