"""`polynya sea-ice` and `polynya data`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ..base.errors import InputError, require_choice
from ..base.files import require_writable
from .shared import Device, Overwrite, Scheduler, Seed, Threads, checkpoint_for, progress_bar, say, write_csv

Hemisphere = Annotated[str, typer.Option(help="north or south.")]


def sea_ice(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .csv table, or a .jsonl record like those that ship.")
    ],
    model: Annotated[str, typer.Option(help="sea-ice or sea-ice-paper.")] = "sea-ice",
    years: Annotated[str, typer.Option(help="One year, or a range.")] = "1979-2023",
    day: Annotated[str, typer.Option(help="Month and day.")] = "09-01",
    hemisphere: Hemisphere = "north",
    region: Annotated[
        list[str] | None, typer.Option(help="whole (the default), archipelago, ...; may be repeated.")
    ] = None,
    refits: Annotated[int, typer.Option(min=0, help="Bootstrap refits for each year.")] = 100,
    overwrite: Overwrite = False,
    seed: Seed = 1,
    device: Device = "auto",
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit one day of each year, fetching files that are absent. The same command resumes a killed run."""
    from ..ice.record import compute_record

    span, date = re.fullmatch(r"(\d{4})(?:-(\d{4}))?", years), re.fullmatch(r"(\d\d?)-(\d\d?)", day)
    if not span or int(span[1]) > int(span[2] or span[1]):
        raise InputError(f"Cannot read --years {years}. Write it like 1995 or 1979-2023.")
    if not date:
        raise InputError(f"Cannot read --day {day}. Write the month and the day, like 09-01.")
    require_choice("output format", output.suffix, [".csv", ".jsonl"])
    checkpoint = checkpoint_for(require_writable(output, overwrite))
    with progress_bar() as report:
        record = compute_record(
            model, range(int(span[1]), int(span[2] or span[1]) + 1), (int(date[1]), int(date[2])), hemisphere,
            region or ["whole"], refits, seed, checkpoint, scheduler or threads, report, device,
        )  # fmt: skip
    for year, message in sorted(record.failures.items()):
        say(f"Error in {year}: {message}", error=True)
    if record.table.empty:
        checkpoint.unlink(missing_ok=True)
        raise InputError("No year could be fitted, so nothing was written. See the errors above.")
    if output.suffix == ".csv":
        write_csv(output, record.table)
    else:
        record.save(output, overwrite=True)
    say(f"Wrote {record.table['year'].nunique()} years to {output}.")
    if record.failures:
        say("Run the same command with --overwrite to try the failed years again.", error=True)
        raise typer.Exit(1)
    checkpoint.unlink(missing_ok=True)


def data(
    date: Annotated[
        list[str] | None, typer.Argument(help="Dates such as 2024-03-15. By default the paper's 45 days.")
    ] = None,
    hemisphere: Hemisphere = "north",
) -> None:
    """Download sea-ice days into the cache, and print their paths."""
    from ..ice import archive

    results: dict[str, Path | InputError] = {}
    if not date and hemisphere != "north":
        raise InputError("The paper's days are northern. Give dates for the south.")
    with progress_bar() as report:
        if not date:
            results = {str(day): result for day, result in archive.fetch_paper_days(report).items()}
        for day in date or []:
            try:
                results[day] = archive.fetch_day(day, hemisphere, report)
            except InputError as error:
                results[day] = error
    for day, result in results.items():
        failed = isinstance(result, InputError)
        say(f"Error for {day}: {result}" if failed else str(result), error=failed)
    raise typer.Exit(int(any(isinstance(result, InputError) for result in results.values())))
