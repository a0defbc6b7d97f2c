"""A sea-ice record: a row for each date and region, and its file."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.errors import InputError
from ..base.files import ASSETS, PathLike, require_writable
from ..base.journal import read_journal, write_journal
from .diagnostics.potts import ice_model
from .regions import FORMER_NAMES

Entry = dict[str, Any]
When = int | str  # a year, or in a daily series a date

_SENTENCES = ("warnings", "fill_warnings")


@dataclass(frozen=True)
class Record:
    """`header` says how it was made. `failures` says why a year or date lacks some of its `rows`."""

    header: dict[str, Any]
    rows: list[Entry]
    failures: dict[When, str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """docs/sea-ice.md lists the columns."""
        rows = [row | {name: " ".join(row[name]) for name in _SENTENCES if name in row} for row in self.rows]
        columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        table = pd.DataFrame(rows, columns=list(columns) or ["year", "region", "date"])
        return table.sort_values(["date", "region"], ascending=[True, False], ignore_index=True)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        failures = [
            {"year" if isinstance(when, int) else "date": when, "failure": message}
            for when, message in self.failures.items()
        ]
        write_journal(require_writable(path, overwrite), self.header, [*self.rows, *failures])

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        header, entries = read_journal(Path(path))
        if header.get("kind") != "record":
            raise InputError(f"{path} does not hold a sea-ice record. Choose a file from polynya sea-ice.")
        failed = [entry for entry in entries if "failure" in entry]
        failures = {entry.get("date") or entry["year"]: entry["failure"] for entry in failed}
        rows = [entry for entry in entries if "failure" not in entry]
        for row in rows if header["format"] < 3 else ():
            row["region"] = FORMER_NAMES.get(row["region"], row["region"])
        return cls(header, rows, failures)


def stored_record_path(model: str) -> Path:
    return ASSETS / "results" / f"record-{ice_model(model).name}.jsonl"


@cache
def stored_record(model: str) -> Record:
    """The paper's 45 days, as computed by the project."""
    return Record.load(stored_record_path(model))


def warning_kind(warning: str) -> str:
    """Its opening words."""
    return re.split(r"[:,.(]| on | in \d", warning)[0].strip()


def warnings_by_year(record: Record, region: str, column: str = "warnings") -> dict[str, list[int]]:
    """Each kind of warning, with the years that raised it."""
    kinds: dict[str, list[int]] = {}
    for row in record.rows:
        for warning in row.get(column, []) if row["region"] == region else []:
            kinds.setdefault(warning_kind(warning), []).append(row["year"])
    return {kind: sorted(set(years)) for kind, years in kinds.items()}
