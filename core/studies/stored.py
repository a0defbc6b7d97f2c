"""The studies that ship in assets/results, and the paper's figures to set beside them."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.files import ASSETS
from ..base.journal import read_journal
from ..estimators.em import ROUND, EMSettings
from ..models.registry import MODELS
from .assessment import Design, study_table
from .calibration import coverage

RESULTS = ASSETS / "results"
ENSEMBLES = RESULTS / "ensembles.jsonl"
SEED = 20_261  # used for these results alone, never in training or tuning
FRESH_SEED = 20_264  # likewise, for the studies that replace those whose scores led to changes in EM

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


Gaps = tuple[tuple[str, float | None], ...]

_PAPERS: Gaps = (("random", None), ("block", None))
_NEURAL = ("em", "masking")


@dataclass(frozen=True)
class StoredStudy:
    name: str
    model: str
    n: int
    gaps: Gaps = _PAPERS
    law: str | None = None
    methods: tuple[str, ...] | None = None
    summaries: str = "fixed"
    intervals: bool | str = False
    settings: EMSettings | None = None
    seed: int = FRESH_SEED

    @property
    def path(self) -> Path:
        return RESULTS / f"study-{self.name}.jsonl"

    def design(self) -> Design:
        options: dict[str, Any] = {
            "law": self.law,
            "summaries": self.summaries,
            "intervals": self.intervals,
            "settings": self.settings,
        }
        return replace(
            Design.choose(self.model, self.methods, "random", self.seed, **options), gaps=self.gaps
        )

    @cache  # noqa: B019  (the instances are the constants below)
    def load(self) -> tuple[dict[str, Any], pd.DataFrame]:
        header, entries = read_journal(self.path)
        return header, study_table(MODELS[self.model]._prior.names, entries)

    def learned(self, n: int | None = None, kind: str = "learned") -> "StoredStudy":
        """The same data sets, or the first `n` of them, for the networks that learn their summaries."""
        return replace(self, name=f"{self.name}-{kind}", n=n or self.n, methods=_NEURAL, summaries=kind)


def _wide(*shares: float) -> Gaps:
    return tuple((pattern, share) for pattern in ("random", "clouds") for share in shares)


def _papers(name: str, model: str, **options: Any) -> StoredStudy:
    """One of the paper's tables, under the paper's limit on iterations."""
    return StoredStudy(name, model, 1000, settings=EMSettings(max_iterations=ROUND), seed=SEED, **options)


_GP, _POTTS, _GH = _papers("gp", "gp"), _papers("potts", "potts", law="paper-test"), _papers("gh", "gh")
_GP_WIDE = StoredStudy("gp-fractions", "gp", 200, _wide(0.2, 0.5, 0.7))

TABLES = (
    *(_GP, _GP.learned(), _GP.learned(kind="resnet"), _POTTS, _POTTS.learned(500)),
    _papers("potts-prior", "potts", law="prior", methods=_NEURAL),
    *(_GH, _GH.learned(500)),
)
FRACTIONS = (
    _GP_WIDE,
    _GP_WIDE.learned(),
    *(replace(_GP_WIDE, name=f"{name}-fractions", model=name) for name in ("potts", "gh", "matern")),
)
MATERN = StoredStudy("matern", "matern", 150, _wide(0.2), seed=FRESH_SEED - 1)
_THREE: Gaps = (*_PAPERS, ("clouds", 0.5))
_GP_INTERVALS = StoredStudy("gp-intervals", "gp", 500, _THREE, "prior", intervals=True)
_GP_BOOTSTRAP = StoredStudy(
    "gp-bootstrap", "gp", 50, (("block", None),), "prior", _NEURAL, intervals="bootstrap"
)
# The models that have no sampler of their own.
SIMULATORS = tuple(
    StoredStudy(f"{name}-intervals", name, 300, _THREE, "prior", intervals=True, seed=seed)
    for name, seed in (("cox", FRESH_SEED), ("schlather", FRESH_SEED + 2))
)
# The models whose gaps depend on their values, or whose frames depend on each other.
CLOUDY = StoredStudy("cloudy-intervals", "cloudy", 300, (("random", 0.0),), "prior", None, "learned", True)
DRIFT = StoredStudy("drift-intervals", "drift", 100, _THREE, "prior", None, "learned", True)
CALIBRATION = (
    *(_GP_INTERVALS, _GP_INTERVALS.learned(200)),
    StoredStudy(
        "potts-intervals", "potts", 500, _THREE, "prior", _NEURAL, intervals=True, seed=FRESH_SEED + 1
    ),
    StoredStudy("gh-intervals", "gh", 500, _THREE, "prior", _NEURAL, intervals=True),
    StoredStudy("matern-intervals", "matern", 500, _THREE, "prior", ("em",), intervals=True),
    *(_GP_BOOTSTRAP, _GP_BOOTSTRAP.learned(30)),
    *(*SIMULATORS, CLOUDY, DRIFT),
)
STUDIES = (*TABLES, *FRACTIONS, MATERN, *CALIBRATION)


def fits_of(study: StoredStudy) -> pd.DataFrame:
    """A study's fits. Learned summaries get the likelihood's and ABC's fits of the same data beside them."""
    fits = study.load()[1]
    if not study.name.endswith(study.summaries):
        return fits
    others = next(twin for twin in STUDIES if f"{twin.name}-{study.summaries}" == study.name).load()[1]
    others = others[~others["method"].isin(_NEURAL) & (others["dataset"] < study.n)]
    return pd.concat([fits, others]).sort_values("dataset", kind="stable", ignore_index=True)


def coverage_of(model: str, summaries: str) -> pd.DataFrame:
    """A model's stored `coverage`. The bootstrap's rows have a method such as "em bootstrap"."""
    parts = []
    for study in CALIBRATION:
        if (study.model, study.summaries) == (model, summaries):
            rows = coverage(MODELS[model], fits_of(study))
            parts.append(rows.assign(method=rows["method"] + " bootstrap" * (study.intervals == "bootstrap")))
    rows = pd.concat(parts, ignore_index=True)
    return rows.iloc[np.argsort(pd.factorize(rows["gaps"])[0], kind="stable")]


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
