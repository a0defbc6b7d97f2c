"""How often a study's intervals hold the truth."""

import numpy as np
import pandas as pd
from scipy.stats import binom

from ..grid.field import Array
from ..models.base import Model

LEVELS = tuple(twentieths / 20 for twentieths in range(1, 20))
_STRETCHES = 8  # of the levels, which count as so many independent tests


def coverage(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each gap pattern, method, parameter and nominal level.

    A central interval holds the truth when the truth's rank among the draws lies within both its ends.
    `below` is the share of those ranks under the level, which sound draws keep equal to it.
    """
    rows = []
    for (pattern, share, method), group in table.groupby(["gaps", "missing", "method"], sort=False):
        case = {"gaps": pattern, "missing": share, "method": method, "n": len(group)}
        for name in model._prior.names:
            held = {level: (group[f"rank_{name}"] - 0.5).abs() <= level / 2 for level in LEVELS}
            # The ends themselves are finer than a rank among a hundred refits.
            held[0.95] = group[f"true_{name}"].between(group[f"low_{name}"], group[f"high_{name}"])
            for level, holds in held.items():
                below = (group[f"rank_{name}"] < level).mean()
                rows.append(
                    case | {"parameter": name, "level": level, "coverage": holds.mean(), "below": below}
                )
    return pd.DataFrame(rows)


def chance_range(level: float, n: int, cases: int = 1) -> tuple[float, float]:
    """The coverages that sound intervals stay within, 99 times in 100, in all of `cases` counts of `n`."""
    low, high = binom.interval(1 - 0.01 / cases, n, level)
    return low / n, high / n


def chance_band(n: int, parameters: int) -> Array:
    """(2, level): the same, for a method's curves of `below` over all its parameters and `LEVELS`."""
    return np.transpose([chance_range(level, n, parameters * _STRETCHES) for level in LEVELS])


def judge(rows: pd.DataFrame) -> str:
    """One method's `coverage` under one gap pattern, in words. Too narrow is the graver fault, so it wins."""
    rows = rows[rows["level"].isin((0.5, 0.95))]
    low, high = np.transpose(
        [chance_range(*pair, len(rows)) for pair in zip(rows["level"], rows["n"], strict=True)]
    )
    if (rows["coverage"] < low).any():
        return "too narrow"
    return "too wide" if (rows["coverage"] > high).any() else "within chance"
