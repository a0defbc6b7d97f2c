"""A named model's variogram beside the field's own."""

from ..base.seeds import stream
from ..grid.field import Array
from ..grid.variogram import semivariogram, spread_lags
from .fit import Fit, fitted_field


def variograms(fit: Fit, seed: int) -> tuple[Array, Array, Array]:
    """Lags in cells, with the observed semivariance and the fitted model's."""
    field = fitted_field(fit.model, fit.field, fit.transform)
    lags = spread_lags(max(field.shape) / 2, 18)
    if closed_form := fit.model._display.semivariance:
        fitted = closed_form(fit.theta, lags)
    else:
        simulated = fit.model._fields(fit.theta, field.inside, 2, stream(seed, "variogram"), field.covariates)
        fitted = semivariogram(simulated, lags)[0]
    return lags, semivariogram(field.values, lags)[0], fitted
