"""The public functions. They check their arguments and hand over to the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .base import store
from .base.compute import choose_device, one_thread, require_size
from .base.doubts import Doubt, warn
from .base.errors import InputError, require_choice
from .base.files import PathLike, require_writable
from .base.progress import Reporter, silent
from .base.seeds import fix_seed, stream
from .estimators.abc import build_abc
from .estimators.em import EMSettings
from .estimators.fit import Fit
from .estimators.fitter import Fitter
from .estimators.inputs import as_model_field
from .estimators.known import given_covariates, with_known
from .estimators.library import open_estimator
from .grid.field import Array, Field, as_shape
from .models.base import Model, declares, has_sampler
from .models.gaps import OWN, as_gaps
from .models.observing import data_set, require_seeded
from .models.registry import as_model, is_built_in, require_method
from .networks.estimator import Estimator
from .networks.sampler.settings import SamplerSettings, sampler_settings
from .networks.settings import architectures, training_settings
from .studies.assessment import MOST_DATA_SETS, Design, run_study, settings_begun
from .studies.checking import FIELDS, check_sampler, checked


def simulate(
    model: str | Model,
    parameters: Mapping[str, float],
    seed: int | None = None,
    *,
    shape: tuple[int, int] | None = None,
    covariates: Mapping[str, Any] | None = None,
    hide: bool = False,
) -> Array:
    """One complete data set: (y, x), or (layer or replicate, y, x).

    `covariates` replace the model's own. With `hide`, the cells that its observing process loses are NaN.
    """
    model = as_model(model)
    inside = np.ones(as_shape(model.shape if shape is None else shape), dtype=bool)
    theta, rng = model._prior.as_theta(parameters), stream(seed, "simulate")
    if covariates is not None:
        covariates = given_covariates(
            model, Field(np.zeros(model._data_shape(inside.shape)), inside), covariates
        )
    with one_thread():
        field = data_set(model, theta, inside, rng, covariates)
    return (field.hide(~inside) if hide else field).values


def fit(
    data: Any,
    model: str | Model,
    method: str | None = None,
    seed: int | None = None,
    *,
    estimator: Estimator | None = None,
    settings: EMSettings | None = None,
    transform: str | None = None,
    progress: Reporter | None = None,
    device: str = "auto",
    summaries: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    lost: Any = None,
) -> Fit:
    """Estimate `model`'s parameters from `data`, in which NaN or a mask marks the missing cells.

    `method` is "em", "masking", "map" or "abc": by default the estimator's own, or else "em".
    `transform="log"` fits the logarithm of positive data; `impute` returns the original units.
    `summaries` picks the shipped network that has "learned" or "fixed" ones.
    `covariates` are the model's known maps. `lost` marks the gaps that its `hide` made: by default all.
    """
    fitter = Fitter.choose(model, method, estimator, settings, device, summaries)
    field, warnings = as_model_field(data, fitter.model)
    field = with_known(fitter.model, field, data, covariates, lost)
    result = Fit.run(fitter, field, seed, progress or silent, transform)
    result.warnings = list(dict.fromkeys([*result.warnings, *warnings]))
    warn(result.warnings)
    return result


def train(
    model: str | Model,
    method: str = "em",
    seed: int | None = None,
    *,
    preset: str = "full",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    checkpoint: PathLike | None = None,
    progress: Reporter | None = None,
    device: str = "auto",
    sampler: str | None = None,
    **options: Any,
) -> Estimator:
    """Train an estimator on simulations. docs/api.md lists the `options`, such as `gaps` and `members`.

    `sampler="learned"` learns to fill gaps too. EM does so unasked for a model without `condition`.
    With a `checkpoint` path, the same call resumes an interrupted run. The file goes when training ends.
    """
    from .networks.training.trainer import Trainer  # it loads torch

    model = as_model(model)._with_bounds({} if bounds is None else bounds)
    if require_method(model, method) == "map":
        raise InputError(
            "The method map uses the likelihood, and needs no training. Train 'em' or 'masking'."
        )
    path = None if checkpoint is None else require_writable(checkpoint, overwrite=True)
    if path is not None and path.exists():
        # A run resumes as it began, though the default architecture may have changed since.
        recipe = store.unpack(path)[0].get("recipe", {})
        seed = recipe.get("seed") if seed is None else seed
        if (begun := recipe.get("settings", {}).get("architecture")) in architectures(model, method):
            options.setdefault("architecture", begun)
    for_sampler = {name: options.pop(name) for name in list(options) if name.startswith("sampler_")}
    gaps = as_gaps(options.get("gaps", "random"), model)
    own = None if isinstance(gaps, str) else gaps
    settings = training_settings(model, method, preset, options | ({"gaps": OWN} if own else {}))
    learned = _sampler_to_learn(model, method, sampler, preset, for_sampler)
    if learned:
        learned.require_room(model)
    if learned or not has_sampler(model) or declares(model, "hide"):
        require_seeded(model)
    seed, progress = fix_seed(seed), progress or silent
    if method == "abc":
        return build_abc(model, settings.simulations, seed, progress)
    trainer = Trainer(model, method, settings, seed, choose_device(device), path, progress, learned, own)
    estimator = trainer.run()
    if learned or (method == "em" and not is_built_in(model)):
        estimator = checked(estimator, device, trainer.relay)
    if path is not None:
        path.unlink(missing_ok=True)
    if not (record := estimator.card.get("check", {})).get("passed", True):
        warn([Doubt("sampler-failed", record["verdict"])])
    return estimator


def _sampler_to_learn(
    model: Model, method: str, sampler: str | None, preset: str, options: Mapping[str, Any]
) -> SamplerSettings | None:
    if sampler is None:
        sampler = "learned" if method == "em" and not has_sampler(model) else "own"
    if require_choice("sampler", sampler, ("own", "learned")) == "learned":
        if method == "abc":
            raise InputError("ABC learns no sampler. Leave sampler out, or train 'em'.")
        return sampler_settings(model, preset, options)
    if method == "em" and not has_sampler(model):
        raise InputError(f"{model.name} has no sampler of its own. Leave sampler out, and one is learned.")
    if options:
        raise InputError(
            f"{next(iter(options))} is for a learned sampler. Leave it out, or set sampler to 'learned'."
        )
    return None


def check(
    model: str | Model,
    estimator: Estimator | None = None,
    n: int = FIELDS,
    seed: int | None = 1,
    *,
    executor: Any = None,
    progress: Reporter | None = None,
) -> pd.DataFrame:
    """Test the sampler that fits would use on `n` simulations. `attrs["verdict"]` reads the table in words.

    That is the estimator's learned one if it has one, and otherwise the model's own.
    """
    model, fitter = as_model(model), Fitter.choose(model, None, estimator)
    if estimator is not None:  # the model's sampler may have been corrected since the training
        fitter = replace(fitter, model=model._with_bounds(estimator.model._prior.bounds))
    elif not has_sampler(model) and not is_built_in(model):
        raise InputError(
            f"{model.name} has no sampler of its own to check. Train an estimator, and pass that."
        )
    require_seeded(model)
    return check_sampler(
        fitter, require_size("n", n, MOST_DATA_SETS, 20), fix_seed(seed), executor, progress or silent
    )


def load(path: PathLike, model: Model | None = None) -> Any:
    """Open a saved Fit, estimator or filler. Pass `model` if it was made with a model of your own."""
    card, arrays = store.unpack(path)
    if card.get("kind") == "filler":
        from .filling.filler import Filler

        return Filler.open(card, arrays, model)
    return Fit.open(card, arrays, model) if card.get("kind") == "fit" else open_estimator(card, arrays, model)


def study(
    model: str | Model,
    methods: Sequence[str] | None = None,
    gaps: Any = ("random", "block"),
    n: int = 100,
    seed: int = 0,
    *,
    missing: Sequence[float] | None = None,
    law: str | None = None,
    estimators: Sequence[Estimator] = (),
    settings: EMSettings | None = None,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    progress: Reporter | None = None,
    device: str = "auto",
    summaries: str | None = None,
    intervals: bool | str = False,
) -> pd.DataFrame:
    """Fit `n` simulated data sets by each method under each gap pattern, and return a row for each fit.

    Each of `gaps` is a pattern's name, a mask that is True where cells are missing, or a function of `rng`.
    `missing` lists fractions to hide in place of each pattern's usual one. `estimators` replace the shipped
    ones for their methods. With a `checkpoint` path, the same call resumes, or extends to a larger `n`.
    `intervals` adds each fit's 95% intervals: True for its method's own, or "bootstrap".
    """
    path = None if checkpoint is None else Path(checkpoint)
    settings = settings_begun(path, settings)
    design = Design.choose(
        model, methods, gaps, seed, missing, law, estimators, settings, device, summaries, intervals
    )
    return run_study(design, n, executor, path, progress or silent)
