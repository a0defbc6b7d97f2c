"""Fills frames together with the adaptive model: the member of the family that suits them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array
from ..grid.geometry import cell_aspect, cell_size, wraps
from ..io.cf.times import elapsed
from ..models.family.kriging import Space
from ..models.links import Packing, Scale
from . import ice_guides
from .choice import Choice, is_ice
from .family.estimation import Member, estimate
from .family.frames import Frames
from .family.outline import outline
from .family.simulation import Simulator
from .request import AUTOMATIC, Account, Request, Statistic
from .summaries import Summary, Tally

METHOD = "composite likelihood"
_VALUES_AT_ONCE = 2**24
_HEADROOM = 1.5  # deviations above the largest value observed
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


def simulate(
    parts: list[Part], scale: Scale, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> Summary:  # fmt: skip
    def report(done: int, total: int) -> None:
        progress(Progress("Kriging", done, total))

    simulators = [Simulator(part.frames, part.member, part.gaps, report) for part in parts]
    cells = np.concatenate([np.flatnonzero(part.gaps[part.frames.wanted]) for part in parts])
    units, in_rows = parts[0].units, np.argsort(cells) if len(parts) > 1 else slice(None)

    def joined(arrays: Sequence[Array]) -> Array:
        """In row order, and in the first part's units."""
        others = [
            (part.units.shift - units.shift + part.units.spread * array) / units.spread
            for part, array in zip(parts[1:], arrays[1:], strict=True)
        ]
        return np.concatenate([arrays[0], *others])[in_rows] if others else arrays[0]

    tally, size = Tally(request, statistic, scale), int(np.clip(_VALUES_AT_ONCE // len(cells), 1, 34))
    for draws in zip(*(each.batches(request.simulations, size, rng) for each in simulators), strict=True):
        tally.add(joined(draws).T, units.shift, units.spread)
        progress(Progress("Filling", tally.count, request.simulations))
    # Latent values are normal, or nearly so, and their mean needs no draws.
    centre = units.shift + units.spread * joined([each.mean() for each in simulators])
    spread = units.spread * tally.moments()[1]
    return tally.summary(*scale.moments(centre, spread), *tally.normal_ends(centre, spread))


def _producers_part(day: xr.DataArray, scale: Scale) -> Part | None:
    if (
        (found := ice_guides.producers_fill(day)) is None
        or scale.link.name
        or (scale.low, scale.high) != (0, 1)
    ):
        return None
    frames = ice_guides.with_guide(day.to_numpy(), *found, day["inside"].to_numpy(), scale.limits[0])
    gaps = np.array([frames.observed[1], np.zeros(day.shape, bool)])
    return Part(gaps, frames, ice_guides.producer_law(), Units(ice_guides.CENTRE, ice_guides.SPREAD))


def fill_together(
    data: xr.DataArray, wanted: Array, choice: Choice, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> tuple[Summary | None, Account]:  # fmt: skip
    """The summary is None if the wanted frames have no gaps."""
    began, steps, scale, ice = time.perf_counter(), count(), choice.scale, is_ice(data.attrs)
    guide, guided = ice_guides.guide_of(elapsed(data), wanted) if ice else None, None
    if guide in (ice_guides.YEARS, ice_guides.ALONE):
        guided = _producers_part(data if data.ndim == 2 else data.isel(time=wanted.argmax()), scale)
        if not guided and not scale.link.name and (scale.low, scale.high) == (0, 1):
            scale = replace(scale, link=Packing())
    frames, units = frames_of(data, wanted, scale)
    gaps, parts = frames.gaps & wanted[:, None, None], [guided] if guided else []
    if guided:
        gaps[wanted] &= ~guided.gaps[0]
        guide = ice_guides.PRODUCER if guided.gaps.sum() >= 0.2 * gaps.sum() else guide
        if (
            frames.exact[wanted].sum() < 200
        ):  # nothing to fit to, so the producer's fill guides the pole hole too
            guided.gaps[0] |= gaps[wanted][0]
            gaps[:] = False
    if gaps.any() or not guided:
        member = estimate(
            frames,
            stream(request.seed, "rehearsals"),
            lambda: progress(Progress("Fitting", next(steps), 0)),
            barriers=True if ice else None,
            lasting=guide != ice_guides.DAYS,
        )
        wide = ice_guides.WIDE[guide] if guide else _WIDE_IN_STACKS * (len(wanted) > 1)
        parts.append(Part(gaps, frames, replace(member, wide=wide), units))
    seconds, (found, said) = time.perf_counter() - began, describe(data, *parts[-1][1:])
    said = [f"The guide is {guide}.", *said] if guide else said
    details: dict[str, str | float] = {"guide": guide} if guide else {}
    account = Account(
        AUTOMATIC, METHOD, scale.link.name, found, True, seconds, [], choice.reasons + said, details
    )
    parts = [part for part in parts if part.gaps.any()]
    if scale.link.name:  # deep in a gap, the far tail of an exponential would swamp the mean
        furthest = np.array(units.shift + units.spread * (np.nanmax(frames.values) + _HEADROOM))
        scale = replace(scale, high=min(scale.high, float(scale.link.inverse(furthest))))
    return simulate(parts, scale, request, rng, statistic, progress) if parts else None, account
