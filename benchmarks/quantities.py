"""`polynya.fill` with `of`: do the intervals of a quantity hold, and do its probabilities come true?"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import polynya
from polynya.core.base.seeds import stream
from polynya.core.filling.scores import coverage
from polynya.core.filling.validation.trials import hide

from .filling import IMAGES, STACKS, clouded, clouds, data_file
from .measure import markdown

SEED = 20270102
REPEATS, FRAMES = 2, 10
SHARES = {"The same": (0.4, 0.0), "Partly their own": (0.25, 0.2)}  # that are common, and of each variable
LEVELS = 0.1, 0.5, 0.9  # the quantiles of a field that serve as thresholds


def _held(file: str, part: dict[str, slice], names: list[str], of: Callable[[Any], Any]) -> list[str]:
    data, found = xr.load_dataset(data_file(f"{file}.nc"))[[*names, "mask"]].isel(part), []
    truth = of(data.astype(float)).where(data["mask"] == 1).to_numpy()
    for title, (common, own) in SHARES.items():
        cells = []
        for repeat in range(REPEATS):
            rng, frames = stream(SEED, f"{file} {title}", repeat), truth.reshape(-1, *truth.shape[-2:])
            shared, *more = (
                np.reshape([clouds(frame.shape, rng, share) for frame in frames], truth.shape)
                for share in (common, *[own] * len(names))
            )
            gappy = {name: data[name].where(~shared & ~gaps) for name, gaps in zip(names, more, strict=True)}
            result = polynya.fill(data.assign(gappy), variable=names, of=of, mask="mask", keep=0, executor=1)
            hidden = (result["flag"] == 1).to_numpy() & ~np.isnan(truth)
            cells.append([result["lower"].data[hidden], result["upper"].data[hidden], truth[hidden]])
        found.append(f"{coverage(*np.hstack(cells)):.1%}")
    return found


def _intervals() -> str:
    storm, winds = ("blizzard-1996", {"time": slice(38, None)}, ["u", "v"]), ["u_satellite", "v_satellite"]
    landsat = "landsat-olinda", {"y": slice(200), "x": slice(200)}
    cases: list[tuple[Any, ...]] = [
        ("Wind speed", *storm, lambda d: np.hypot(d["u"], d["v"])),
        ("u − v", *storm, lambda d: d["u"] - d["v"]),
        ("Wind speed", "wind-quikscat", {}, winds, lambda d: np.hypot(d[winds[0]], d[winds[1]])),
        ("u − v", "wind-quikscat", {}, winds, lambda d: d[winds[0]] - d[winds[1]]),
        ("NDVI", *landsat, ["nir", "red"], lambda d: (d["nir"] - d["red"]) / (d["nir"] + d["red"])),
        ("Green over red", *landsat, ["green", "red"], lambda d: d["green"] / d["red"]),
    ]
    rows = [[title, f"`{case[0]}`", *_held(*case)] for title, *case in cases]
    return markdown(["Quantity", "File", *(f"Clouds: {title.lower()}" for title in SHARES)], rows)


def _chances(name: str) -> pd.DataFrame:
    """The draws are those that `of=lambda value: value > threshold` would count."""
    data, hidden = clouded(name, SEED)
    if data.ndim == 3:
        data, hidden = data[:FRAMES], hidden[:FRAMES]
    draws = polynya.fill(hide(data, hidden), keep=100, executor=1)["simulations"].to_numpy()[:, hidden]
    above = partial(np.less, np.nanquantile(data, LEVELS)[:, None, None])
    chances, happened = above(draws).mean(axis=1).ravel(), above(data.to_numpy()[hidden]).ravel()
    return pd.DataFrame({"chance": chances, "happened": happened, "weight": 1 / hidden.sum()})


def _reliability() -> str:
    cells = pd.concat(map(_chances, [*IMAGES, *STACKS]))
    tenths = np.minimum(cells["chance"] * 10 + 1e-9, 9).astype(int).to_numpy()
    sums = cells[["chance", "happened"]].mul(cells["weight"], axis=0).groupby(tenths).sum()
    means = sums.div(cells["weight"].groupby(tenths).sum(), axis=0)
    rows = [["How often it was exceeded", *(f"{share:.2f}" for share in means["happened"])]]
    return markdown(["Mean probability", *(f"{chance:.2f}" for chance in means["chance"])], rows)


def quantities() -> str:
    return f"""
How often a cell's 95% interval holds the quantity, under {REPEATS} sets of clouds over 40% of each variable.

{_intervals()}

The probability of exceeding a field's first decile, its median and its last decile, by tenths. The cells are
the hidden ones of the images and stacks above, and each file counts alike.

{_reliability()}
"""
