"""`polynya.fill` with covariates, seasons and motion. The files are `guided/*.nc` under POLYNYA_DATA."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.filling.request import Request
from polynya.core.filling.scores import coverage
from polynya.core.filling.sinks import fill_frames
from polynya.core.filling.validation.guided import guided_fills
from polynya.core.filling.validation.trials import hide, simple_fills
from polynya.core.filling.validation.verdict import FILLERS
from polynya.core.grid.field import Array, Field
from polynya.core.io.cf.times import elapsed
from polynya.core.io.read import read_field
from polynya.core.io.sources.arrays import Held, as_cube

from .filling import clouds, data_file
from .measure import markdown, timed

SEED = 20261229
SET_ASIDE = ("lst-istria", "radar-sydney")  # no tuning saw these
CLOUD, OUTAGES, OUTAGE_MONTHS = 0.4, 4, 5

Cells = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Case:
    file: str
    frames: int | slice | None = None
    covariates: tuple[str, ...] = ()
    repeats: int = 2
    outages: bool = False
    decoy: str | None = None  # "noise" or "shuffled", in place of the covariates
    variable: str | None = None  # if it is not the file's target

    @property
    def title(self) -> str:
        given = ", with " + ", ".join(f"`{name}`" for name in self.covariates) if self.covariates else ""
        own = f": `{self.variable}`" if self.variable else ""
        return f"`{self.file}`{own}{given}{' (set aside)' * (self.file in SET_ASIDE)}"


IMAGES = [
    Case("era5-us", None, ("elevation",), 4),
    Case("era5-us", None, ("elevation", "d2m", "sp"), 4),
    Case("carolina-monthly", 6, ("elevation",), 8),
    Case("sst-chl-peru", 1, ("chlorophyll",), 4),
    Case("landsat-olinda", None, ("blue", "green", "red", "swir1"), 2),
    Case("landsat-olinda", None, ("green", "red"), 2, variable="blue"),
    Case("landsat-olinda", None, ("blue", "red"), 2, variable="green"),
    Case("carolina-monthly", 8, ("elevation",), 8, variable="pr"),
    Case("sst-chl-peru", 1, ("sst",), 2, variable="chlorophyll"),
]
LONG = [
    Case("ndvi-netherlands"),
    Case("landsat-33-years", slice(300)),
    Case("sst-pacific-29-years", slice(180), repeats=1),
    Case("wind-quikscat", None, ("u_analysis", "v_analysis")),
    Case("lst-istria", repeats=1),
]
MOVING = [
    Case("rain-knmi", slice(12)),
    Case("blizzard-1996", slice(32)),
    Case("radar-sydney", repeats=6),
]
OUT = [
    Case("ndvi-netherlands", repeats=4, outages=True),
    Case("sst-pacific-29-years", slice(180), repeats=2, outages=True),
]
CONTEST = {"lst-contest-madrid": "2019-09-03", "lst-contest-stpetersburg": "2019-06-05"}


@cache
def _dataset(file: str) -> xr.Dataset:
    """Called before the threads start, since the NetCDF library crashes in two at once."""
    return xr.load_dataset(data_file(f"{file}.nc"))


def _read(file: str, variable: str | None = None, frames: int | slice | None = None) -> xr.DataArray:
    data = read_field(data_file(f"{file}.nc"), variable or _dataset(file).attrs["target"], mask="mask")
    return data if frames is None or data.ndim == 2 else data[frames]


def _outages(data: xr.DataArray, rng: np.random.Generator) -> Array:
    """One in each part of the record, clear of that part's ends."""
    hidden = np.zeros(data.shape, bool)
    for part in np.array_split(np.arange(len(data)), OUTAGES):
        first = rng.integers(part[1], part[-OUTAGE_MONTHS])
        hidden[first : first + OUTAGE_MONTHS] = True
    return hidden


def _decoyed(covariate: xr.DataArray, decoy: str | None, rng: np.random.Generator) -> xr.DataArray:
    if decoy is None:
        return covariate
    values = rng.standard_normal(covariate.size) if decoy == "noise" else rng.permuted(covariate.data.ravel())
    return covariate.copy(data=values.reshape(covariate.shape))


def _score(task: tuple[Case, int]) -> Cells:
    """For each hidden cell, but `seconds`: with the guides, and without."""
    case, index = task
    data, rng = _read(case.file, case.variable, case.frames), stream(SEED, case.file, index)
    cube = data.to_numpy().reshape(-1, *data.shape[-2:])
    cover = _outages(data, rng) if case.outages else [clouds(cube.shape[1:], rng, CLOUD) for _ in cube]
    hidden = cover & ~np.isnan(cube)
    gappy, truth = hide(data, hidden.reshape(data.shape)), cube[hidden]
    covariates = {
        name: _decoyed(_read(case.file, name, case.frames), case.decoy, rng) for name in case.covariates
    }
    fill = partial(polynya.fill, gappy, covariates=covariates or None, executor=1)
    spent, result = timed(fill, time.thread_time)
    found = {
        name: result[name].to_numpy().reshape(cube.shape)[hidden] for name in ("filled", "lower", "upper")
    }
    plain_spent, plain = timed(
        partial(fill_frames, gappy, Request(guided=False), executor=1), time.thread_time
    )
    found |= {"truth": truth, "plain": plain.mean[hidden], "seconds": np.array([[spent, plain_spent]])}
    if case.decoy:
        return found
    stack = Field(np.where(hidden, np.nan, cube), data["inside"].to_numpy())
    request = Request.choose(covariates=covariates or None).beside(Held(gappy))
    return (
        found
        | simple_fills(stack, elapsed(data), hidden, truth)
        | guided_fills(as_cube(gappy), request, hidden, truth)
    )


