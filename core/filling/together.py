"""Fills frames together with the adaptive model: the member of the family that suits them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..gaussian.kriging import Space
from ..grid.field import Array
from ..grid.geometry import cell_aspect, cell_size, wraps
from ..grid.smoothing import local_mean
from ..io.cf.times import elapsed
from ..models.links import Packing, Scale
from . import ice_guides
from .adaptive.estimation import Member, estimate
from .adaptive.frames import Frames
from .adaptive.outline import outline
from .adaptive.simulation import Simulator
from .choice import Choice, is_ice
from .request import AUTOMATIC, Account, Request, Statistic
from .summaries import Summary, Tally

METHOD = "composite likelihood"
_VALUES_AT_ONCE = 2**23
_LEAST_ICE = 200  # observed cells
_HEADROOM = 0.75  # deviations above the largest value observed
_WIDE_IN_STACKS = 0.15  # see `Member.wide`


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
    """The estimates, led by the five of `matern`, and the choices in words."""
    covariance, said = member.dependence.covariance, []
    main, nugget = outline(covariance, max(data.shape[-2:]))
    rows, columns = (data[name].to_numpy() for name in "yx")
    # Angles are as on a map: anticlockwise from east. A plain matrix has its first row on top.
    north_last = rows[-1] > rows[0] and not np.array_equal(rows, np.arange(len(rows)))
    angle = main.angle * (1 if north_last == (columns[-1] >= columns[0]) else -1)
    found = {
        "mean": units.shift,
        "sigma": units.spread * np.sqrt(main.variance),
        "rho": main.rho,
        "nu": main.nu,
        "tau": units.spread * np.sqrt(nugget),
        "ratio": main.ratio,
        "angle": angle,
    }
    if size := cell_size(data):
        found["rho_km"] = main.rho * size[1]
    if main.ratio > 1.4:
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
    if len(frames.values) > 1 and frames.reach is None:
        found["memory"] = main.memory * units.step
        said.append(f"{len(frames.values)} times inform each other.")
    if len(weights := member.dependence.weights) > 1 and weights.max() > 0.3:
        said.append("They share a lasting pattern.")
    said.append("Intervals follow the local roughness.")
    return {name: float(value) for name, value in found.items()}, said


class Part(NamedTuple):
    """Some of the gaps (frame, y, x), and what fills them."""

    gaps: Array
    frames: Frames
    member: Member
    units: Units
    scale: Scale
    total: float | None = None  # what the gaps must add up to on average, if that is known


def simulate(
    parts: list[Part],
    request: Request,
    rng: np.random.Generator,
    statistic: Statistic | None,
    progress: Reporter,
) -> Summary:
    def report(done: int, total: int) -> None:
        progress(Progress("Kriging", done, total))

    simulators = [Simulator(part.frames, part.member, part.gaps, report) for part in parts]
    cells = np.concatenate([np.flatnonzero(part.gaps[part.frames.wanted]) for part in parts])
    in_rows = np.argsort(cells)

    def joined(arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays, axis=-1)[..., in_rows] if len(parts) > 1 else arrays[0]

    tallies = [Tally(request.keep, part.scale, part.units.shift, part.units.spread) for part in parts]
    size, statistics = int(np.clip(_VALUES_AT_ONCE // len(cells), 1, 34)), []
    for part, simulator, tally in zip(parts, simulators, tallies, strict=True):
        if part.total is not None:
            draws = next(simulator.batches(16, 16, rng))
            mirrored = 2 * simulator.mean()[:, None] - draws
            simulator.background += _shift_to(part.total, tally.seen, np.hstack([draws, mirrored]))
    for batch in zip(*(each.batches(request.simulations, size, rng) for each in simulators), strict=True):
        for tally, draws in zip(tallies, batch, strict=True):
            tally.add(draws.T)
        if statistic:
            statistics.append(statistic(joined([t.seen(d.T) for t, d in zip(tallies, batch, strict=True)])))
        progress(Progress("Filling", tallies[0].count, request.simulations))
    # Latent values are normal, or nearly so, and their mean needs no draws.
    layers = [tally.as_normal(each.mean()) for tally, each in zip(tallies, simulators, strict=True)]
    return Summary.of([joined(layer) for layer in zip(*layers, strict=True)], statistics)


def _shift_to(total: float, seen: Callable[[Array], Array], draws: Array) -> float:
    def surplus(shift: float) -> float:
        return abs(seen(draws + shift).sum() / draws.shape[1] - total)

    return float(minimize_scalar(surplus, bounds=(-1, 1), options={"xatol": 1e-4}).x)


def _producers_part(day: xr.DataArray, scale: Scale) -> Part | None:
    if (found := ice_guides.producers_fill(day)) is None:
        return None
    (guide, reach), values, inside = found, day.to_numpy(), day["inside"].to_numpy()
    gaps, total = ~np.isnan(guide), None
    if np.count_nonzero(values > 0) < min(_LEAST_ICE, 0.2 * gaps.sum()):
        # The whole day was interpolated. Its open water is no observation, and nothing can correct its area.
        guide, gaps = np.where(gaps, guide, values), np.isnan(values) & inside
        values, total = (
            np.full(day.shape, np.nan),
            float(np.where(np.isnan(guide), local_mean(guide, 0), guide)[gaps].sum()),
        )
    frames, units = (
        ice_guides.with_guide(values, guide, reach, inside, scale.limits[0]),
        Units(ice_guides.CENTRE, ice_guides.SPREAD),
    )
    return Part(
        np.array([gaps, gaps & False]), frames, ice_guides.law(ice_guides.PRODUCER), units, scale, total
    )


def _capped(scale: Scale, frames: Frames, units: Units) -> Scale:
    """Deep in a gap, the far tail of an exponential would swamp the mean."""
    if not scale.link.name:
        return scale
    furthest = np.array(units.shift + units.spread * (np.nanmax(frames.values) + _HEADROOM))
    return replace(scale, high=min(scale.high, float(scale.link.inverse(furthest))))


def fill_together(
    data: xr.DataArray, wanted: Array, choice: Choice, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> tuple[Summary | None, Account]:  # fmt: skip
    """The summary is None if the wanted frames have no gaps."""
    began, steps, scale, ice = time.perf_counter(), count(), choice.scale, is_ice(data.attrs)
    guide, guided, member = ice_guides.guide_of(elapsed(data), wanted) if ice else None, None, None
    if guide in (ice_guides.YEARS, ice_guides.ALONE) and (scale.link.name, scale.low, scale.high) == (
        None,
        0,
        1,
    ):
        day = data if data.ndim == 2 else data.isel(time=wanted.argmax())
        guided, scale = _producers_part(day, scale), replace(scale, link=Packing())
        if guide == ice_guides.ALONE and ice_guides.on_the_usual_grid(day):
            member = ice_guides.law(guide)
    parts, learned = [guided] if guided else [], bool(member or guided)
    gaps = (data.isnull() & data["inside"]).to_numpy().reshape(-1, *data.shape[-2:]) & wanted[:, None, None]
    if guided:
        gaps[wanted] &= ~guided.gaps[0]
    if gaps.any() or not guided:
        frames, units = frames_of(data, wanted, scale)
        member = member if member and np.isfinite(frames.limits).all() else None
        member = member or replace(
            estimate(
                frames,
                stream(request.seed, "rehearsals"),
                lambda: progress(Progress("Fitting", next(steps), 0)),
                barriers=True if ice else None,
                lasting=guide != ice_guides.DAYS,
            ),
            wide=ice_guides.WIDE[guide] if guide else _WIDE_IN_STACKS * (len(wanted) > 1),
        )
        parts.append(Part(gaps, frames, member, units, _capped(scale, frames, units)))
    seconds, (found, said) = time.perf_counter() - began, describe(data, *parts[-1][1:4])
    guide = ice_guides.PRODUCER if guided and guided.gaps.sum() >= 0.2 * gaps.sum() else guide
    said += ["The error law was learned beforehand, from other days of ice."] * learned
    said = [*choice.reasons, *[f"The guide is {guide}."] * bool(guide), *said]
    account = Account(
        AUTOMATIC, METHOD, scale.link.name, found, True, seconds, [], said, {"guide": guide} if guide else {}
    )
    parts = [part for part in parts if part.gaps.any()]
    return simulate(parts, request, rng, statistic, progress) if parts else None, account
