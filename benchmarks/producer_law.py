"""Learns the error of the producer's fill of lost swaths, and rewrites pretrained/producer-fill.json.

    python -m benchmarks.producer_law

It needs NSIDC-0081 for the north in 2016 under POLYNYA_DATA, and takes its truths from the first ten days of
each month, which the benchmark of ice does not score.
"""

import datetime
import json
import os
from pathlib import Path

import numpy as np

import polynya
from polynya.core.base.files import atomic
from polynya.core.base.seeds import stream
from polynya.core.filling.family.estimation import fit_to
from polynya.core.filling.family.rehearsal import Rehearsal
from polynya.core.filling.ice_guides import PRODUCER_LAW, with_guide
from polynya.core.grid.field import Array
from polynya.core.grid.masks import gap_mask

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


def _day(date: datetime.date) -> tuple[Array, Array]:
    folder = Path(os.environ.get("POLYNYA_DATA", "."))
    data = polynya.read(next(folder.rglob(f"nt_{date:%Y%m%d}_*_n.bin")))
    return data.to_numpy(), data["inside"].to_numpy()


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
    return Rehearsal.of(frames, np.array([lost, lost & False]), 0, TERMS, rng)


def main() -> None:
    member = fit_to([_rehearsal(case) for case in range(CASES)], lambda: None, barriers=True)
    card = {
        "command": "python -m benchmarks.producer_law",
        "data": "NSIDC-0081, north, 2016",
        "member": member.card(),
    }
    with atomic(PRODUCER_LAW) as scratch:
        scratch.write_text(json.dumps(card, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
