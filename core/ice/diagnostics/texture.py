"""β as a measure of texture: on a domain that follows the ice, by sea, and as a map."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from ...analysis.local_fits import fit_locally
from ...base.errors import InputError
from ...base.files import ASSETS
from ...base.journal import read_journal
from ...base.progress import Progress, Reporter, silent
from ...estimators.fit import Fit
from ...estimators.fitter import Fitter
from ...grid.field import Array, bounds
from ...io.nsidc.products import POLE_HOLE
from ..day import Day, is_ice
from ..masks import AROUND
from ..record import Record, warning_kind
from ..regions import PAPER_BOX, WHOLE, regions_of

MODEL = "sea-ice"
STORED = ASSETS / "results" / "texture.jsonl"  # from `python -m benchmarks.ice_years texture`
_MARGIN = 3
NEAR_ICE = f"the sea within {_MARGIN} cells of the ice"
_LEAST_CELLS = 200
WINDOW, _STEP = 24, 8  # cells, of the local fits


def fitted_domain(region: str, hemisphere: str) -> str:
    """Where the β of a record's row comes from."""
    if region == WHOLE:
        return "the paper's window" if hemisphere == "north" else "the whole grid"
    return "the paper's box" if region == PAPER_BOX else "all of that sea"


def with_domains(record: Record) -> pd.DataFrame:
    """The record's table, with the domain of each β."""
    if "beta" not in (table := record.table):
        return table
    domains = [fitted_domain(region, record.header["hemisphere"]) for region in table["region"]]
    return table.assign(beta_domain=np.where(table["beta"].notna(), domains, ""))


def near_ice(day: Day) -> Array:
    """Specks and threads of ice count for nothing, so stray cells cannot stretch the domain."""
    ice = is_ice(np.fmax(day.field.values, day.published)) | (day.data["gap"].to_numpy() == POLE_HOLE)
    return ndimage.binary_dilation(ndimage.binary_opening(ice, AROUND), iterations=_MARGIN) & day.field.inside


def fit_near_ice(day: Day, region: str, seed: int) -> Fit | None:
    """None where there is too little ice."""
    if (cells := near_ice(day) & day.region(region)).sum() < _LEAST_CELLS:
        return None
    try:
        return Fit.run(Fitter.choose(MODEL, "em"), day.part(cells), day.seed(seed))
    except InputError:
        return None


def by_sea(day: Day, seed: int = 1, progress: Reporter = silent) -> list[dict[str, Any]]:
    """A row for the whole domain, and for each sea that has enough ice."""
    rows, regions = [], [name for name in regions_of(day.hemisphere) if name != PAPER_BOX]
    for done, region in enumerate(regions):
        progress(Progress("Fitting seas", done, len(regions)))
        if fit := fit_near_ice(day, region, seed):
            beta, low, high = fit.intervals(executor=1).loc["beta"].round(4)
            row = {"region": region, "beta": beta, "beta_low": low, "beta_high": high}
            warnings = [warning_kind(warning) for warning in fit.warnings]
            rows.append(row | {"cells": int(fit.field.inside.sum()), "warnings": warnings})
    return rows


def local_beta(day: Day, seed: int = 1, progress: Reporter = silent) -> tuple[Array, str]:
    """(y, x): each cell near the ice has the β of the window whose centre is nearest. Then any warnings."""
    cells, beta = near_ice(day), np.full(day.field.shape, np.nan, np.float32)
    window = bounds(cells, WINDOW // 2)
    if cells.sum() < _LEAST_CELLS or min(cells[window].shape) < WINDOW:
        raise InputError("This day has too little ice for a map of β. Choose another.")
    part = day.data.where(cells).assign_coords(inside=(day.data.dims, cells))[window]
    options = {"step": _STEP, "seed": day.seed(seed), "progress": progress, "executor": 1}
    fits = fit_locally(part, MODEL, WINDOW, **options)  # type: ignore[arg-type]
    beta[window] = fits["beta"].sel(y=part["y"], x=part["x"], method="nearest")
    return np.where(cells, beta, np.nan), "" if fits.attrs["warnings"] == "none" else fits.attrs["warnings"]


@cache
def stored_texture() -> tuple[dict[str, Any], pd.DataFrame]:
    """`by_sea` for the paper's days, with each one's `year` and `area`."""
    header, rows = read_journal(STORED)
    return header, pd.DataFrame(rows)


def area_correlation(rows: pd.DataFrame) -> float:
    """NaN for too few years."""
    varied = len(rows) >= 5 and rows["beta"].nunique() > 1 and rows["area"].nunique() > 1
    return float(rows["beta"].corr(rows["area"])) if varied else np.nan
