"""Learns the laws by which ice is filled from the producer's fill, or from the day alone.

    python -m benchmarks.ice_laws

It rewrites pretrained/ice-laws.json. From POLYNYA_DATA it takes the first ten days of each month of 2016
(NSIDC-0081, north) and 1 September of even years (G02202), which the benchmark of ice does not score.
"""

import datetime
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import polynya
from polynya.core.base.files import atomic
from polynya.core.base.seeds import stream
from polynya.core.filling.adaptive.estimation import fit_to
from polynya.core.filling.adaptive.frames import frames_of
from polynya.core.filling.adaptive.rehearsal import Rehearsal
from polynya.core.filling.choice import Sample, choose
from polynya.core.filling.lookalikes import lookalike_gaps
from polynya.core.filling.request import Request
from polynya.core.grid.field import Array
from polynya.core.grid.masks import gap_mask
from polynya.core.ice.guides import ALONE, LAWS, PRODUCER, with_guide
from polynya.core.io.sources.arrays import as_cube
from polynya.core.models.links import Packing

# Days before and after, as in the producer's flag. With none on one side, the other is copied.
FLAGS = [
    (1, 1),
    (1, 1),
    (1, 1),
    (1, 2),
    (2, 1),
    (2, 2),
    (1, 4),
    (3, 3),
    (4, 4),
    (1, 0),
    (0, 1),
    (2, 0),
    (0, 3),
]
CASES, TERMS, CUT = 39, 400, 0.004


def _read(pattern: str) -> xr.DataArray:
    return polynya.read(next(Path(os.environ.get("POLYNYA_DATA", ".")).rglob(pattern)))


def _day(date: datetime.date) -> tuple[Array, Array]:
    data = _read(f"nt_{date:%Y%m%d}_*_n.bin")
    return data.to_numpy(), data["inside"].to_numpy()


def _rehearsals_alone() -> list[Rehearsal]:
    """Both products, under turned and shifted copies of 1995's lost swath and of 1979's pole hole."""
    record = {year: _read(f"*_nh_{year}0901_*v04r00.nc") for year in (1995, 1979, *range(2008, 2023, 2))}
    shapes = [(day.isnull() & day["inside"]).to_numpy() for day in (record.pop(1995), record.pop(1979))]
    rng, rehearsals, arctic = stream(1, "law of a day"), [], (slice(130, 330), slice(50, 250))
    for day in (*record.values(), *(_read(f"nt_2016{month:02}05_*_n.bin") for month in range(1, 13, 2))):
        scale = choose(Sample.of(cube := as_cube(day), cube.to_numpy()), Request(), fraction=True).scale
        frames, _ = frames_of(cube, np.ones(1, bool), replace(scale, link=Packing()))
        for shape in shapes:
            gaps: Array = np.zeros(shape.shape, bool)
            gaps[arctic] = np.rot90(shape[arctic], int(rng.integers(4)))
            hidden = lookalike_gaps(frames.observed, gaps[None], frames.exact, rng)
            rehearsals.append(Rehearsal.of(frames, hidden, TERMS, rng))
    return rehearsals


def _rehearsal(case: int) -> Rehearsal:
    rng, (before, after) = stream(1, "producer's law", case), FLAGS[case % len(FLAGS)]
    date = datetime.date(2016, 1 + case % 12, int(rng.integers(5, 11)))
    truth, inside = _day(date)
    first, last = (_day(date + datetime.timedelta(days))[0] for days in (-before or after, after or -before))
    guide = first + (last - first) * before / (before + after)
    reach = before * after / (before + after) or before + after
    lost = gap_mask(("stripes", "clouds")[case % 2], inside.shape, rng, rng.uniform(0.2, 0.5)) & ~np.isnan(
        truth + guide
    )
    frames = with_guide(truth, np.where(lost, guide, np.nan), np.full(inside.shape, reach), inside, CUT)
    return Rehearsal.of(frames, np.array([lost, lost & False]), TERMS, rng)


def main() -> None:
    card: dict[str, object] = {"command": "python -m benchmarks.ice_laws"}
    card[PRODUCER] = fit_to([_rehearsal(case) for case in range(CASES)], lambda: None, barriers=True).card()
    card[ALONE] = fit_to(_rehearsals_alone(), lambda: None, barriers=True).card()
    with atomic(LAWS) as scratch:
        scratch.write_text(json.dumps(card, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
