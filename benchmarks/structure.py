"""The shipped models with lost cells and with layers."""

import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import polynya
from polynya.core.base.files import ROOT
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Field
from polynya.core.grid.masks import gap_mask
from polynya.core.models.observing import data_set
from polynya.core.models.registry import MODELS
from polynya.core.plots.studies import case_name
from polynya.core.plots.style import NAMES
from polynya.core.studies import stored

from .cases import SEED, each, shares
from .measure import markdown, ratio_of_roots


def _complete_errors(study: stored.StoredStudy, method: str) -> Array:
    """Of the study's own fields, before any cell is lost."""
    model = MODELS[study.model]

    def error(number: int) -> tuple[Array]:
        rng = stream(study.seed, "study field", number)
        theta = model._experiment.sample_law("prior", rng)
        field: Field = data_set(model, theta, np.ones(model.shape, bool), rng)
        return (polynya.fit(field.values, model, method).theta - theta,)

    return each(error, study.n)[0]


def _errors(fits: pd.DataFrame, names: list[str]) -> Array:
    return fits[names].to_numpy() - fits[[f"true_{name}" for name in names]].to_numpy()


def _held(fits: pd.DataFrame, names: list[str]) -> str:
    return shares(
        np.transpose([fits[f"true_{k}"].between(fits[f"low_{k}"], fits[f"high_{k}"]) for k in names])
    )


def cloudy() -> str:
    study, names, rows = stored.CLOUDY, MODELS["cloudy"]._prior.names, []
    complete = _complete_errors(study, "map")[:, 0]
    for method, fits in study.load()[1].groupby("method", sort=False):
        errors, preference = _errors(fits, names)[:, 0], fits["true_preference"].to_numpy()
        # Biases for opposite preferences would cancel.
        leaning = (errors * np.sign(preference))[np.abs(preference) > 0.4]
        bias = f"{leaning.mean():+.3f} ± {leaning.std() / np.sqrt(len(leaning)):.3f}"
        rmse, ratio = f"{np.sqrt(np.mean(errors**2)):.3f}", ratio_of_roots(np.square([errors, complete]))
        rows.append([NAMES[str(method)], rmse, ratio, bias, _held(fits, names)])
    header = ["Method", "The mean's RMSE", "÷ the likelihood's on the complete field"]
    header += ["Bias away from the hidden values, where γ is beyond ±0.4", "Intervals hold: μ, σ, ρ, γ"]
    return (
        f"{study.n} fields of `cloudy` under its own clouds alone. Errors are in units of σ:\n\n"
        + markdown(header, rows)
    )


def drift() -> str:
    study, model, rows = stored.DRIFT, MODELS["drift"], []
    names, widths, fits = model._prior.names, [p.width for p in model.parameters], study.load()[1]
    complete = _complete_errors(study, "em") / widths
    for (method, pattern, share), own in fits.groupby(["method", "gaps", "missing"]):
        squares = np.square([_errors(own, names) / widths, complete])
        ratios = (ratio_of_roots(squares[..., some].mean(-1)) for some in (slice(None), [3, 4], [5]))
        rows.append([NAMES[str(method)], case_name(str(pattern), float(str(share))), *ratios])
    held = "; ".join(f"{NAMES[str(method)]} {_held(own, names)}" for method, own in fits.groupby("method"))
    return (
        f"RMSE over that on the complete frames, in widths of the prior, for {study.n} data sets of "
        "`drift`:\n\n"
        + markdown(["Method", "Gaps", "All parameters", "Velocity", "Memory"], rows)
        + f"\n\nOver all three kinds of gaps, the intervals for μ, σ, ρ, u, v and a held: {held}."
    )


def rain() -> str:
    from skimage.registration import optical_flow_ilk

    folder = Path(os.environ.get("POLYNYA_DATA") or ROOT.parent / "shared" / "data")
    frames = np.sqrt(polynya.read(folder / "guided" / "rain-knmi.nc", "rain").to_numpy())
    runs = frames.reshape(-1, 4, 48, 4, 48, 4).mean((3, 5))

    def flow(run: Array) -> Array:
        """(u, v): the median over the cells with rain."""
        pairs = pairwise(run)
        found = [optical_flow_ilk(a, b, radius=7, num_warp=10)[::-1, a > a.mean()] for a, b in pairs]
        return np.median(np.hstack(found), axis=1)

    def with_mean(run: Array) -> Array:
        return np.where(np.isnan(run), np.nanmean(run), run)

    def inpainted(run: Array) -> Array:
        from skimage.restoration import inpaint_biharmonic

        return np.array([inpaint_biharmonic(np.nan_to_num(frame), np.isnan(frame)) for frame in run])

    def velocities(number: int) -> tuple[Array, ...]:
        run, rng = with_mean(runs[number]), stream(SEED, "rain", number)
        gappy = np.where([gap_mask("clouds", (48, 48), rng, 0.5) for _ in run], np.nan, run)
        ours = (polynya.fit(values, "drift", seed=1).theta[3:5] for values in (run, gappy))
        return flow(run), *ours, flow(inpainted(gappy))

    reference, *others = (4 * found for found in each(velocities, len(runs)))
    titles = [
        "`drift`, whole frames",
        "`drift`, under 50% cloud",
        "Optical flow, after biharmonic filling of that cloud",
    ]
    rows = [["Optical flow, whole frames", *(f"{x:.2f}" for x in reference.mean(0)), ""]]
    for title, found in zip(titles, others, strict=True):
        apart = np.sqrt(np.square(found - reference).sum(1).mean())
        rows.append([title, *(f"{x:.2f}" for x in found.mean(0)), f"{apart:.2f}"])
    return (
        f"The square root of `rain-knmi`, averaged over 4 × 4 cells, in {len(runs)} runs of four frames. "
        "The optical flow is scikit-image's iterative Lucas-Kanade. Velocities are in km a frame:\n\n"
        + markdown(["", "Mean u", "Mean v", "Root mean squared distance from the first row"], rows)
    )
