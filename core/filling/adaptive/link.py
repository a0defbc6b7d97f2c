"""Whether a field's link and censoring suit its covariates, which act linearly on the latent scale."""

from collections.abc import Callable

import numpy as np

from ...grid.field import Array
from ...models.links import Scale
from .cross_validation import make_folds
from .estimation import TERMS, fit_to
from .frames import LatentFrames, Units


def link_errors(
    values: Array,
    candidates: list[tuple[LatentFrames, Units, Scale]],
    rng: np.random.Generator,
    checkpoint: Callable[[], object],
) -> list[float]:
    """Each candidate's RMSE in the units of `values`, on the same hidden cells."""
    folds, found = make_folds(candidates[-1][0], TERMS, rng), []
    cells = np.concatenate([fold.cells for fold in folds])
    direct = np.concatenate([fold.levels for fold in folds]) < 0
    for frames, units, scale in candidates:
        _, errors, sizes = fit_to([fold.on(frames) for fold in folds], checkpoint, False)
        latent = units.latent(frames.continued.ravel()[cells] - errors.error)
        filled = scale.moments(latent, units.spread * sizes)[0]
        found.append(float(np.sqrt(np.mean(np.square(filled - values.ravel()[cells])[direct]))))
    return found
