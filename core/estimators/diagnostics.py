"""Judges a fit, in sentences that give the cause, the consequence and the remedy."""

import numpy as np

from ..base.doubts import Doubt
from ..grid.field import Array, Field, outlier_warning
from ..models.base import Model
from ..networks.estimator import NeuralEstimator
from .fitter import Estimation, Fitter

R_HAT_LIMIT = 1.3
_CHAINS_APART = 1.1  # the R-hat of parameters, if their chains reach the limit on steps
_DISAGREEMENT = 0.05  # of a parameter's own size, or of its prior's deviation if that is larger


def mixing_warning(r_hat: float) -> list[str]:
    if r_hat <= R_HAT_LIMIT:
        return []
    return [
        Doubt(
            "mixing",
            "The Markov chains have not mixed: two starts still fill the gaps differently "
            f"(R-hat {r_hat:.1f}). What is drawn inside large gaps may be off. Use more simulations, or "
            "compare another seed.",
        )
    ]


def chains_warning(names: list[str], r_hats: Array) -> list[str]:
    if not (apart := [name for name, r_hat in zip(names, r_hats, strict=True) if r_hat > _CHAINS_APART]):
        return []
    return [
        Doubt(
            "chains",
            f"The chains of {', '.join(apart)} have not mixed (R-hat {r_hats.max():.2f}), so the draws and "
            "intervals are rough. Ask `posterior` for more draws, or compare another seed.",
        )
    ]


REFITS_NOTE = Doubt(
    "refits",
    "This method has no posterior, so these draws are bootstrap refits, which ignore the prior and repeat "
    "any bias. Use neural EM for a posterior.",
)


def collapse_warning(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        Doubt(
            "no-interval",
            f"There is no interval for {', '.join(names)}: nearly every draw fell beyond a bound of the "
            "prior. Use a model with a wider prior.",
        )
    ]


def _uneven_frames(field: Field) -> list[str]:
    """A model of frames has one step of time between each and the next. Months count as even."""
    times = field.labels and field.labels.coords.get(field.labels.dims[0])
    if not times or times.values.dtype.kind != "M" or len(steps := np.diff(times.values).astype(float)) == 0:
        return []
    if steps.min() > 0.85 * steps.max() > 0:
        return []
    return [
        Doubt(
            "uneven-frames",
            "The frames do not follow each other at even steps of time, as the model takes them to. Sort "
            "them, and put in an empty frame for each date that is absent.",
        )
    ]


def size_warning(fitter: Fitter, field: Field) -> list[str]:
    estimator = fitter.estimator
    if (
        not isinstance(estimator, NeuralEstimator)
        or 0.5 < (times := estimator.beyond_training(field.shape)) < 2
    ):
        return []
    effect = "wider than they need be" if times > 1 else "only rough"
    return [
        Doubt(
            "grid-size",
            f"This grid has {times:.2g} times the cells of the nearest that the network trained on, so the "
            f"intervals are {effect}. Train on a grid of this size.",
        )
    ]


def fit_warnings(fitter: Fitter, field: Field, outcome: Estimation) -> list[str]:
    model, warnings = fitter.model, fitter.model._rules.misfit(field)
    if model.layers:  # each may have units of its own
        warnings += _uneven_frames(field)
        warnings += [
            w
            for own, seen in zip(field.values, field.observed, strict=True)
            if seen.any()
            for w in outlier_warning(own[seen])
        ]
    elif model._rules.value_range is None:
        warnings += outlier_warning(field.values[field.observed])
    if not outcome.converged and fitter.iterative:
        warnings.append(
            Doubt(
                "drifting",
                f"EM did not converge in {len(outcome.iterates)} iterations, so the estimate may still be "
                "drifting. Compare it with another method, or allow more iterations with polynya.EMSettings.",
            )
        )
    elif not outcome.converged:
        warnings.append(
            Doubt(
                "no-peak", "The search for the likelihood's peak did not converge. Compare it with neural EM."
            )
        )
    if names := model._prior.at_edge(outcome.theta, field.shape):
        # A network that extrapolates runs to the edge whatever the data want.
        cause = "" if outcome.extrapolating else "The data may want a value beyond the bound. "
        warnings.append(
            Doubt(
                "edge",
                f"At the edge of the prior: {', '.join(names)}. {cause}"
                "Read it as a limit, or use a model with a wider prior.",
            )
        )
    check = fitter.estimator.card.get("check", {}) if fitter.estimator else {}
    if field.missing.any() and not check.get("passed", True):
        warnings.append(Doubt("sampler-failed", check["verdict"]))
    if fitter.method == "map" and field.lost is not None and field.lost.any():
        warnings.append(
            Doubt(
                "ignores-loss",
                "The likelihood takes the gaps to say nothing of the values, so it is biased if they have a "
                "preference. Use neural EM or masking.",
            )
        )
    if outcome.extrapolating:
        remedy = (
            "Check it against the likelihood (MAP)"
            if "map" in model._methods and field.lost is None
            else "Train on such data"
        )
        warnings.append(
            Doubt(
                "extrapolating",
                "The network is extrapolating: this field or its gaps are unlike the training simulations, "
                f"so the estimate may be off. {remedy}.",
            )
        )
    if (seen := int(field.observed.sum())) < 100:
        warnings.append(
            Doubt("few-cells", f"Only {seen} cells are observed, so the estimate says little. Use more data.")
        )
    return warnings + mixing_warning(outcome.r_hat)


def disagreement_warning(model: Model, neural: Array, likelihood: Array) -> list[str]:
    """Compares the parameters with a phase transition closely, and the weakly known others loosely."""
    allowed = np.array([_DISAGREEMENT if p.critical else 8 * _DISAGREEMENT for p in model.parameters])
    apart = np.abs(model._prior.near(neural, likelihood) - likelihood) > allowed * model._prior.yardstick(
        likelihood
    )
    if not apart.any():
        return []
    pairs = [
        f"{model.parameters[k].label} ({neural[k]:.3g} against {likelihood[k]:.3g})"
        for k in np.flatnonzero(apart)
    ]
    return [
        Doubt(
            "disagreement",
            f"Neural EM and the likelihood disagree on {', '.join(pairs)}. Trust the likelihood here.",
        )
    ]
