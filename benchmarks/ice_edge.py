"""The model `ice-edge` on the files under POLYNYA_DATA.

`python -m benchmarks.ice_edge maps` rebuilds its maps of the usual edge, and `... fits` its stored fits.
"""

import os
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.errors import InputError
from polynya.core.base.progress import silent
from polynya.core.base.seeds import stream
from polynya.core.estimators.bootstrap import simulations_like
from polynya.core.estimators.fit import Fit, fitted_field
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.coasts import true_sea
from polynya.core.grid.field import Array, bounds
from polynya.core.ice.data.local import RECORD, DayFile, LocalFiles
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.day import Day, published_amounts
from polynya.core.ice.diagnostics.edge import EDGE, STORED, edge_field
from polynya.core.ice.diagnostics.trends import REFERENCE
from polynya.core.ice.masks import SeaMasks
from polynya.core.ice.regions import WHOLE, seas_of
from polynya.core.ice.simulated import SOME_DATE
from polynya.core.io.nsidc.products import POLE_HOLE
from polynya.core.io.sources.opening import open_source
from polynya.core.models.edge import usual
from polynya.core.models.edge.model import offshore
from polynya.core.models.observing import data_set

from .cases import SEED, each, shares
from .measure import markdown, timed

MONTHLY_EDGE = 0.17  # with this edge in the monthly means, the maps enclose the Sea Ice Index's usual extent
_FARTHEST_KM = 2000
# The check's statistics that the network does not read, and two more.
UNREAD = (
    *(
        "tails of the steps",
        "peaks against pits",
        "step down over across",
        "step one diagonal over the other",
    ),
    *("roughness by level", "roughness by row", "roughness by column", "roughness outwards"),
    *("roughness 3 cells apart", "level by row", "level by column", "level outwards"),
)
PIECES = {
    "pieces of ice": lambda values: ndimage.label(values >= 0.15)[1],
    "pieces of water": lambda values: ndimage.label(values < 0.15)[1],
}


def _depth(values: Array, at_sea: Array) -> Array:
    """In km: the distance to open water less that to ice. Coasts are no edge, and specks are ignored."""
    ice, water = (
        ndimage.binary_opening(own | ~at_sea, np.ones((3, 3))) & own & at_sea
        for own in (values >= MONTHLY_EDGE, values < MONTHLY_EDGE)
    )
    pieces, _ = ndimage.label(ice)
    ice &= np.bincount(pieces.ravel())[pieces] >= 12
    cells = ndimage.distance_transform_edt(~water) - ndimage.distance_transform_edt(~ice)
    return usual.CELL_KM * (cells - np.sign(cells) / 2)


def _monthly_maps(hemisphere: str) -> Array:
    source = open_source(Path(os.environ["POLYNYA_DATA"], "ice-checks", f"monthly-{hemisphere}.nc"))
    images = (image for block in source.blocks() for image in source.read(block))
    months, found, at_sea = [], [], SeaMasks(source.read(next(source.blocks()).at(0))[0]).offshore
    for image in images:
        if image["time"].dt.year.item() in REFERENCE and image.notnull().any():
            values = image.where(image["gap"] != POLE_HOLE, 1).to_numpy()
            months.append((image["time"].dt.month.item(), _depth(values, at_sea)[::2, ::2]))
    for month in range(1, 13):
        depths = np.array([depth for own, depth in months if own == month])
        deviation = ndimage.gaussian_filter(depths.std(axis=0), 1.5)
        found.append([depths.mean(axis=0).clip(-_FARTHEST_KM, _FARTHEST_KM), deviation.clip(usual.STORED_KM)])
    return np.rint(np.array(found) / usual.STORED_KM).astype(np.int16)


def maps() -> None:
    np.savez_compressed(usual.STORED, **{pole: _monthly_maps(pole) for pole in usual.POLES})  # type: ignore[arg-type]


def _files(hemisphere: str, product: str) -> list[DayFile]:
    local = LocalFiles.on_disk(hemisphere)
    return local.files(sorted(local.paths[product]), product)


def _fit(day: Day, region: str = WHOLE, hidden: Array | None = None) -> Fit:
    field = edge_field(day, cells := day.region(region), day.date)
    field = field if hidden is None else field.hide(hidden[bounds(cells)])
    return Fit.run(Fitter.choose(EDGE), field, day.seed(1))


def _rows(file: DayFile) -> list[dict[str, object]]:
    day, rows = file.read(), list[dict[str, object]]()
    for region in (WHOLE, *seas_of("north")):
        with suppress(InputError):
            ends = (fit := _fit(day, region)).intervals(seed=fit.seed, executor=1)
            row = {"date": file.date, "product": file.product, "region": region}
            row |= {"area": published_amounts(day, day.region(region))[0], **fit.estimate}
            row |= {f"{name}_{end}": ends[end][name] for name in fit.estimate for end in ("low", "high")}
            rows.append(row | {"warning_codes": ends.attrs["warning_codes"]})
    return rows


