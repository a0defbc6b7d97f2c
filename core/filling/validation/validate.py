"""`polynya.validate`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...base.compute import run_tasks
from ...base.doubts import announced, code_of
from ...base.errors import InputError, require_count
from ...base.progress import Progress, Reporter, silent
from ...base.seeds import stream
from ...io.sources.source import Cube, Region, Source
from ..adaptive import informative
from ..inputs import load, require_variable, source_for
from ..plan import pieces
from ..plan.survey import squares
from ..plan.windows import windows
from ..request import LEAST_OBSERVED, Request
from ..sinks import fill_frames
from ..synthetic_gaps import are_sites, site_folds, synthetic_gaps
from .trials import Trial, run_trial
from .verdict import score

_FOLDS = 8  # of the sites; a trial hides one


def _regions(source: Source) -> list[Region]:
    """Parts that are worth a trial: windows of time or, of large frames, squares."""
    cells = source.shape[1] * source.shape[2]
    found = [window.frames for window in windows(source.days, cells)] if source.joint else [np.zeros(1, int)]
    found = [frames for frames in found if source.observed[frames].sum() >= 3 * LEAST_OBSERVED]
    if not found:
        raise InputError(
            f"Only {source.observed.sum()} cells are observed, and a test needs {3 * LEAST_OBSERVED} or "
            "more. Use a larger region."
        )
    if cells > pieces.WHOLE_CELLS:
        return squares(source, found[len(found) // 2])
    return [Region.whole(source.shape).at(frames) for frames in found]


def _synthetic_trial(request: Request, task: tuple[Cube, int]) -> Trial:
    cube, index = task
    observed = cube.notnull().to_numpy()
    gaps = ~observed & cube["inside"].to_numpy()
    alone = request.filler or (request.fitter and not request.fitter.model.layers)
    if alone:  # these may take each time alone, and so can fill no empty one
        frames = observed.any(axis=(1, 2))
        cube, observed, gaps = cube[frames], observed[frames], gaps[frames]
    if are_sites(cube):
        folds = site_folds(observed, _FOLDS, stream(request.seed, "validation", index // _FOLDS))
        return run_trial(cube, request, folds[index % len(folds)])
    hidden = synthetic_gaps(observed, gaps, observed, stream(request.seed, "validation", index))
    trial = run_trial(cube, request, hidden)
    if not index and gaps.any() and not request.fitter:  # only the real gaps show if they are informative
        real = fill_frames(cube, replace(request, simulations=2, keep=0, max_gap=None))
        trial.report.warnings.extend(doubt for doubt in real.warnings if code_of(doubt) == informative.CODE)
    return trial


def run_trials(
    source: Source, request: Request, patterns: int = 3, progress: Reporter = silent, executor: Any = None
) -> list[Trial]:
    """Trials under gaps like the real ones. Only the parts that they test are read."""
    regions, request, trials = _regions(source), request.beside(source), {}
    chosen = [
        regions[(2 * k + 1) * len(regions) // (2 * patterns)]
        for k in range(require_count("patterns", patterns))
    ]
    tasks = ((load(source, region, request, None), index) for index, region in enumerate(chosen))
    progress(Progress("Gap patterns", 0, patterns))
    for index, trial in run_tasks(partial(_synthetic_trial, request), tasks, executor):
        trials[index] = trial
        progress(Progress("Gap patterns", len(trials), patterns))
    return [trials[index] for index in range(patterns)]


def validate(
    data: Any,
    seed: int | None = 1,
    *,
    patterns: int = 3,
    progress: Reporter | None = None,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Test `fill` on `data`, by hiding observed cells under `patterns` sets of gaps like the real ones.

    `options` are the keywords of `fill`.

    Returns:
        A row for each filler, the model's first, with `rmse`, `mae`, `crps` and the `coverage` of the 95%
        intervals. `attrs["verdict"]` says in words what they show.
    """
    request, reading = Request.split(data, options, seed=seed)
    require_variable(request, reading, "validate")
    source = source_for(data, request, reading, progress or silent)
    return announced(score(run_trials(source, request, patterns, progress or silent, executor)))
