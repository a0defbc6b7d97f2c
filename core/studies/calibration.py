"""How often a study's intervals hold the truth."""

import numpy as np
import pandas as pd
from scipy.stats import binom

from ..models.base import Model

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)


def coverage(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each gap pattern, method, parameter and nominal level.

    A central interval holds the truth when the truth's rank among the draws lies within both its ends.
    """
    rows = []
    for (pattern, share, method), group in table.groupby(["gaps", "missing", "method"], sort=False):
        case = {"gaps": pattern, "missing": share, "method": method, "n": len(group)}
        for name in model._prior.names:
            held = {level: (group[f"rank_{name}"] - 0.5).abs() <= level / 2 for level in LEVELS}
            # The ends themselves are finer than a rank among a hundred refits.
            held[0.95] = group[f"true_{name}"].between(group[f"low_{name}"], group[f"high_{name}"])
            rows += [case | {"parameter": name, "level": k, "coverage": v.mean()} for k, v in held.items()]
    return pd.DataFrame(rows)


def chance_range(level: float, n: int, cases: int = 1) -> tuple[float, float]:
    """The coverages that sound intervals stay within, 99 times in 100, in all of `cases` counts of `n`."""
    low, high = binom.interval(1 - 0.01 / cases, n, level)
    return low / n, high / n


def judge(rows: pd.DataFrame) -> str:
    """One method's `coverage` under one gap pattern, in words. Too narrow is the graver fault, so it wins."""
    rows = rows[rows["level"].isin((0.5, 0.95))]
    low, high = np.transpose(
        [chance_range(*pair, len(rows)) for pair in zip(rows["level"], rows["n"], strict=True)]
    )
    if (rows["coverage"] < low).any():
        return "too narrow"
    return "too wide" if (rows["coverage"] > high).any() else "within chance"
