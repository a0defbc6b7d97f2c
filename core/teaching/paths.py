"""EM runs on one field from several starts and with several m, recorded iteration by iteration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.fitter import Fitter
from ..grid.field import Array, Field
from ..models.base import Model

# Each start is a quantile of every parameter's prior; two quantiles alternate between the parameters.
STARTS = {
    "Usual start": None,
    "Low": (0.05,),
    "High": (0.95,),
    "Low and high": (0.05, 0.95),
    "High and low": (0.95, 0.05),
}


@dataclass(frozen=True)
class Path:
    start: str
    m: int
    iterates: Array  # (1 + iteration, parameter), beginning with the start
    completions: list[Array]  # for each iteration, up to three draws of the first replicate's missing cells
    means: Array  # the estimate after each iteration beyond the burn-in
    converged: bool


def starting_values(model: Model, start: str) -> dict[str, float] | None:
    if (levels := STARTS[start]) is None:
        return None
    theta = [p.quantile(np.array(levels[k % len(levels)])) for k, p in enumerate(model.parameters)]
    return model._prior.as_dict(model._prior.order(np.array(theta)))


def first_replicate(field: Field) -> Field:
    return Field(field.values[0], field.inside) if field.values.ndim == 3 else field


def trace_paths(
    fitter: Fitter, field: Field, starts: Sequence[str], sizes: Sequence[int], seed: int, progress: Reporter
) -> list[Path]:
    paths: list[Path] = []
    shown = int(first_replicate(field).missing.sum())
    for m in sizes:
        for start in starts:
            settings = replace(fitter.settings, m=m, start=starting_values(fitter.model, start))
            rng = stream(seed, "path", m, list(STARTS).index(start))
            (run,), steps, _ = replace(fitter, settings=settings).begin([field], [rng])
            completions = []
            for _ in steps:
                completions.append(run.draws[:3, :shown].astype(np.float32))
                progress(Progress("EM runs", len(paths), len(starts) * len(sizes)))
            means = np.reshape(run.means, (-1, len(run.estimate)))
            paths.append(Path(start, m, np.array(run.iterates), completions, means, run.converged))
    return paths


def plane(model: Model, points: Array, pair: tuple[int, int], size: int = 25) -> tuple[Array, Array]:
    """Grids for two parameters that take in all the `points`, and stay where the model is defined."""
    axes = []
    for k in pair:
        parameter, values = model.parameters[k], points[:, k]
        margin = 0.08 * np.ptp(values) + 0.02 * parameter.width
        low = max(values.min() - margin, min(parameter.low, values.min()))
        axes.append(np.linspace(low, min(values.max() + margin, max(parameter.high, values.max())), size))
    return axes[0], axes[1]
