"""`directional` and `censored`: neural EM beside the likelihood, on simulations."""

import numpy as np

from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array, Field
from polynya.core.models.registry import MODELS

from .measure import markdown

SEED, FIELDS = 8_204, 40
# For each model: a title, and the model and method of each estimator.
ESTIMATORS = {
    "directional": {"Neural EM": ("directional", "em"), "Likelihood": ("directional", "map")},
    "censored": {
        "Neural EM": ("censored", "em"),
        "Likelihood that ignores the censoring": ("directional", "map"),
    },
}
HEADER = ["Mean / σ", "log σ", "log ρ", "ν", "τ / σ", "log ratio", "Angle (°)"]


def _errors(task: tuple[str, int]) -> Array:
    """(estimator, HEADER). A nearly round field has no angle to miss."""
    name, index = task
    model, rng, rows = MODELS[name], stream(SEED, f"family {name}", index), []
    theta, inside = (
        model._experiment.sample_law(next(iter(model._experiment.laws)), rng),
        np.ones(model.shape, bool),
    )
    field = Field(model._fields(theta, inside, 1, rng)[0], inside)
    field = field.hide(model._experiment.gaps("clouds", model.shape, rng))
    for choice in ESTIMATORS[name].values():
        found = model._prior.near(Fit.run(Fitter.choose(*choice), field, index).theta[:7], theta)
        errors = (found - theta[:7]) / [theta[1], 1, 1, 1, theta[1], 1, 1 if theta[5] > 1.5 else np.nan]
        errors[[1, 2, 5]] = np.log(found[[1, 2, 5]] / theta[[1, 2, 5]])
        rows.append(errors)
    return np.array(rows)


def accuracy() -> str:
    rows = []
    for name, estimators in ESTIMATORS.items():
        errors = np.array([found for _, found in run_tasks(_errors, [(name, k) for k in range(FIELDS)])])
        for title, rmse in zip(estimators, np.sqrt(np.nanmean(errors**2, axis=0)), strict=True):
            rows.append([f"`{name}`", title, *(f"{value:.2g}" for value in rmse)])
    return (
        f"RMSE on {FIELDS} simulated fields of each model, 64 × 64 under 20% cloud. With so few, each figure "
        "is uncertain by a tenth or more. `directional` is drawn from its prior, and `censored` from its "
        "part with ranges up to 8 cells and values at both bounds. The angle is scored where the ratio is "
        "over 1.5.\n\n" + markdown(["Model", "Estimator", *HEADER], rows)
    )
