"""What the Playground computes besides its fits."""

from dataclasses import replace

import numpy as np

from ..base.seeds import stream
from ..estimators.fitter import Fitter
from ..estimators.library import shipped_summaries
from ..grid.field import Array
from ..grid.masks import PATTERNS
from ..models.base import Model, declares
from ..models.gaps import OWN

# The first scene. Of seeds 1 to 30, this one's errors lie nearest to every method's median.
OPENING = {"model": "gp", "gaps": "clouds", "percent": "10", "seed": "29"}
# EM creeps, and its path depends on m, only where most of the field is missing.
WIDE_GAPS = OPENING | {"percent": "70"}


def kinds_of_summaries(model: Model) -> list[str]:
    """Those that all of the model's networks ship with, so that they compare like for like."""
    shipped = [
        shipped_summaries(model.name, method) for method in ("em", "masking") if method in model._methods
    ]
    return [kind for kind in ("learned", "fixed") if all(kind in kinds for kinds in shipped)]


def paired(model: Model, method: str, summaries: str = "learned") -> Fitter:
    """The shipped method, with those summaries if the model has them."""
    return Fitter.choose(
        model, method, summaries=summaries if summaries in kinds_of_summaries(model) else None
    )


def fits_alike(model: Model, other: Model) -> bool:
    """Whether `other` can be tried on `model`'s fields, though it may still refuse their values."""
    plain = not any(declares(other, part) for part in ("covariates", "hide"))
    return other is model or (plain and not other._depth and not model._depth)


def sketching(fitter: Fitter, previous: Array | None) -> Fitter:
    """A few cheap iterations from the `previous` estimate: enough to follow a brush that is still moving."""
    start = None if previous is None else fitter.model._prior.as_dict(previous)
    return replace(fitter, settings=replace(fitter.settings, m=8, burn_in=1, max_iterations=3, start=start))


def training_gaps(masking: Fitter, share: float) -> tuple[str, Array]:
    """The gaps that a masking network trained on in words, and those of them that are nearest to `share`."""
    assert masking.estimator is not None
    model, settings = masking.model, masking.estimator.card["settings"]
    pattern, (low, high) = settings["gaps"], settings["missing"]
    if pattern == OWN:  # they are not stored
        return "your own gaps", np.zeros(model.shape, bool)
    mask = model._experiment.gaps(
        pattern, model.shape, stream(1, "trained on"), float(np.clip(share, low, high))
    )
    own = "the model's own gaps, and " * declares(model, "hide")
    return f"{own}{PATTERNS[pattern].lower()}, {100 * low:.0f}–{high:.0%}", mask
