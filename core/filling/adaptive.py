"""Fills frames together with the adaptive model: the member of the family that suits them."""

import time
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array
from ..grid.geometry import cell_aspect, cell_size, wraps
from ..io.cf.times import elapsed
from ..models.family.kriging import Space
from ..models.links import Scale
from .choice import Choice, is_ice
from .family.estimation import Member, estimate
from .family.frames import Frames
from .family.scoring import strength_of
from .family.simulation import Simulator
from .request import AUTOMATIC, Account, Request, Statistic
from .summaries import Summary, Tally

METHOD = "composite likelihood"


@dataclass(frozen=True)
class Units:
    """What standard units stand for."""

    shift: float
    spread: float
    step: float = 1.0  # days, or the file's own unit of time


def frames_of(data: xr.DataArray, wanted: Array, scale: Scale) -> tuple[Frames, Units]:
    values, limits = scale.link.forward(data.to_numpy().reshape(-1, *data.shape[-2:])), scale.limits
    values = np.clip(values, *limits)
    if np.count_nonzero((values > limits[0]) & (values < limits[1])) < 10:
        limits = -np.inf, np.inf  # nothing shows how the field runs into its bounds
    times = elapsed(data)
    step = float(np.median(np.diff(np.sort(times)))) if len(times) > 1 else 1.0
    size = float(np.nanmax(np.abs(values))) or 1.0
    units = Units(float(np.nanmean(values)), size * float(np.nanstd(values / size)) or size, step)
    low, high = ((limit - units.shift) / units.spread for limit in limits)
    values -= units.shift
    values /= units.spread
    space = Space(data["inside"].to_numpy(), times / step, wraps(data))
    return Frames(values, space, wanted, (low, high), float(np.clip(cell_aspect(data), 0.05, 20))), units


def describe(
    data: xr.DataArray, frames: Frames, member: Member, units: Units
) -> tuple[dict[str, float], list[str]]:
    """The estimates, led by the five of `matern` for the strongest component, and the choices in words."""
    covariance, said = member.dependence.covariance, []
    main = max(covariance.components, key=strength_of)
    rows, columns = (data[name].to_numpy() for name in "yx")
    # Angles are as on a map: anticlockwise from east. A plain matrix has its first row on top.
    north_last = rows[-1] > rows[0] and not np.array_equal(rows, np.arange(len(rows)))
    angle = main.angle * (1 if north_last == (columns[-1] >= columns[0]) else -1)
    found = {
        "mean": units.shift,
        "sigma": units.spread * np.sqrt(covariance.variance),
        "rho": main.rho,
        "nu": main.nu,
        "tau": units.spread * np.sqrt(covariance.nugget),
        "ratio": main.ratio,
        "angle": angle,
    }
    if size := cell_size(data):
        found["rho_km"] = main.rho * size[1]
    if main.ratio > 1.3:
        said.append(f"Features are {main.ratio:.1f} times as long as wide, at {angle:.0f}° from the x axis.")
    if not 0.9 < frames.aspect < 1.1:
        said.append(f"Cells are {frames.aspect:.2g} times as tall as wide, and distances allow for it.")
    if frames.space.wraps:
        said.append("Longitude wraps round.")
    if not frames.space.inside.all():
        said.append(
            "Land is a barrier."
            if member.barriers
            else "Cells inform each other across land, which scored better."
        )
    if len(frames.values) > 1:
        found["memory"] = main.memory * units.step
        said.append(f"{len(frames.values)} times inform each other.")
    if len(weights := member.dependence.weights) and weights.max() > 0.3:
        said.append("They share a lasting pattern.")
    said.append("Intervals follow the local roughness.")
    return {name: float(value) for name, value in found.items()}, said


def simulate(
    frames: Frames, member: Member, units: Units, scale: Scale, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> Summary:  # fmt: skip
    simulator = Simulator(frames, member, lambda done, total: progress(Progress("Kriging", done, total)))
    tally = Tally(request, statistic, scale)
    for draws in simulator.batches(request.simulations, rng):
        tally.add(draws.T, units.shift, units.spread)
        progress(Progress("Filling", tally.count, request.simulations))
    # Latent values are normal, or nearly so, and their mean needs no draws.
    centre, spread = units.shift + units.spread * simulator.mean(), units.spread * tally.moments()[1]
    return tally.summary(*scale.moments(centre, spread), *tally.normal_ends(centre, spread))


def fill_together(
    data: xr.DataArray, wanted: Array, choice: Choice, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> tuple[Summary | None, Account]:  # fmt: skip
    """The summary is None if the wanted frames have no gaps."""
    frames, units = frames_of(data, wanted, choice.scale)
    began, steps = time.perf_counter(), iter(range(1000))
    member = estimate(
        frames,
        stream(request.seed, "rehearsals"),
        lambda: progress(Progress("Fitting", next(steps), 0)),
        True if is_ice(data.attrs) else None,
    )
    seconds, (found, said) = time.perf_counter() - began, describe(data, frames, member, units)
    account = Account(
        AUTOMATIC, METHOD, choice.scale.link.name, found, True, seconds, [], choice.reasons + said
    )
    if not frames.gaps[wanted].any():
        return None, account
    return simulate(frames, member, units, choice.scale, request, rng, statistic, progress), account
