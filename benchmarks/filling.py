"""`polynya.fill` on real images and stacks under fresh clouds, and its speed.

The files are `fields/*.nc` under POLYNYA_DATA. `fill` was tuned on them, under other clouds.
"""

import contextlib
import io
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.errors import InputError
from polynya.core.base.seeds import stream
from polynya.core.filling.scores import coverage, crps, interval
from polynya.core.filling.validation.baselines import harmonic_fill
from polynya.core.filling.validation.trials import hide, simple_fills
from polynya.core.filling.validation.verdict import FILLERS
from polynya.core.grid.field import Array, Field, Shape
from polynya.core.io.cf.times import elapsed
from polynya.core.io.read import read_field

from .measure import markdown, peak_gigabytes, timed

SEED = 20261223
IMAGE_CLOUDS, STACK_CLOUDS, MATERN_FIELDS = 6, 2, 30
IMAGES = [
    *("terrain-colorado", "relief-andes", "sst-gulf-stream", "chlorophyll-peru"),
    *("rain-radar", "wind-global", "wind-us"),
]
# With the share that their made-up clouds hide. Most have real clouds too.
STACKS = {
    **dict.fromkeys(("sst-alboran", "land-madrid", "land-st-petersburg", "ndvi", "sst-pacific"), 0.3),
    **dict.fromkeys(("sst-atlantic", "air-uk"), 0.5),
}
ALPHAS = (0, 0.01, 0.1, 0.3)  # strengths of DINEOF's filter in time
MATERN = {"mean": 0, "sigma": 1, "rho": 20, "nu": 1, "tau": 0.1}


def clouds(shape: Shape, rng: np.random.Generator, share: float = 0.3) -> Array:
    """Ragged, and about an eighth of the image across."""
    width, height = np.sqrt(shape[0] * shape[1]) / 16, np.zeros(shape)
    for scale, weight in ((1, 1), (3, 0.5), (9, 0.25)):
        noise = np.fft.rfft2(rng.standard_normal(shape))
        smooth = np.fft.irfft2(ndimage.fourier_gaussian(noise, width / scale, shape[1]), shape)
        height += weight * smooth / smooth.std()
    return height > np.quantile(height, 1 - share)


def data_file(name: str) -> Path:
    path = next(Path(os.environ.get("POLYNYA_DATA", ".")).expanduser().rglob(name), None)
    if path is None:
        raise InputError(f"There is no {name} under POLYNYA_DATA. Set it to the folder that has it.")
    return path


def clouded(name: str, index: int) -> tuple[xr.DataArray, Array]:
    data, rng = (
        read_field(data_file(f"{name}.nc"), variable="truth", mask="mask"),
        stream(SEED, name, index),
    )
    cover = [
        clouds((data.sizes["y"], data.sizes["x"]), rng, STACKS.get(name, 0.3))
        for _ in range(data.sizes.get("time", 1))
    ]
    return data, np.reshape(cover, data.shape) & data.notnull().to_numpy()


def _score(task: tuple[str, int]) -> dict[str, Array]:
    """For each hidden cell, but `frames` and `seconds`."""
    data, hidden = clouded(*task)
    gappy, truth, cube = hide(data, hidden), data.to_numpy()[hidden], hidden.reshape(-1, *data.shape[-2:])
    began = time.thread_time()
    result = polynya.fill(gappy, keep=100, executor=1)
    seconds, draws = time.thread_time() - began, result["simulations"].to_numpy()[:, hidden]
    found = {name: result[name].to_numpy()[hidden] for name in ("filled", "lower", "upper")}
    stack = Field(gappy.to_numpy().reshape(cube.shape), data["inside"].to_numpy())
    slopes = np.nan_to_num(np.hypot(*np.gradient(data.to_numpy().reshape(cube.shape), axis=(1, 2))))
    frames = np.nonzero(cube)[0]
    means = [
        (*interval(draws[:, frames == k].mean(axis=1)), truth[frames == k].mean()) for k in np.unique(frames)
    ]
    return {
        **found,
        **simple_fills(stack, elapsed(data), cube, truth),
        "truth": truth,
        "crps": crps(draws, truth),
        "roughness": ndimage.uniform_filter(slopes**2, (1, 7, 7))[cube],
        "frames": np.array(means),
        "seconds": np.array([seconds]),
    }


