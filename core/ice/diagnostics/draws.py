"""One day's joint draws, and their summary where some draws have no value."""

from dataclasses import dataclass

import numpy as np

from ...grid.field import Array

ENDS = ("", "_low", "_high")


@dataclass(frozen=True)
class DrawnDay:
    """Cells are numbered in row order."""

    seen: Array  # (cell,), NaN in the gaps and on land
    gaps: Array  # (gap,): the cells that were drawn
    draws: Array  # (draw, gap)
    in_hole: Array  # (gap,): whether each lies in the pole hole


def among_present(values: Array, absent: float) -> tuple[Array, Array]:
    """Of `values` (..., draw): the share that is present, and (`ENDS`, ...) among those.

    `absent` is above every value. The ends are draws themselves, so a date stays a whole day.
    """
    ordered = np.sort(values, axis=-1)
    count = (ordered < absent).sum(axis=-1)
    last, outer = np.maximum(count - 1, 0), np.maximum((count + 1) // 40 - 1, 0)
    ranks = np.stack([last // 2, outer, last - outer], -1)
    return count / values.shape[-1], np.moveaxis(np.take_along_axis(ordered, ranks, -1), -1, 0)
