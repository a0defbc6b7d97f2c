"""What the commands on fields print."""

import json
from collections.abc import Iterable, Sequence
from typing import NoReturn

import typer

from ..filling.files.records import Record, span, without_nan
from .shared import say


def title(record: Record) -> str:
    name = record["file"] + ("" if record["time"] is None else f", time {record['time']}")
    return name + (f" ({record['date']})" if record.get("date") not in (None, record["time"]) else "")


def remarks(label: str, sentences: Iterable[str]) -> list[str]:
    worded = (sentence.replace("set them to NaN", "give it with --nodata") for sentence in sentences)
    return [f"  {label}: {sentence}" for sentence in dict.fromkeys(worded)]


def _estimate(name: str, value: float, ends: Sequence[float | None] | None) -> str:
    span = "no interval" if ends else ""
    if ends and ends[0] != ends[1]:
        span = f"95%: {ends[0]:.4g} to {ends[1]:.4g}"
    return f"    {name:<7} {value:<11.5g}{span}".rstrip()


def show(records: Sequence[Record], quiet: bool) -> None:
    """Print fields that were fitted together. `quiet` leaves out all but the errors."""
    for record in records:
        if "error" in record:
            say(f"Error in {title(record)}: {record['error']}", error=True)
    if quiet or not (done := [record for record in records if "error" not in record]):
        return
    first, intervals = done[0], done[0].get("intervals", {})
    observed, missing = (sum(record[key] for record in done) for key in ("observed", "missing"))
    state = "converged" if first["converged"] else "NOT converged"
    lines = [
        span([title(record) for record in done]),
        f"  {first['model']} by {first['method']}: {observed} cells observed, {missing} missing; "
        f"{state} in {first['seconds']:.2f} s",
        *(_estimate(name, value, intervals.get(name)) for name, value in first["estimate"].items()),
        *(f"  {sentence}" for sentence in first.get("choices", [])),
        *remarks("Warning", (warning for record in done for warning in record["warnings"])),
        *remarks("Note", first["notes"]),
        *remarks("Check", [first["verdict"]] if "passed" in first else []),
        *(f"  Wrote {span([one[key] for one in done])}" for key in ("output", "posterior") if key in first),
    ]
    say("\n".join(lines))


def finish(records: list[Record], as_json: bool) -> NoReturn:
    if as_json:
        print(json.dumps(without_nan(records), indent=2))
    failed = sum("error" in record for record in records)
    raise typer.Exit(2 if failed == len(records) else int(failed > 0))
