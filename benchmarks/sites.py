"""`polynya.fill` on real stations, beside a thin-plate spline. The files are `sites/*` under POLYNYA_DATA."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.filling.scores import coverage
from polynya.core.filling.synthetic_gaps import site_folds
from polynya.core.filling.validation.guided import closest, spline_fills
from polynya.core.filling.validation.trials import hide
from polynya.core.grid.field import Array, Field
from polynya.core.grid.geometry import cell_aspect

from .filling import data_file
from .measure import markdown

SEED = 20261226


@dataclass(frozen=True)
class Case:
    """`folds` of five are hidden in turn, but for the Swiss contest, which has its own split."""

    title: str
    table: str
    variable: str
    cell: float
    dates: slice | None = None
    elevation: str | None = None
    folds: int = 5


CASES = [
    Case("Swiss rain, the 1997 contest", "sic97", "rainfall", 2000),
    Case("The same, with elevation", "sic97", "rainfall", 2000, elevation="sic97-elevation.nc"),
    Case("Zinc by the Meuse", "meuse", "zinc", 40),
    Case("Midwest ozone, 20 days", "ozone-midwest", "ozone", 0.2, slice(20), folds=3),
    Case("Colorado's warmest, 12 months", "colorado", "tmax", 0.1, slice(12), folds=3),
    Case("The same, with elevation", "colorado", "tmax", 0.1, slice(12), "colorado-elevation.nc", 3),
    Case(
        "Colorado's rain, 12 months, with elevation",
        "colorado",
        "ppt",
        0.1,
        slice(12),
        "colorado-elevation.nc",
        3,
    ),
]


def _hidings(case: Case, table: pd.DataFrame, data: xr.DataArray, seed: int) -> list[Array]:
    observed = data.notnull().to_numpy().reshape(-1, *data.shape[-2:])
    if "train" in table:
        return [
            observed & polynya.read(table[table["train"] == 1], case.variable, like=data).isnull().to_numpy()
        ]
    return site_folds(observed, 5, stream(seed, case.table))[: case.folds]


def row(case: Case, seed: int = SEED) -> list[Any]:
    table = pd.read_csv(data_file(f"{case.table}.csv"))
    data = polynya.read(table, case.variable, cell=case.cell)
    data, covariates, found = (
        data[case.dates or slice(None)],
        case.elevation and [data_file(case.elevation)],
        [],
    )
    for hidden in _hidings(case, table, data, seed):
        cells = hidden.reshape(data.shape)
        gappy, truth = hide(data, cells), data.to_numpy()[cells]
        result = polynya.fill(gappy, keep=0, covariates=covariates, executor=1)
        stack = Field(gappy.to_numpy().reshape(hidden.shape), data["inside"].to_numpy())
        layers = [result[name].to_numpy()[cells] for name in ("filled", "lower", "upper")]
        found.append([truth, *layers, *spline_fills(stack, hidden, cell_aspect(data))])
    truth, filled, lower, upper, *splines = np.hstack(found)
    spline = closest(np.array(splines), truth)
    own, base = (np.sqrt(np.mean((fill - truth) ** 2)) for fill in (filled, spline))
    return [
        case.title,
        f"{case.cell:g}",
        f"{len(truth):,}",
        f"{base:.3g}",
        f"{own / base:.2f}",
        f"{coverage(lower, upper, truth):.1%}",
    ]


def sites() -> str:
    head = ["Stations", "Cell", "Values scored", "Spline's RMSE", "Polynya ÷ that", "95% intervals hold"]
    return (
        "Whole sites are hidden, a fifth at a time. The spline gets the smoothing that scores best on the "
        "hidden values themselves. These tables were used in tuning, with other sites hidden; the Swiss "
        f"split was seen too.\n\n{markdown(head, [found for _, found in sorted(run_tasks(row, CASES))])}"
    )