def _pooled(names: list[str], count: int) -> dict[str, dict[str, Array]]:
    tasks = [(name, index) for name in names for index in range(count)]
    results = dict(run_tasks(_score, tasks))
    cases = {name: [results[k * count + index] for index in range(count)] for k, name in enumerate(names)}
    return {
        name: {key: np.concatenate([case[key] for case in own]) for key in own[0]}
        for name, own in cases.items()
    }


def _rmse(cells: dict[str, Array], filler: str) -> float:
    return float(np.sqrt(np.mean((cells[filler] - cells["truth"]) ** 2)))


def _intervals(cells: dict[str, Array]) -> list[str]:
    ends = cells["lower"], cells["upper"], cells["truth"]
    rough = cells["roughness"] > np.quantile(cells["roughness"], 2 / 3)
    width = np.mean(ends[1] - ends[0]) / _rmse(cells, "filled")
    return [f"{coverage(*ends):.1%}", f"{coverage(*(end[rough] for end in ends)):.1%}", f"{width:.1f}"]


_INTERVALS = ["95% intervals hold", "In the roughest third", "Width ÷ RMSE"]


def _mean_row(ratios: list[list[float]], before: int, after: int) -> list[str]:
    means = [f"**{value:.2f}**" for value in np.exp(np.log(ratios).mean(axis=0))]
    return ["Geometric mean", *[""] * before, *means, *[""] * after]


def _matern_errors(index: int) -> Array:
    rng = stream(SEED, "matern fields", index)
    theta = MATERN | {
        "rho": np.exp(rng.uniform(1, 3.4)),
        "nu": rng.uniform(0.5, 2),
        "tau": rng.choice([0.02, 0.1, 0.3]),
    }
    truth, hidden = polynya.simulate("matern", theta, SEED + index, shape=(96, 96)), clouds((96, 96), rng)
    fills = [
        polynya.fill(np.where(hidden, np.nan, truth), model)["filled"].to_numpy()
        for model in (None, "matern")
    ]
    return np.array([np.sqrt(np.mean((fill - truth)[hidden] ** 2)) for fill in fills])


def images() -> str:
    rows, ratios = [], []
    for name, cells in _pooled(IMAGES, IMAGE_CLOUDS).items():
        base = _rmse(cells, "harmonic")
        ratios.append([_rmse(cells, filler) / base for filler in ("fillnodata", "biharmonic", "filled")])
        skill = cells["crps"].mean() / np.abs(cells["harmonic"] - cells["truth"]).mean()
        rows.append(
            [
                f"`{name}`",
                f"{base:.3g}",
                *(f"{r:.2f}" for r in ratios[-1]),
                f"{skill:.2f}",
                *_intervals(cells),
            ]
        )
    head = [
        "Image",
        "Harmonic's RMSE",
        "GDAL ÷ harmonic",
        "Biharmonic ÷ harmonic",
        "Polynya ÷ harmonic",
        "CRPS ÷ harmonic's absolute error",
    ]
    errors = np.array([pair for _, pair in sorted(run_tasks(_matern_errors, range(MATERN_FIELDS)))])
    logs = np.log(errors[:, 0] / errors[:, 1])
    return (
        f"Each image under {IMAGE_CLOUDS} sets of made-up clouds that hide 30%, scored in its own units.\n\n"
        f"{markdown(head + _INTERVALS, [*rows, _mean_row(ratios, 1, 4)])}\n\n"
        f"On {MATERN_FIELDS} fields simulated from `matern`, the default's RMSE is "
        f"{np.exp(logs.mean()):.3f} ± "
        f'{logs.std(ddof=1) / np.sqrt(len(logs)):.3f} times that of `model="matern"`.'
    )


def _modes(frames: int) -> int:
    """The most that DINEOF may choose. Its eigensolver needs seven frames more."""
    return min(10, frames - 7)


