"""Fills one frame with a model that the user named."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ..base.progress import Reporter
from ..estimators.diagnostics import mixing_warning
from ..estimators.fit import Fit
from ..estimators.intervals import interval_source
from ..grid.field import as_field
from ..models.base import Sampler
from .choice import Choice
from .inputs import cell_shape_warning
from .request import Account, Request, Statistic
from .summaries import Summary, summarise

_MOST_REFITTED = 64 * 64


def fill_by_name(
    frame: xr.DataArray, choice: Choice, request: Request,
    rng: np.random.Generator, statistic: Statistic | None, progress: Reporter,
) -> tuple[Summary | None, Account]:  # fmt: skip
    """The summary is None if the frame has no gaps."""
    assert request.fitter is not None
    fit = Fit.run(request.fitter, as_field(frame), request.seed, progress, choice.scale.link.name)
    account = Account(
        fit.model.name, fit.method, fit.transform, fit.estimate, fit.converged, fit.seconds,
        fit.warnings + cell_shape_warning(frame),
        [f"The model is {fit.model.name}, as you asked.", *choice.reasons],
        {"weights": fit.weights_id or "none"},
    )  # fmt: skip
    if not fit.field.missing.any():
        return None, account
    # Refitting a large field again and again takes minutes, and its parameters are well known.
    uncertain = interval_source(fit.fitter) != "bootstrap" or frame.size <= _MOST_REFITTED
    samplers: list[Sampler] = []

    def batches() -> Iterator[np.ndarray]:
        for draws, sampler in fit.draws(request.simulations, int(rng.integers(2**31)), progress, uncertain):
            samplers[:] = [sampler]
            yield draws

    summary = summarise(batches(), request, statistic, choice.scale)
    warnings = dict.fromkeys(account.warnings + mixing_warning(samplers[0].r_hat()))
    return summary, replace(account, warnings=list(warnings))
