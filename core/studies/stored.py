"""The studies that ship in assets/results, and the paper's figures to set beside them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.files import ASSETS
from ..base.journal import read_journal
from ..models.registry import MODELS
from .assessment import study_table

RESULTS = ASSETS / "results"
ENSEMBLES = RESULTS / "ensembles.jsonl"
SEED = 20_261  # used for these results alone, never in training or tuning

# Quoted from the paper's tables: RMSE with random gaps and with the block, and seconds for a fit on its GPU.
PAPER = {
    "gp": {"map": (0.015, 0.014, 1.12), "em": (0.015, 0.015, 0.39), "masking": (0.016, 0.202, 0.01)},
    "potts": {"em": (0.037, 0.042, 0.23), "masking": (0.037, 0.166, 0.01)},
    "gh": {
        "map": (0.062, 0.064, 89.7),
        "em": (0.062, 0.064, 0.812),
        "masking": (0.067, 0.191, 0.005),
        "abc": (0.097, 0.107, 2.03),
    },
}


@dataclass(frozen=True)
class StoredStudy:
    name: str
    model: str
    n: int
    gaps: tuple[str, ...] = ("random", "block")
    law: str | None = None
    missing: tuple[float, ...] | None = None
    methods: tuple[str, ...] | None = None

    @property
    def path(self) -> Path:
        return RESULTS / f"study-{self.name}.jsonl"

    @cache  # noqa: B019  (the instances are the constants below)
    def load(self) -> tuple[dict[str, Any], pd.DataFrame]:
        header, entries = read_journal(self.path)
        return header, study_table(MODELS[self.model].prior.names, entries)


_FRACTIONS = tuple(tenths / 10 for tenths in range(10))

TABLES = (
    StoredStudy("gp", "gp", 1000, ("random", "block", "clouds")),
    StoredStudy("potts", "potts", 1000, law="paper-test"),
    StoredStudy("potts-prior", "potts", 1000, law="prior", methods=("em", "masking")),
    StoredStudy("gh", "gh", 1000),
)
FRACTIONS = (
    StoredStudy("gp-fractions", "gp", 50, missing=_FRACTIONS),
    StoredStudy("potts-fractions", "potts", 50, ("random",), missing=_FRACTIONS),
    StoredStudy("gh-fractions", "gh", 50, ("random",), missing=_FRACTIONS),
)


def quoted(model: str, method: str, gaps: str) -> float | None:
    """The paper's RMSE, where it has one."""
    figures = PAPER.get(model, {}).get(method)
    return figures[("random", "block").index(gaps)] if figures and gaps in ("random", "block") else None


def departures(model: str, scores: pd.DataFrame) -> list[tuple[str, str, float, float]]:
    """(method, gaps, our RMSE, the paper's) wherever one is more than 1.5 times the other."""
    return [
        (row["method"], row["gaps"], row["rmse"], theirs)
        for row in scores.to_dict("records")
        if (theirs := quoted(model, row["method"], row["gaps"])) and not 2 / 3 < row["rmse"] / theirs < 3 / 2
    ]


def stored_ensembles() -> list[dict[str, Any]]:
    return read_journal(ENSEMBLES)[1]
