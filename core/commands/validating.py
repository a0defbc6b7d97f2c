"""Tests the filling of each stack in some files."""

import numpy as np
import pandas as pd

from ..base.progress import Reporter
from ..filling.files.records import Record, cause, span
from ..filling.request import Request
from ..filling.validation.validate import run_trials
from ..filling.validation.verdict import FILLERS, score
from ..io.sources.files import Files
from .filling import find_stacks, heading
from .options import Fields
from .reports import remarks, show, title
from .shared import say


def _text(name: str, record: Record) -> str:
    sets = "one set" if record["patterns"] == 1 else f"{record['patterns']} sets"
    lines = [
        f"{name}: {record['cells']:,} observed cells hidden, under {sets} of gaps",
        f"  {'':<27}{'RMSE':>10}{'MAE':>10}{'CRPS':>10}{'95% coverage':>14}",
    ]
    for filler, row in record["scores"].items():
        errors = "".join(f"{row[column]:>10.4g}" for column in ("rmse", "mae", "crps"))
        held = "" if np.isnan(row["coverage"]) else f"{row['coverage']:>14.1%}"
        lines.append(f"  {FILLERS[filler]:<27}{errors}{held}")
    lines += remarks("Warning", record["warnings"]) + remarks("Note", record["notes"])
    return "\n".join([*lines, record["verdict"]])


def validate_files(
    fields: Fields, request: Request, patterns: int, apart: bool, progress: Reporter
) -> list[Record]:
    """A record for each stack that `fill` would fill together."""
    stacks, records = find_stacks(fields, paths := fields.paths(), False, progress)
    for stack in (part for s in stacks for part in ([s] if s.joint and not apart else s.apart())):
        about = [heading(frame, paths, stack.dim) for frame in stack.frames]
        record = {"file": span([one["file"] for one in about]), "time": None} if stack.joint else about[0]
        try:
            table = score(run_trials(Files(stack), request, patterns, progress, fields.executor))
        except Exception as error:
            records.append(record | {"error": cause(error)})
            show(records[-1:], quiet=True)
            continue
        record |= {"frames": len(stack), "seed": request.seed, "scores": table.to_dict("index")}
        records.append(record | table.attrs | {"notes": list(stack.notes)})
        if not fields.as_json:
            say(_text(title(record) + f", {len(stack)} times" * stack.joint, records[-1]))
    return records


def scores_table(records: list[Record]) -> pd.DataFrame:
    return pd.DataFrame(
        {"file": record["file"], "time": record["time"], "filler": filler, **row}
        for record in records
        for filler, row in record.get("scores", {}).items()
    )