def _dineof(task: tuple[str, int]) -> tuple[Array, float]:
    """Squared errors under its best filter in time, and its time with three modes."""
    from pydineof import run_2D

    data, hidden = clouded(*task)
    # It casts times to 16 bits, so with dates its filter would do nothing.
    gappy = hide(data, hidden).reset_coords(drop=True).assign_coords(time=np.arange(len(data)))
    centre, spread = float(gappy.mean()), 10 * float(gappy.std())
    # It always takes logarithms. Its cells without any observation get the mean.
    positive, mask = np.exp((gappy - centre) / spread), gappy.notnull().any("time")

    def errors(modes: int, alpha: float) -> Array:
        with contextlib.redirect_stdout(io.StringIO()):
            filled = run_2D(positive, mask, nev=modes, ncv=modes + 6, alpha=alpha, seed=1)
        logs = np.log(filled.sel(y=data["y"], x=data["x"]).transpose(*data.dims).to_numpy())
        return (centre + spread * np.nan_to_num(logs) - data.to_numpy())[hidden] ** 2

    began = time.thread_time()
    if task[1] == 0:
        errors(3, 0.01)
    seconds = time.thread_time() - began
    tried = [errors(_modes(len(data)), alpha) for alpha in ALPHAS]
    assert not np.allclose(tried[0], tried[-1]), "DINEOF's filter in time did nothing."
    return min(tried, key=np.mean), seconds


def stacks() -> str:
    polynya.fill(hide(*clouded("air-uk", 0))[:6], simulations=2)  # loads the kernels
    pooled, rows, ratios = _pooled(list(STACKS), STACK_CLOUDS), [], []
    others = [dict(run_tasks(_dineof, [(name, k) for k in range(STACK_CLOUDS)], 1)) for name in STACKS]
    for (name, cells), other in zip(pooled.items(), others, strict=True):
        best = min(FILLERS.keys() & cells.keys(), key=partial(_rmse, cells))
        base, dineof = _rmse(cells, best), np.sqrt(np.concatenate([e for e, _ in other.values()]).mean())
        ratios.append([dineof / base, _rmse(cells, "filled") / base])
        known = f"`{name}`", _modes(len(clouded(name, 0)[0])), FILLERS[best], f"{base:.3g}"
        rows.append([*known, *(f"{r:.2f}" for r in ratios[-1]), *_intervals(cells)])
    head = ["Stack", "DINEOF's most modes", "Best simple filler", "Its RMSE"]
    head += ["DINEOF ÷ that", "Polynya ÷ that", *_INTERVALS]
    means = np.concatenate([cells["frames"] for cells in pooled.values()])
    own, theirs = sum(cells["seconds"][0] for cells in pooled.values()), sum(other[0][1] for other in others)
    return (
        f"Each stack under {STACK_CLOUDS} sets of made-up clouds that hide 30% or 50%, beside its real ones. "
        "DINEOF is `pydineof`, which chooses its modes by its own cross-validation. It gets frame numbers "
        f"for times, and the `alpha` among {', '.join(map(str, ALPHAS))} that scores best.\n\n"
        f"{markdown(head, [*rows, _mean_row(ratios, 3, 3)])}\n\n"
        f"The 95% interval of a frame's mean over its hidden cells held in {coverage(*means.T):.0%} of "
        f"{len(means)} frames. All seven took {own:.0f} s on one core, with 100 simulations: "
        f"{own / theirs:.1f} "
        f"times the {theirs:.0f} s of DINEOF with three modes, which gives no intervals."
    )


def _cost(shape: Shape) -> tuple[float, float, float]:
    """Seconds, the process's peak GB, and harmonic filling's seconds. Smooth noise is cheap to make."""
    rng = stream(SEED, "cost")
    values = np.zeros(shape)
    for width in (1, 4, 16):
        values += width**1.6 * ndimage.gaussian_filter(rng.standard_normal(shape), width)
    values[clouds(shape, rng)] = np.nan
    polynya.fill(np.where(rng.random((40, 40)) < 0.2, np.nan, rng.random((40, 40)).cumsum(0) - 9))
    spent, peak = timed(partial(polynya.fill, values), time.process_time)[0], peak_gigabytes()
    return (
        spent,
        peak,
        timed(partial(harmonic_fill, Field(values, np.ones(shape, bool))), time.process_time)[0],
    )


def speed() -> str:
    rows = []
    for shape in ((300, 500), (1000, 1500), (2000, 2000)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            spent, peak, harmonic = pool.submit(_cost, shape).result()
        rows.append(
            [f"{shape[0]} × {shape[1]}", f"{spent:.1f} s", f"{spent / harmonic:.1f}", f"{peak:.2f} GB"]
        )
    head = ["Image, 30% cloud", "Fit and 100 simulations, one core", "÷ harmonic filling's", "Peak memory"]
    return markdown(head, rows)