def pooled(cases: Sequence[Case]) -> dict[Case, Cells]:
    for case in cases:
        _dataset(case.file)
    tasks = [(case, index) for case in cases for index in range(case.repeats)]
    results = {tasks[at]: cells for at, cells in run_tasks(_score, tasks)}
    return {
        case: {
            key: np.concatenate([results[case, index][key] for index in range(case.repeats)])
            for key in results[case, 0]
        }
        for case in cases
    }


def _rmse(cells: Cells, filler: str) -> float:
    return float(np.sqrt(np.mean((cells[filler] - cells["truth"]) ** 2)))


def table(cases: Sequence[Case], usual: Sequence[str], mean: bool = False) -> str:
    """The baseline is the best of the `usual` fillers. The last ratio admits all of `validate`'s."""
    rows, ratios = [], []
    for case, cells in pooled(cases).items():
        errors = {name: _rmse(cells, name) for name in FILLERS if name in cells}
        best, own = min(usual, key=errors.__getitem__), _rmse(cells, "filled")
        ratios.append([_rmse(cells, "plain") / errors[best], own / errors[best], own / min(errors.values())])
        held, (spent, plain) = (
            coverage(cells["lower"], cells["upper"], cells["truth"]),
            cells["seconds"].sum(0),
        )
        shown = (f"{ratio:.2f}" for ratio in ratios[-1])
        rows.append([case.title, case.repeats, FILLERS[best], *shown, f"{held:.1%}", f"{spent / plain:.1f}"])
    if mean:
        means = (f"**{ratio:.2f}**" for ratio in np.exp(np.log(ratios).mean(axis=0)))
        rows.append(["Geometric mean", "", "", *means, "", ""])
    head = ["File", "Sets of gaps", "Baseline", "Without guides ÷ baseline", "Polynya ÷ baseline"]
    tail = ["÷ the best of `validate`'s fillers", "95% intervals hold", "Time ÷ that without guides"]
    return markdown(head + tail, rows)


def _decoys() -> str:
    costs = {}
    for decoy in ("noise", "shuffled"):
        found = pooled([replace(case, decoy=decoy, repeats=2) for case in IMAGES[1:4]]).values()
        costs[decoy] = max(_rmse(cells, "filled") / _rmse(cells, "plain") - 1 for cells in found)
    return (
        f"With pure noise in place of the covariates, the RMSE of the second to fourth rises by "
        f"{costs['noise']:z.1%} at most, and with the covariates' cells shuffled by {costs['shuffled']:z.1%}."
    )


def _contest_error(task: tuple[str, int]) -> float:
    file, case = task
    data, dataset = _read(file), _dataset(file)
    day = data["time"].dt.floor("D") == np.datetime64(CONTEST[file])
    hidden = (day & (dataset["hidden"].isel(case=case) == 1) & data.notnull()).to_numpy()
    covariates = {name: _read(file, name) for name in ("elevation", "biome")}
    result = polynya.fill(hide(data, hidden), covariates=covariates, classes=["biome"], keep=0, executor=1)
    return float(np.abs(result["filled"].to_numpy() - data.to_numpy())[hidden].mean())


def contest() -> str:
    rivals = {
        "mae_gapfilling_rasters": "gapfilling_rasters",
        "mae_cran_gapfill": "CRAN gapfill",
        "mae_ssgp_toolbox": "SSGP-toolbox",
    }
    rows: list[list[Any]] = []
    for file in CONTEST:
        dataset = _dataset(file)
        own = dict(run_tasks(_contest_error, [(file, case) for case in range(dataset.sizes["case"])]))
        errors = [*(dataset[name].mean().item() for name in rivals), np.mean(list(own.values()))]
        rows.append([f"`{file}`", CONTEST[file], *(f"{error:.2f}" for error in errors)])
    return markdown(["Mean absolute error, K", "Day", *rivals.values(), "Polynya"], rows)


def covariates() -> str:
    _score((IMAGES[2], 0))  # loads the kernels
    parts = [
        f"**Images with covariates,** under made-up clouds over {CLOUD:.0%}. The baseline is the better of "
        "harmonic filling, and regression plus a harmonic residual. The last four fields are skewed.",
        table(IMAGES, ("harmonic", "regression + harmonic"), mean=True),
        _decoys(),
    ]
    return "\n\n".join(parts)


def guides() -> str:
    _score((replace(MOVING[0], frames=slice(5)), 0))  # loads the kernels
    in_stacks = ("harmonic", "linear in time", "pattern + harmonic")
    parts = [
        "**Long stacks,** under such clouds on each frame. The baseline is the best of harmonic filling, "
        "a line in time, and the mean pattern plus a harmonic residual.",
        table(LONG, in_stacks, mean=True),
        "**Fields that move,** likewise.",
        table(MOVING, in_stacks),
        f"**Outages:** {OUTAGES} in each record, of {OUTAGE_MONTHS} whole frames a month apart.",
        table(OUT, ("monthly mean + departures",)),
    ]
    return "\n\n".join(parts)
