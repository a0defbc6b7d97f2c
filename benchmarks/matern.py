"""The `matern` model: EM against the likelihood, parameter by parameter."""

import numpy as np

import polynya
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array
from polynya.core.models.registry import MODELS
from polynya.core.plots.studies import case_name
from polynya.core.studies.stored import MATERN

from .cases import SEED, case, each, fitted, shares
from .measure import markdown, ratio_of_roots, rmse_ratio


def accuracy() -> str:
    model, study = MODELS["matern"], MATERN
    rows = [
        [
            case_name(fits["gaps"].iloc[0], fits["missing"].iloc[0]),
            *(rmse_ratio(model, fits, "em", [k]) for k in range(len(model.parameters))),
        ]
        for _, fits in study.load()[1].groupby(["gaps", "missing"], sort=False)
    ]
    return (
        f"EM's RMSE over the likelihood's, on {study.n} fields of 64 × 64 cells from the prior:\n\n"
        + markdown(["Gaps", *model._prior.names], rows)
    )


def _in_local_fits() -> str:
    truth = {"mean": 0, "sigma": 1, "rho": 4, "nu": 1, "tau": 0.1}
    values = polynya.simulate("matern", truth, SEED, shape=(320, 320))
    values[stream(SEED, "local gaps").random(values.shape) < 0.2] = np.nan
    found = [polynya.fit_locally(values, step=32, method=method)["rho"] for method in ("em", "map")]
    return ratio_of_roots(np.log(np.reshape(found, (2, -1)) / truth["rho"]) ** 2)


def short_ranges(n: int = 300) -> str:
    model = MODELS["matern"]

    def both(number: int) -> tuple[Array, ...]:
        rng = stream(SEED, "short ranges", number)
        theta = model._prior.sample(1, rng)[0]
        theta[2] = np.exp(rng.uniform(np.log(2), np.log(12)))
        values = case(model, (32, 32), number, theta)[1].values
        errors, held = zip(
            *(fitted(values, theta, model, number, method=k) for k in ("em", "map")), strict=True
        )
        for own in errors:
            own[1:3] = np.log1p(own[1:3] / theta[1:3])
        return *errors, *held

    em, peak, *held = each(both, n)
    rows = [
        ["EM's RMSE over the likelihood's", *map(ratio_of_roots, np.square([em, peak]).transpose(2, 0, 1))]
    ]
    for whose, own in zip(("EM's", "The likelihood's"), held, strict=True):
        rows.append([f"{whose} 95% intervals hold", *shares(own).split(", ")])
    return (
        f"{n} fields of 32 × 32 cells with ranges from 2 to 12, a third each under a block, 50% cloud and "
        f"20% at random:\n\n{markdown(['', 'mean', 'log sigma', 'log rho', 'nu', 'tau'], rows)}\n\n"
        f"In 100 local fits to a field with a range of 4, the ratio for log rho is {_in_local_fits()}."
    )
