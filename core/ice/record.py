"""The sea-ice record: one day of each year, fitted, bootstrapped and filled."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.compute import run_tasks
from ..base.errors import InputError, require_choice, require_count
from ..base.files import ASSETS, PathLike, require_writable
from ..base.journal import Journal, read_journal, write_journal
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed
from ..estimators.diagnostics import disagreement_warning
from ..estimators.fit import Fit, fitted_field
from ..estimators.fitter import Fitter
from ..filling.holdout import interval
from ..grid.field import Array, Field
from ..grid.geometry import POLAR_GRIDS
from ..io.read import read
from .archive import fetch_day, local_days
from .day import AMOUNTS, REGIONS, Day, fill_ice, ice_model, published_amounts, region_window

__all__ = ["REGIONS", "Record", "compute_record", "stored_record", "stored_record_path", "warnings_by_year"]

Entry = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """`header` says how it was made. `rows` has an entry for each year and region that could be fitted."""

    header: dict[str, Any]
    rows: list[Entry]
    failures: dict[int, str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """docs/sea-ice.md lists the columns."""
        rows = [{**row, "warnings": " ".join(row["warnings"])} for row in self.rows]
        table = pd.DataFrame(rows, columns=None if rows else ["year", "region"])
        return table.sort_values(["year", "region"], ascending=[True, False], ignore_index=True)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        failures = [{"year": year, "failure": message} for year, message in self.failures.items()]
        write_journal(require_writable(path, overwrite), self.header, [*self.rows, *failures])

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        header, entries = read_journal(Path(path))
        if header.get("kind") != "record":
            raise InputError(f"{path} does not hold a sea-ice record. Choose a file from polynya sea-ice.")
        failures = {entry["year"]: entry["failure"] for entry in entries if "failure" in entry}
        return cls(header, [entry for entry in entries if "failure" not in entry], failures)


def stored_record_path(model: str) -> Path:
    return ASSETS / "results" / f"record-{ice_model(model).name}.jsonl"


def stored_record(model: str) -> Record:
    """The paper's 45 days, as computed by the project."""
    return Record.load(stored_record_path(model))


@dataclass(frozen=True)
class _Task:
    """It carries its field, so that a worker needs no files."""

    known: Entry
    field: Field
    areas: Array


def _columns(names: Sequence[str], values: Array, pattern: str = "{}") -> Entry:
    return {pattern.format(name): float(f"{x:.6g}") for name, x in zip(names, values, strict=True)}


def _banded(names: Sequence[str], middle: Array, low: Array, high: Array) -> Entry:
    columns = _columns(names, middle) | _columns(names, low, "{}_low") | _columns(names, high, "{}_high")
    return {name + end: columns[name + end] for name in names for end in ("", "_low", "_high")}


def _analyse(fitter: Fitter, refits: int, seed: int, task: _Task) -> Entry | str:
    """A row, or why there is none. Every year has the same seed, so the map page shows the same fit."""
    model = fitter.model
    try:
        fit = Fit.run(fitter, task.field, seed)
        likelihood = Fit.run(replace(fitter, method="map"), task.field, seed)
        filled = fill_ice(fit, task.areas, seed, keep=0)
        estimates = _columns(model.prior.names, fit.theta)
        if refits:
            band = interval(fit.bootstrap(refits, seed, executor=1).to_numpy())
            estimates = _banded(model.prior.names, fit.theta, *band)
    except InputError as error:
        return str(error)
    warnings = [
        *fit.warnings,
        *filled.filling.warnings,
        *disagreement_warning(model, fit.theta, likelihood.theta),
    ]
    return {
        **task.known,
        "missing": int(fitted_field(model, task.field, None).missing.sum()),
        **estimates,
        **_columns(model.prior.names, likelihood.theta, "likelihood_{}"),
        **_banded(AMOUNTS, *filled.amounts),
        "warnings": [*task.known["warnings"], *warnings],
    }


def _date(year: int, day: tuple[int, int]) -> datetime.date:
    try:
        return datetime.date(year, *day)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{year} has no day {day!r}. Give a month and a day, such as 9 and 1.") from None


