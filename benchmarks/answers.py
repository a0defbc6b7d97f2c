"""`polynya.series`, `trend` and `fit_locally`: how often their intervals hold, and what they cost."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal, stats

import polynya
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array

from .filling import clouds, data_file
from .measure import markdown, peak_gigabytes, seconds, timed

SEED = 20261225
CLOUD = 0.6
# Each file's variable, the frames that are used, and the periods that are scored beside single frames.
STACKS: dict[str, tuple[str, int, tuple[str, ...]]] = {
    "air-uk": ("truth", 24, ("D",)),
    "sst-atlantic": ("truth", 10, ()),
    "land-madrid": ("truth", 14, ()),
    "ndvi": ("truth", 16, ()),
    "eddies-mediterranean": ("adt", 91, ("MS",)),
    "ndvi-netherlands": ("ndvi", 113, ("YS",)),
    "sst-pacific-29-years": ("sst", 144, ("YS",)),
}
PERIODS = {None: "Each frame", "D": "Days", "MS": "Months", "YS": "Years"}
RECORDS = 12


def _stack(name: str) -> xr.DataArray:
    return polynya.read(data_file(f"{name}.nc"), STACKS[name][0], mask="mask")[: STACKS[name][1]]


def _regions(truth: xr.DataArray) -> dict[str, Array]:
    """The cells whose truth is always known: all together, and in eight parts."""
    known = truth.notnull().all("time").to_numpy()
    parts = np.zeros(known.shape, int)
    for number, cells in enumerate(np.array_split(np.argwhere(known.T), 4)):
        for half, own in enumerate(np.array_split(cells[np.argsort(cells[:, 1], kind="stable")], 2)):
            parts[own[:, 1], own[:, 0]] = 1 + 2 * number + half
    return {"all": known, "part": parts}


def _errors(truth: xr.DataArray, hidden: Array, every: str | None) -> pd.DataFrame:
    """Of the means that have gaps."""
    regions, known = _regions(truth), truth.notnull().all("time")
    exact = polynya.series(truth.where(known).assign_coords(inside=known), regions, every, executor=1)
    found = polynya.series(truth.where(~hidden), regions, every, executor=1).set_index(["time", "region"])
    errors = found.sub(exact["mean"].to_numpy(), axis=0)
    return errors[found["high"] - found["low"] > 1e-9 * found["mean"].abs()]


def _rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def means() -> str:
    rows, pooled = [], dict[bool, list[pd.Series]]()
    for name, (_, _, periods) in STACKS.items():
        truth, rng = _stack(name), stream(SEED, name)
        hidden = np.array([clouds(image.shape, rng, CLOUD) for image in truth.to_numpy()])
        for every in (None, *periods):
            errors = _errors(truth, hidden, every)
            held, error = (errors["low"] <= 0) & (errors["high"] >= 0), _rms(errors["mean"])
            pooled.setdefault(every is None, []).append(held)
            width, naive = (errors["high"] - errors["low"]).mean() / error, error / _rms(errors["observed"])
            rows.append(
                [name, PERIODS[every], len(held), f"{held.mean():.0%}", f"{width:.1f}", f"{naive:.2f}"]
            )
    for single, parts in pooled.items():
        held = pd.concat(parts, ignore_index=True)
        rows.append(["All", "Each frame" if single else "Periods", len(held), f"{held.mean():.0%}", "", ""])
    header = [
        "Stack",
        "Means of",
        "Cases",
        "Intervals held",
        "Width over RMS error",
        "Error over the naive mean's",
    ]
    return markdown(header, rows)


def _texture(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> Array:
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap", axes=(-2, -1))
    return noise / noise.std()


def _record(width: float, index: int) -> tuple[Array, xr.DataArray, Array, Array]:
    """Slopes that vary over `width` cells, 120 months, growing clouds, and the months' expectation."""
    rng, times, shape = (
        stream(SEED, f"trend {width}", index),
        pd.date_range("2000", periods=120, freq="MS"),
        (24, 24),
    )
    years = ((times - times[0]).days.to_numpy() / 365.2425)[:, None, None]
    slopes, season = 0.1 + 0.1 * _texture(shape, width, rng), 3 + 0.5 * _texture(shape, 4, rng)
    weather = signal.lfilter([0.8], [1, -0.6], _texture((140, *shape), 2, rng), axis=0)[20:]
    expected = 15 + slopes * years + season * np.cos(2 * np.pi * years)
    values = expected + weather + 0.2 * rng.standard_normal(weather.shape)
    hidden = np.array([clouds(shape, rng, share) for share in np.linspace(0.1, 0.7, len(times))])
    return slopes, xr.DataArray(values, {"time": times}, ("time", "y", "x")), hidden, expected


