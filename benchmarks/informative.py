"""`polynya.fill` under clouds that prefer the cold, and under those that only seem to."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.filling.adaptive.informative import CODE
from polynya.core.filling.request import Request
from polynya.core.filling.scores import interval
from polynya.core.filling.sinks import Filled, fill_frames
from polynya.core.filling.validation.trials import hide
from polynya.core.grid.field import Array
from polynya.core.io.read import read_field

from .filling import IMAGES, STACKS, data_file
from .measure import markdown

SEED = 20270103
CLOUD, COLD, COOLING = 0.5, 1 / 3, 0.5
IMAGE_CLOUDS, STACK_CLOUDS = 4, 1


def cold_clouds(truth: Array, rng: np.random.Generator, share: float, cold: float = COLD) -> Array:
    """Over each frame of `truth`. Their height owes the part `cold` of its variance to low values."""
    hidden = np.zeros(truth.shape, bool)
    for image, own in zip(truth, hidden, strict=True):
        noise = ndimage.gaussian_filter(rng.standard_normal(image.shape), image.size**0.5 / 24, mode="wrap")
        if (known := ~np.isnan(image)).sum() > 1:
            low = np.nan_to_num((np.nanmean(image) - image) / np.nanstd(image))
            height = np.sqrt(1 - cold) * noise / noise.std() + np.sqrt(cold) * low
            own[:] = height > np.quantile(height[known], 1 - share)
    return hidden


def _case(name: str, index: int, kind: str) -> tuple[xr.DataArray, Array, Array]:
    """The gappy data; and for each frame, the truth and its hidden cells."""
    data = read_field(data_file(f"{name}.nc"), variable="truth", mask="mask")
    truth = data.to_numpy().reshape(-1, *data.shape[-2:])
    cover = cold_clouds(truth, stream(SEED, name, index), CLOUD, COLD * (kind == "cold"))
    if kind == "rim":
        rim = ndimage.binary_dilation(cover, np.ones((1, 3, 3)), 2)
        cooled = truth - COOLING * rim * np.ma.masked_invalid(truth).std(axis=(1, 2), keepdims=True).filled(0)
        data = data.copy(data=np.maximum(cooled, np.nanmin(truth)).reshape(data.shape))
    return hide(data, cover.reshape(data.shape)), truth, cover & ~np.isnan(truth)


def _scores(filled: Filled, truth: Array, hidden: Array) -> dict[str, float]:
    """Errors are in the deviations of a frame."""
    spread = np.ma.masked_invalid(truth).std(axis=(1, 2)).mean()
    errors, frames = (filled.mean - truth)[hidden] / spread, np.flatnonzero(hidden.any(axis=(1, 2)))
    found = {"bias": errors.mean(), "squares": np.square(errors).mean()}
    found["cells"] = ((filled.lower <= truth) & (truth <= filled.upper))[hidden].mean()
    if len(filled.simulations):
        ends = [interval((filled.simulations[:, k] - truth[k])[:, hidden[k]].mean(axis=1)) for k in frames]
        found |= {"means": np.mean([low <= 0 <= high for low, high in ends])}
    return found


def _score(task: tuple[str, int, str]) -> dict[str, Any]:
    """Beside a filling that takes the gaps to be indifferent. Without an alarm, the two are one."""
    gappy, truth, hidden = _case(*task)
    fill = partial(fill_frames, gappy, executor=1)
    draws: dict[str, Any] = (
        {"simulations": 100, "keep": 100} if task[2] == "cold" else {"simulations": 20, "keep": 0}
    )
    filled = fill(Request(**draws))
    alarm = CODE in filled.attrs["warning_codes"]
    own = _scores(filled, truth, hidden)
    plain = _scores(fill(Request(**draws, real_gaps=False)), truth, hidden) if alarm else own
    return {"file": task[0], "alarm": alarm} | own | {f"plain {name}": value for name, value in plain.items()}


def scores(kind: str) -> pd.DataFrame:
    """By file, over its sets of clouds."""
    counts = dict.fromkeys(IMAGES, IMAGE_CLOUDS) | dict.fromkeys(STACKS, STACK_CLOUDS)
    tasks = [(name, index, kind) for name, count in counts.items() for index in range(count)]
    found = pd.DataFrame([row for _, row in sorted(run_tasks(_score, tasks))]).groupby("file", sort=False)
    table = found.mean().assign(alarms=found["alarm"].sum(), sets=found.size())
    return table.assign(rmse=np.sqrt(table["squares"] / table["plain squares"]))


def informative() -> str:
    cold, rows = scores("cold"), []
    pooled = cold.abs().mean().to_dict() | cold[["alarms", "sets"]].sum().to_dict()
    for title, row in [*((f"`{name}`", row) for name, row in cold.iterrows()), ("**Mean**", pooled)]:
        held = (f"{row[f'plain {own}']:.0%} → {row[own]:.0%}" for own in ("cells", "means"))
        bias = f"{row['plain bias']:z.3f} → {row['bias']:z.3f}"
        rows.append([title, f"{row['alarms']:.0f} of {row['sets']:.0f}", bias, f"{row['rmse']:.2f}", *held])
    head = ["File", "Dependence found", "Bias", "RMSE, as a ratio", "Cells' intervals hold"]
    controls = [
        [title, f"{own['alarms'].sum()} of {own['sets'].sum()}", *(f"{r:.3f}" for r in ratios)]
        for title, kind in (("Indifferent", "indifferent"), ("The same, with a cooled rim", "rim"))
        for own in [scores(kind)]
        for ratios in [(own["rmse"].mean(), own["rmse"].max())]
    ]
    return f"""
Made-up clouds hide {CLOUD:.0%} of each frame, and owe a third of their variance to low values. Each arrow
leads from a filling that takes the gaps to be indifferent to the default. Bias is in the frame's deviations.
The means are those of each frame's hidden cells.

{markdown([*head, "Means' intervals hold"], rows)}

The same files under clouds that do not depend on the values. A rim is two cells wide, and is lowered by
{COOLING} deviations, as thin cloud would.

{markdown(["Clouds", "False alarms", "RMSE, as a ratio: mean", "Worst file"], controls)}
"""
