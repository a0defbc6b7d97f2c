"""The Potts models of a day, and the Beta laws that they give its partial ice."""

import numpy as np
from scipy.special import betainc

from ...base.errors import InputError
from ...grid.field import Array, Field
from ...models.potts.sea_ice import SeaIce
from ...models.registry import ICE_MODELS, as_model


def ice_model(name: str) -> SeaIce:
    if (name := as_model(name).name) not in ICE_MODELS:
        raise InputError(f"{name} is not a model of sea ice. Choose one of: {', '.join(ICE_MODELS)}.")
    return ICE_MODELS[name]


def partial_ice(field: Field) -> Array:
    return field.values[(field.values > 0) & (field.values < 1)]


def mixture(model: SeaIce, theta: Array, values: Array, edges: Array) -> Array:
    """The expected counts (Beta law, bin) of partial-ice `values`.

    The model has no mixing weight, since labels follow their neighbours, so the likeliest one is used.
    """
    logs = model.log_emission(theta, values)[1:3]
    densities, weights = np.exp(logs - logs.max(axis=0)), np.full((2, 1), 0.5)
    for _ in range(100 if len(values) else 0):
        weights = (weights * densities / (weights * densities).sum(axis=0)).mean(axis=1, keepdims=True)
    return len(values) * weights * np.diff(betainc(theta[1:3, None], theta[3:5, None], edges))