def trends() -> str:
    rows = []
    for pattern, width in (("Vary smoothly", 5), ("Differ from cell to cell", 0)):
        found = []
        for slopes, truth, hidden, _ in map(partial(_record, width), range(RECORDS)):
            maps, whole = polynya.trend(truth.where(~hidden), executor=1), polynya.trend(truth, executor=1)
            shift, held = maps["slope"] - whole["slope"], (maps["low"] <= slopes) & (slopes <= maps["high"])
            # The complete record's slopes have no bias, so the shift from them shows it without the weather.
            line = stats.linregress(slopes.ravel(), shift.to_numpy().ravel())
            bias = _rms(line.intercept + line.slope * slopes) / (maps["high"] - maps["low"]).mean()
            found.append(
                [
                    bias,
                    -line.slope,
                    held.mean(),
                    ((whole["low"] <= slopes) & (slopes <= whole["high"])).mean(),
                ]
            )
        bias, *shares = np.mean(found, axis=0)
        rows.append([pattern, f"{bias:.3f}", *(f"{share:.1%}" for share in shares)])
    return markdown(
        ["Slopes that", "Bias over width", "Contrast lost", "Intervals held", "The same without gaps"], rows
    )


def accuracy() -> str:
    return f"""
**Means** of the whole domain and of eight parts of it, under made-up clouds over {CLOUD:.0%} of each frame.
The naive mean is that of the observed cells. The clouds are fresh, but `fill` was tuned on these stacks.

{means()}

**Trends** planted in {RECORDS} simulated records of each kind: 120 months of 24 × 24 cells, with a season,
weather that keeps 0.6 of itself from month to month, and clouds that grow from 10% to 70%.

{trends()}
"""


def _quantity_means(name: str, frames: slice, variables: list[str], of: Callable[[Any], Any]) -> list[Any]:
    """Each of three sets of clouds hides all the variables, and more of each one alone."""
    truth = xr.load_dataset(data_file(f"{name}.nc"))[variables].isel(time=frames).astype(float)
    known = truth.to_dataarray().notnull().all(["variable", "time"])
    truth, regions = (
        truth.where(known).assign(mask=known.astype("i1")),
        _regions(truth[variables[0]].where(known)),
    )
    options: dict[str, Any] = {"variable": variables, "of": of, "mask": "mask", "executor": 1}
    exact, found = polynya.series(truth, regions, **options)["mean"], []
    for repeat in range(3):
        rng = stream(SEED, f"quantity {name}", repeat)
        common, *own = (
            np.array([clouds((len(known), known.shape[1]), rng, share) for _ in truth["time"]])
            for share in (0.5, *[0.2] * len(variables))
        )
        cloudy = {
            variable: truth[variable].where(~common & ~more)
            for variable, more in zip(variables, own, strict=True)
        }
        table = polynya.series(truth.assign(cloudy), regions, **options)
        found.append(table[["mean", "low", "high", "observed"]].sub(exact, axis=0))
    errors = pd.concat(found)
    # A share that is surely 0 or 1, and is right, would flatter the score.
    errors = errors[errors[["low", "high"]].abs().max(axis=1) > 1e-9]
    held, error = (errors["low"] <= 1e-9) & (errors["high"] >= -1e-9), _rms(errors["mean"])
    return [len(held), f"{held.mean():.0%}", f"{error / _rms(errors['observed']):.2f}"]


def _quantity_trends(index: int) -> list[float]:
    """The slope to be found is that of the quantity's expectation, which is known in these records."""
    (slopes, first, hidden, usual), (more, second, *_) = (
        _record(5, RECORDS + index),
        _record(5, 2 * RECORDS + index),
    )
    both = xr.Dataset({"u": first, "v": 0.6 * first + 0.8 * second}).where(~hidden)
    difference = polynya.trend(both, variable=["u", "v"], of=lambda d: d["u"] - d["v"], executor=1)
    chance = polynya.trend(both["u"], of=lambda u: u > 15, executor=1)
    expected = first.copy(data=stats.norm.sf(15, usual, np.hypot(1, 0.2)))
    exact = 0.4 * slopes - 0.8 * more, polynya.trend(expected)["slope"]
    return [
        ((maps["low"] <= own) & (own <= maps["high"])).mean().item()
        for maps, own in zip((difference, chance), exact, strict=True)
    ]


