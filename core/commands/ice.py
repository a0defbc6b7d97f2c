"""`polynya sea-ice` and `polynya data`."""

import datetime
import re
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..base.errors import InputError, require_choice
from ..base.files import require_writable
from .shared import Device, Overwrite, Scheduler, Seed, Threads, checkpoint_for, progress_bar, say, write_csv

Hemisphere = Annotated[str, typer.Option(help="north or south.")]


def _date(flag: str, text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"Cannot read {flag} {text}. Write it as year-month-day, like 2016-01-31.") from None


def _yearly(years: str, day: str) -> tuple[range, tuple[int, int]]:
    span, date = re.fullmatch(r"(\d{4})(?:-(\d{4}))?", years), re.fullmatch(r"(\d\d?)-(\d\d?)", day)
    if not span or int(span[1]) > int(span[2] or span[1]):
        raise InputError(
            f"Cannot read --years {years}. Write it like 1995 or 1979-2023, or give dates to --from and --to."
        )
    if not date:
        raise InputError(f"Cannot read --day {day}. Write the month and the day, like 09-01.")
    return range(int(span[1]), int(span[2] or span[1]) + 1), (int(date[1]), int(date[2]))


def sea_ice(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .csv table, or a .jsonl record like those that ship.")
    ],
    model: Annotated[
        str | None,
        typer.Option(help="sea-ice (the default) or sea-ice-paper. A daily series has none unasked."),
    ] = None,
    years: Annotated[str | None, typer.Option(help="One year, or a range. By default 1979-2023.")] = None,
    day: Annotated[str | None, typer.Option(help="Month and day. By default 09-01.")] = None,
    first: Annotated[
        str | None, typer.Option("--from", help="The first date of a daily series, such as 2016-01-01.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", help="Its last date.")] = None,
    hemisphere: Hemisphere = "north",
    region: Annotated[
        list[str] | None, typer.Option(help="whole (the default), beaufort, ...; may be repeated.")
    ] = None,
    product: Annotated[
        str | None,
        typer.Option(help="record, nasa-team or index. A daily series takes the one that is on disk."),
    ] = None,
    refits: Annotated[
        int | None, typer.Option(min=0, help="Bootstrap refits for each day: 100, or 0 in a daily series.")
    ] = None,
    overwrite: Overwrite = False,
    seed: Seed = 1,
    device: Device = "auto",
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Area, extent and Potts fits for one day of each year, or a daily series. A killed run resumes.

    Days of the climate record that are absent are downloaded.
    """
    from ..ice.data.dates import days_of
    from ..ice.survey import compute_record, compute_series

    if daily := first is not None or last is not None:
        if first is None or last is None or years is not None or day is not None:
            raise InputError("A daily series needs both --from and --to, and neither --years nor --day.")
        potts = model or ("sea-ice" if refits else None)
        dates = days_of(slice(_date("--from", first), _date("--to", last)))
        work = partial(compute_series, dates, product=product, model=potts, refits=refits or 0)
    else:
        when = _yearly("1979-2023" if years is None else years, "09-01" if day is None else day)
        refits = 100 if refits is None else refits
        work = partial(compute_record, model or "sea-ice", *when, product=product or "record", refits=refits)
    require_choice("output format", output.suffix, [".csv", ".jsonl"])
    checkpoint, unit = checkpoint_for(require_writable(output, overwrite)), "day" if daily else "year"
    with progress_bar() as report:
        record = work(
            hemisphere=hemisphere, regions=region or ["whole"], seed=seed, checkpoint=checkpoint,
            executor=scheduler or threads, progress=report, device=device,
        )  # fmt: skip
    for failed, message in record.failures.items():
        say(f"Error {'on' if daily else 'in'} {failed}: {message}", error=True)
    if record.table.empty:
        checkpoint.unlink(missing_ok=True)
        raise InputError(f"No {unit} could be fitted, so nothing was written. See the errors above.")
    if output.suffix == ".csv":
        write_csv(output, record.table)
    else:
        record.save(output, overwrite=True)
    count = record.table["date"].nunique()
    say(f"Wrote {count} {unit}{'s' * (count != 1)} to {output}.")
    if record.failures:
        say(f"Run the same command with --overwrite to try the failed {unit}s again.", error=True)
        raise typer.Exit(1)
    checkpoint.unlink(missing_ok=True)


def data(
    date: Annotated[
        list[str] | None,
        typer.Argument(
            help="Days such as 2024-03-15, or 2024, or 1981-2010. By default the paper's 45 days."
        ),
    ] = None,
    hemisphere: Hemisphere = "north",
    monthly: Annotated[bool, typer.Option("--monthly", help="Fetch the monthly record.")] = False,
) -> None:
    """Download sea-ice days into the cache, and print their paths. A killed run resumes."""
    from ..ice.data import fetch
    from ..ice.data.dates import days_of
    from ..ice.data.paper_days import PAPER_DAYS

    results: dict[str, Path | InputError] = {}
    if not (date or monthly) and hemisphere != "north":
        raise InputError("The paper's days are northern. Give dates for the south.")
    with progress_bar() as report:
        if monthly:
            results["the monthly record"] = fetch.fetch_months(hemisphere, report)
        elif not date:
            fetched = fetch.fetch_days(PAPER_DAYS, "north", report, paper_first=True)
            results = {str(day): result for day, result in fetched.items()}
        for day in date or []:
            try:
                if len(days := days_of(day)) == 1:
                    results[day] = fetch.fetch_day(days[0], hemisphere, report)
                    continue
                fetched = fetch.fetch_days(days, hemisphere, report)
                results |= {str(path): path for path in fetched.values() if isinstance(path, Path)}
                if lack := fetch.shortfall(fetched):
                    raise InputError(lack)
            except InputError as error:
                results[day] = error
    for day, result in results.items():
        failed = isinstance(result, InputError)
        say(f"Error for {day}: {result}" if failed else str(result), error=failed)
    raise typer.Exit(int(any(isinstance(result, InputError) for result in results.values())))


COMMANDS = (sea_ice, data)
