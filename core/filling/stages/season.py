"""The annual cycle, and the daily one: a few harmonics for each cell."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import cftime
import numpy as np

from ...base.progress import Progress, Reporter
from ...base.store import Arrays
from ...grid.field import Array
from ...grid.smoothing import local_mean
from ...io.sources.source import Cube, Source
from ..adaptive.frames import LatentFrames, Units
from ..choice import Choice

CYCLES = ("the annual cycle", "the daily cycle")

_ORDERS = np.array([1, 1, 2, 2, 3, 3])
_RIDGE = np.diag([1e-3, *(0.1 * _ORDERS**2)])  # in observations; what holds a part of the cycle never seen
_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_LEAST_TURNS, _LEAST_SECTORS, _LEAST_FRAMES = 1.5, 4, 12  # sectors are eighths of a turn
_MOST_CELLS = 300_000  # in a frame whose record's totals are held, at 500 bytes each
_LEVEL = 2  # the detail is what lies within about 2**_LEVEL cells


def turns_of(times: Array | None, cycle: str) -> Array | None:
    """Years or days since 1970, in the dates' own calendar. None for frames that have no dates."""
    if times is None or times.dtype.kind not in "MO":
        return None
    if times.dtype.kind == "M":
        days, year = (times - np.datetime64("1970")) / np.timedelta64(1, "D"), 365.2425
    else:
        days, year = cftime.date2num(times, "days since 1970-01-01"), _YEARS.get(times[0].calendar, 365.2425)
    return np.asarray(days, float) / (year if cycle == CYCLES[0] else 1)


def resolves(turns: Array | None) -> bool:
    """Whether frames at these `turns` show a cycle, and show it more than once."""
    if turns is None or len(turns) < _LEAST_FRAMES or np.ptp(turns) < _LEAST_TURNS:
        return False
    # Frames that are many turns apart cannot tell a cycle from the drift between them.
    return (
        len(np.unique(np.floor(8 * turns % 8))) >= _LEAST_SECTORS and np.median(np.diff(np.sort(turns))) < 0.3
    )


def _harmonics(turns: Array) -> Array:
    angles = 2 * np.pi * (turns % 1)[:, None] * _ORDERS + np.pi / 2 * (np.arange(len(_ORDERS)) % 2)
    return np.column_stack([np.ones(len(turns)), np.sin(angles)])


class HarmonicSums(NamedTuple):
    """Each cell's sums over frames for a regression on the harmonics, on the link's scale. They add up."""

    gram: Array  # (y, x, harmonic, harmonic)
    moments: Array  # (y, x, harmonic, 2): of the broad part of each frame, and of its detail

    @classmethod
    def of(cls, latent: Array, turns: Array) -> "HarmonicSums":
        basis = _harmonics(turns)
        seen = ~np.isnan(latent)
        centre = np.nanmean(latent) if np.isfinite(latent).any() else 0
        broad = centre + local_mean(latent - centre, _LEVEL).astype(float)
        parts = np.where(seen[..., None], np.stack([broad, latent - broad], -1), 0)
        gram = np.tensordot(seen, basis[:, :, None] * basis[:, None], (0, 0))
        return cls(gram, np.moveaxis(np.tensordot(basis, parts, (0, 0)), 0, 2))

    def plus(self, other: "HarmonicSums | None", sign: int = 1) -> "HarmonicSums":
        if not other:
            return self
        return HarmonicSums(self.gram + sign * other.gram, self.moments + sign * other.moments)


@dataclass(frozen=True, eq=False)
class Cycle:
    """`elsewhere` holds the rest of the record, or a filler's history: a window alone may be too short."""

    name: str
    turns: Array
    units: Units
    elsewhere: HarmonicSums | None
    start: ClassVar[tuple[float, ...]] = (1.0, 0.7, 0.7)

    def layers(self, frames: LatentFrames) -> Array:
        units = self.units
        gram, moments = HarmonicSums.of(units.latent(frames.values), self.turns).plus(self.elsewhere)
        known = gram[..., 0, 0] > len(_ORDERS)
        gram, moments = gram[known], moments[known]
        moments -= gram[:, 0, :, None] * moments[:, :1] / gram[:, :1, :1]  # about each cell's own mean
        waves = np.full((len(_ORDERS), 2, *known.shape), np.nan, np.float32)
        waves[..., known] = np.linalg.solve(gram + _RIDGE, moments)[:, 1:].transpose(1, 2, 0) / units.spread
        # Clouds leave each cell other dates, and so other weather. Neighbours even that out.
        smooth = local_mean(waves[:, :1], _LEVEL, 0.01)
        waves = np.concatenate([smooth, waves[:, :1] - smooth, waves[:, 1:]], axis=1)
        basis = _harmonics(self.turns)[:, 1:]
        basis -= basis[frames.observed.any(axis=(1, 2))].mean(axis=0)  # the frames' own mean is gone already
        return np.moveaxis(np.tensordot(basis.astype(np.float32), np.nan_to_num(waves), 1), 1, -1)


def grid_arrays(cube: Cube) -> Arrays:
    """Marks the cells that a filler's maps belong to."""
    return {f"grid/{axis}": cube[axis].to_numpy().astype(float) for axis in "yx"}


def record_totals(source: Source, choice: Choice, progress: Reporter) -> Arrays:
    """The totals of a whole record, for each cycle that it shows."""
    turns = {cycle: turns_of(source.times, cycle) for cycle in CYCLES}
    shown = {
        cycle: own for cycle, own in turns.items() if own is not None and resolves(own[source.observed > 0])
    }
    if not shown or source.shape[1] * source.shape[2] > _MOST_CELLS:
        return {}
    totals, blocks = dict[str, HarmonicSums](), list(source.blocks())
    for done, block in enumerate(blocks):
        progress(Progress("Finding the season", done, len(blocks)))
        cube = choice.without_spikes(source.read(block, lambda *_: None))
        latent = choice.scale.link.forward(cube.to_numpy()) if cube.count() else cube.to_numpy()
        for cycle, own in shown.items():
            totals[cycle] = HarmonicSums.of(np.clip(latent, *choice.scale.limits), own[block.frames]).plus(
                totals.get(cycle)
            )
    return grid_arrays(cube) | {
        f"maps/{cycle}/{name}": part for cycle in totals for name, part in totals[cycle]._asdict().items()
    }