def fits() -> None:
    files = [file for file in _files("north", RECORD) if file.date in PAPER_DAYS]
    files += [file for file in _files("north", "nasa-team") if file.date.year == 2016]
    with warnings.catch_warnings(action="ignore", category=polynya.PolynyaWarning):
        rows = [row for _, own in sorted(run_tasks(_rows, files)) for row in own]
    pd.DataFrame(rows).to_csv(STORED, index=False, float_format="%.3g")


def _swath(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A strip 400 km wide, from near the middle of the grid outwards."""
    angle, (rows, columns) = rng.uniform(0, 2 * np.pi), np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    along, across = (rows * np.sin(angle + turn) + columns * np.cos(angle + turn) for turn in (0, np.pi / 2))
    return (np.abs(across) < 8) & (along > 15) & (along < 130)


def _on_simulations(n: int = 200) -> str:
    sea, (rows, columns) = true_sea("north"), np.indices(true_sea("north").shape)
    maps, hole = usual.usual_on_grid("north", SOME_DATE), np.hypot(rows - 233.5, columns - 153.5) < 12

    def one(number: int) -> tuple[Array, Array]:
        theta = EDGE._prior.sample(1, rng := stream(SEED, "edge", number))[0]
        field = data_set(EDGE, theta, offshore(sea), rng, maps).hide(hole | _swath(sea.shape, rng))
        try:
            ends = Fit.run(Fitter.choose(EDGE), replace(field, inside=sea), number).intervals(executor=1)
        except InputError:  # no ice is left
            return np.full((2, len(theta)), np.nan)  # type: ignore[return-value]
        return ends["estimate"] - theta, (ends["low"] <= theta) & (theta <= ends["high"])

    errors, held = (own[~np.isnan(own[:, 0].astype(float))] for own in each(one, n))
    spread = EDGE._prior.sample(5000, stream(SEED, "edge prior")).std(axis=0)
    table = [
        ["RMSE", *(f"{value:.3g}" for value in np.sqrt(np.mean(errors**2, axis=0)))],
        ["The prior's deviation", *(f"{value:.3g}" for value in spread)],
        ["95% intervals hold", *shares(held).split(", ")],
    ]
    return (
        f"{len(errors)} northern Septembers from the prior, under a lost swath and the pole hole:\n\n"
        + markdown(["", *EDGE._prior.names], table)
    )


def _looks(values: Array) -> list[float]:
    """Area, length of edge, cells of the marginal zone, and the mean step between neighbours of ice."""
    ice, pairs = values >= 0.15, ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]))
    edge = sum(((ice[a] != ice[b]) & ~np.isnan(values[a] + values[b])).sum() for a, b in pairs)
    steps = np.concatenate([np.abs(values[a] - values[b])[ice[a] & ice[b]] for a, b in pairs])
    return [np.nansum(values), edge, (ice & (values < 0.8)).sum(), steps.mean()]


def _on_a_day(file: DayFile) -> Array:
    fit, rng = _fit(day := file.read()), stream(SEED, "real edge", file.date.toordinal())
    table = fit.checked(PIECES, SEED, 1, silent)
    within = table["observed"].between(table["low"], table["high"]).reindex([*UNREAD, *PIECES]).dropna()
    part, posterior = fitted_field(EDGE, fit.field, None), fit.posterior(executor=1)
    draws = [_looks(one.values) for one in simulations_like(EDGE, fit.theta, part, 15, rng)]
    moved = abs(_fit(day, hidden=_swath(day.field.shape, rng)).theta[0] - fit.theta[0])
    potts = partial(Fit.run, Fitter.choose("sea-ice"), day.part(day.region(WHOLE)), 1)
    slower = timed(partial(_fit, day), time.thread_time)[0] / timed(potts, time.thread_time)[0]
    ratios = np.median(draws, axis=0) / _looks(part.values)
    return np.array([within.mean(), table.attrs["passed"], *ratios, moved / posterior["shift"].std(), slower])


def accuracy() -> str:
    cases = {
        "Septembers outside 1981–2010": [
            file for file in _files("north", RECORD) if file.date.year not in REFERENCE
        ],
        "2016, the 20th of each month": [
            file for file in _files("north", "nasa-team") if (file.date.year, file.date.day) == (2016, 20)
        ],
        "The south, November 2019": [
            file for file in _files("south", "nasa-team") if file.date.day in (12, 18, 24, 30)
        ],
    }
    rows = []
    for title, files in cases.items():
        found = np.array([row for _, row in run_tasks(_on_a_day, files)])
        medians = (f"{value:.2f}" for value in np.median(found[:, 2:], axis=0))
        rows.append([title, len(files), f"{found[:, 0].mean():.0%}", f"{found[:, 1].sum():.0f}", *medians])
    header = ["Real days", "Count", "Unread statistics in range", "Pass the check", "Area", "Length of edge"]
    header += ["Marginal zone", "Steps", "A swath moves `shift` by", "Time ÷ the Potts fit's"]
    return f"{_on_simulations()}\n\n{markdown(header, rows)}"


if __name__ == "__main__":
    {"maps": maps, "fits": fits}[sys.argv[1]]()