def _tasks(path: Path, date: datetime.date, regions: list[str]) -> list[_Task | str]:
    day, tasks = Day.of(read(path)), list[_Task | str]()
    for region in regions:
        try:
            part = day.region(region_window(region, day.hemisphere))
        except InputError as error:
            tasks.append(f"{REGIONS[region].title}: {error}")
            continue
        known = {"year": date.year, "region": region, "date": date.isoformat(), "file": path.name}
        known |= _columns(AMOUNTS, published_amounts(part), "published_{}")
        tasks.append(_Task({**known, "warnings": day.notes}, part.field, part.areas))
    return tasks


def _gather(
    wanted: dict[int, list[str]], day: tuple[int, int], hemisphere: str, progress: Reporter
) -> tuple[list[_Task], dict[int, str]]:
    """Read the days, downloading those that are absent until no server answers."""
    from .download import Unreachable

    tasks: list[_Task] = []
    failures: dict[int, str] = {}
    local, offline = local_days(hemisphere), False
    for done, (year, regions) in enumerate(wanted.items()):
        reading = Progress("Reading days", done, len(wanted))
        progress(reading)
        try:
            if offline and _date(year, day) not in local:
                raise InputError("The file is absent, and no server answers. Go online, or set POLYNYA_DATA.")
            path = fetch_day(_date(year, day), hemisphere, lambda _, now=reading: progress(now))  # type: ignore[misc]
            found = _tasks(path, _date(year, day), regions)
        except InputError as error:
            found, offline = [str(error)], offline or isinstance(error, Unreachable)
        tasks += [task for task in found if isinstance(task, _Task)]
        if reasons := [reason for reason in found if isinstance(reason, str)]:
            failures[year] = " ".join(reasons)
    return tasks, failures


def compute_record(
    model: str = "sea-ice",
    years: Sequence[int] = range(1979, 2024),
    day: tuple[int, int] = (9, 1),
    hemisphere: str = "north",
    regions: Sequence[str] = ("whole",),
    refits: int = 100,
    seed: int = 1,
    checkpoint: Path | None = None,
    executor: Any = None,
    progress: Reporter = silent,
    device: str = "auto",
) -> Record:
    """Fit `day` (month, day) of each year, in each region. With no `refits` the parameters have no bands.

    With a `checkpoint`, the same call resumes, tries failed years again, and takes further years and regions.
    """
    fitter = Fitter.choose(ice_model(model), "em", device=device)
    years, regions = (
        sorted({require_count("Each year", year) for year in years}),
        list(dict.fromkeys(regions)),
    )
    if not years or not regions:
        raise InputError("The record needs at least one year and one region. Choose some.")
    for region in regions:
        region_window(region, require_choice("hemisphere", hemisphere, POLAR_GRIDS))
    refits, seed = require_count("refits", refits, 0), fix_seed(seed)
    header = {
        "kind": "record",
        "model": fitter.model.name,
        "weights": fitter.estimator and fitter.estimator.weights_id,
        "day": f"{_date(2000, day):%m-%d}",
        "hemisphere": hemisphere,
        "refits": refits,
        "seed": seed,
        "settings": asdict(fitter.settings),
    }
    journal = Journal(checkpoint, header)
    rows = [row for row in journal.entries if row["year"] in years and row.get("region") in regions]
    finished = {(row["year"], row["region"]) for row in rows}
    left = {year: [region for region in regions if (year, region) not in finished] for year in years}
    tasks, failures = _gather({year: own for year, own in left.items() if own}, day, hemisphere, progress)
    total = len(rows) + len(tasks)
    progress(Progress("Fitting days", len(rows), total))
    results = run_tasks(partial(_analyse, fitter, refits, seed), tasks, executor)
    for done, (index, result) in enumerate(results, len(rows) + 1):
        if isinstance(result, str):
            known = tasks[index].known
            reason = f"{REGIONS[known['region']].title}: {result}"
            failures[known["year"]] = f"{failures.get(known['year'], '')} {reason}".strip()
        else:
            journal.add(result)
            rows.append(result)
        progress(Progress("Fitting days", done, total))
    rows.sort(key=lambda row: (row["year"], row["region"]))
    return Record(header, rows, dict(sorted(failures.items())))


def warnings_by_year(record: Record, region: str) -> dict[str, list[int]]:
    """Each kind of warning, named by its opening words, with the years that raised it."""
    kinds: dict[str, list[int]] = {}
    for row in record.rows:
        for warning in row["warnings"] if row["region"] == region else []:
            kinds.setdefault(re.split(r"[:,.(]| on | in \d", warning)[0].strip(), []).append(row["year"])
    return {kind: sorted(set(years)) for kind, years in kinds.items()}
