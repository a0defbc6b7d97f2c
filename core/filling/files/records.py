"""What is reported of each field: one object of `--json`, which holds its result or its error."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ...base.doubts import code_of
from ...base.errors import Cancelled, InputError
from ..recipe import FillReport

if TYPE_CHECKING:
    from ...estimators.fit import Fit

Record = dict[str, Any]


def cause(error: Exception) -> str:
    """Any error costs only its own field. A cancellation is none, and is raised again."""
    if isinstance(error, Cancelled):
        raise error
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a smaller region, or fewer threads."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def span(names: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([names[0], names[-1]]))


def field_record(data: xr.DataArray, model: str, fit: "Fit | FillReport", seed: int) -> Record:
    observed = int(data.count())
    return {
        "source": data.attrs.get("source"),
        "variable": data.name,
        "date": data.attrs.get("date"),
        "model": model,
        "method": fit.method,
        "transform": fit.transform,
        "seed": seed,
        "observed": observed,
        "missing": int(data["inside"].sum()) * (data.size // data["inside"].size) - observed,
        "estimate": fit.estimate,
        "converged": fit.converged,
        "seconds": round(fit.seconds, 3),
        "warnings": fit.warnings,
        "warning_codes": list(map(code_of, fit.warnings)),
        "notes": data.attrs.get("notes", "").splitlines(),
    }


def without_nan(value: Any) -> Any:
    """Which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records_table(records: Sequence[Record]) -> pd.DataFrame:
    """One flat row for each record."""
    rows = []
    for record in records:
        flat: Record = {
            key: " ".join(value) if isinstance(value, list) else value for key, value in record.items()
        }
        rows.append(flat | flat.get("estimate", {}))
        for name, ends in flat.get("intervals", {}).items():
            rows[-1] |= {f"{name}_low": ends[0], f"{name}_high": ends[1]}
    return pd.DataFrame(rows).drop(columns=["estimate", "intervals"], errors="ignore")