def quantities() -> str:
    wind, sea = ("blizzard-1996", slice(38, None)), ("sst-pacific-29-years", slice(300, None))
    cases: dict[str, Any] = {
        "Wind speed": (*wind, ["u", "v"], lambda d: np.hypot(d["u"], d["v"])),
        "u − v": (*wind, ["u", "v"], lambda d: d["u"] - d["v"]),
        "Share under 0 °C": (*wind, ["t"], lambda d: d["t"] < 273.15),
        "Share under 27 °C": (*sea, ["sst"], lambda d: d["sst"] < 27),
    }
    rows = [[title, case[0], *_quantity_means(*case)] for title, case in cases.items()]
    difference, chance = np.mean([_quantity_trends(index) for index in range(RECORDS)], axis=0)
    return f"""
**Means of quantities** in the same nine regions, under three sets of clouds over 60% of each frame. These are
the last 26 and 48 frames of the two stacks. Shares that were known exactly are left out.

{markdown(["Quantity", "Stack", "Cases", "Intervals held", "Error over the naive mean's"], rows)}

In {RECORDS} more simulated records, the trend's intervals held in {difference:.1%} of the cells for the
difference of two variables, and in {chance:.1%} for the probability of a value above the mean.
"""


def _cost(call: str, frames: int, simulations: int) -> tuple[float, float]:
    """CPU seconds and peak memory, in a process of its own."""
    rng, values = stream(SEED, "frames"), np.empty((frames, 300, 300))
    weather = _texture((300, 300), 6, rng)
    for image in values:
        weather = 0.8 * weather + 0.6 * _texture(image.shape, 6, rng)
        image[:] = np.where(
            clouds(image.shape, rng), np.nan, weather + 0.05 * rng.standard_normal(image.shape)
        )
    data = xr.DataArray(values, {"time": pd.date_range("2020", periods=frames)}, ("time", "y", "x"))
    work = partial(getattr(polynya, call), simulations=simulations, executor=1)
    work(data[:5, :40, :40])
    return timed(partial(work, data), time.process_time)[0], peak_gigabytes()


def series_cost(frames: int = 46) -> str:
    rows = []
    for case in (
        ("fill", frames, 100),
        ("series", frames, 100),
        ("series", 2 * frames, 100),
        ("series", frames, 200),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            spent, peak = pool.submit(_cost, *case).result()
        rows.append([f"`{case[0]}`", *case[1:], seconds(spent), f"{peak:.2f} GB"])
    return markdown(["Call", "Frames", "Simulations", "CPU time", "Peak memory"], rows)


def local_cost(side: int = 1000) -> str:
    """The likelihood is slow, so it fits only a corner. Both errors are of that corner's windows."""
    rows, corner = [], 272
    for model, truth in (
        ("gp", {"tau": 0.4, "rho": 0.1}),
        *(("matern", {"mean": 0, "sigma": 1, "rho": rho, "nu": 1, "tau": 0.3}) for rho in (5, 12)),
    ):
        values = polynya.simulate(model, truth, SEED, shape=(side, side))
        values[stream(SEED, "local gaps").random(values.shape) < 0.3] = np.nan
        found = {}
        for method, part in (("em", values), ("map", values[4 : 4 + corner, 4 : 4 + corner])):
            work = partial(polynya.fit_locally, model=model, method=method, executor=1)
            work(values[:32, :32])
            spent, maps = timed(partial(work, part), time.process_time)
            found[method] = spent / maps["flag"].size, maps
        (quick, whole), (slow, theirs) = found.values()
        ours = whole.isel(y=slice(theirs.sizes["y"]), x=slice(theirs.sizes["x"]))
        both = (ours["flag"].to_numpy() <= 1) & (theirs["flag"].to_numpy() <= 1)
        errors = []
        for name, value in truth.items():
            own, other = (_rms(maps[name].to_numpy()[both] - value) for maps in (ours, theirs))
            errors.append(f"{name} {own / other:.2f}")
        held = [
            ((whole[f"{name}_low"] <= value) & (value <= whole[f"{name}_high"])).sum() / whole[name].count()
            for name, value in truth.items()
        ]
        rows.append(
            [
                f"`{model}`, ρ = {truth['rho']}",
                seconds(quick),
                seconds(slow),
                f"{slow / quick:.0f}",
                f"{', '.join(errors)} ({both.sum()} windows)",
                f"{min(held):.0%} to {max(held):.0%}",
            ]
        )
    return markdown(
        [
            "Model",
            "EM, a window",
            "Likelihood",
            "Times faster",
            "RMSE over the likelihood's",
            "EM's intervals held",
        ],
        rows,
    )


def speed() -> str:
    return f"""
**Series** of simulated frames of 300 × 300 cells with 30% cloud, on one core. Memory includes the input.

{series_cost()}

**Local fits** of a simulated field of 1000 × 1000 cells with 30% missing at random, in 3721 windows of 32
cells, on one core. The likelihood fitted a corner of 256 of them, each from its usual start. Both times
include the intervals.

{local_cost()}
"""
