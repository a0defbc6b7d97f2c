"""The `matern` model: EM against the likelihood, parameter by parameter, from its stored study."""

from polynya.core.models.registry import MODELS
from polynya.core.plots.studies import case_name
from polynya.core.studies.stored import MATERN

from .measure import markdown, rmse_ratio


def accuracy() -> str:
    model, study = MODELS["matern"], MATERN
    rows = [
        [
            case_name(case["gaps"].iloc[0], case["missing"].iloc[0]),
            *(rmse_ratio(model, case, "em", [k]) for k in range(len(model.parameters))),
        ]
        for _, case in study.load()[1].groupby(["gaps", "missing"], sort=False)
    ]
    return (
        f"EM's RMSE over the likelihood's, on {study.n} fields of 64 × 64 cells from the prior:\n\n"
        + markdown(["Gaps", *model._prior.names], rows)
    )
