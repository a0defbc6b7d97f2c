"""The Potts models of a day, and whether it looks like them. Comparing and judging are kept apart."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from ...base.errors import InputError
from ...base.progress import Progress, Reporter, silent
from ...base.seeds import stream
from ...estimators.fit import Fit, fitted_field
from ...grid.field import Array, Field
from ...models.potts.sea_ice import SeaIce
from ...models.registry import ICE_MODELS, as_model

# A cell's kind is open water, partial ice or full ice: what its value tells of its label.
STATISTICS = (
    "Neighbours that differ in kind",
    "Cells ten apart that differ in kind",
    "Share of the commonest kind",
    "Mean concentration of partial ice",
    "Step between neighbours of partial ice",
)
_BATCH = 10
_MARGIN = 0.5  # of the draws' range, beyond it: chance alone all but never gets that far


def ice_model(name: str) -> SeaIce:
    if (name := as_model(name).name) not in ICE_MODELS:
        raise InputError(f"{name} is not a model of sea ice. Choose one of: {', '.join(ICE_MODELS)}.")
    return ICE_MODELS[name]


@dataclass(frozen=True)
class Check:
    field: Field  # as fitted
    examples: Array  # the first draws, with the field's gaps
    observed: Array  # by STATISTICS
    drawn: Array  # (draw, statistic)

    @property
    def span(self) -> Array:
        """The lowest and highest of the draws. NaN where none of them has the statistic."""
        return np.array([np.fmin.reduce(self.drawn), np.fmax.reduce(self.drawn)])

    @property
    def unlike(self) -> Array:
        low, high = self.span
        margin = _MARGIN * (high - low)
        return (self.observed < low - margin) | (self.observed > high + margin)


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def _steps(values: Array, lag: int) -> Array:
    pairs = (values[lag:] - values[:-lag]).ravel(), (values[:, lag:] - values[:, :-lag]).ravel()
    return np.abs(np.concatenate(pairs))


def statistics(values: Array) -> Array:
    """`STATISTICS` of the cells that are not NaN, all as fractions."""
    kinds = np.floor(values) + np.ceil(values)
    partial = np.where(kinds == 1, values, np.nan)
    counts = np.bincount(kinds[~np.isnan(kinds)].astype(int))
    unlike = [_mean(np.sign(_steps(kinds, lag))) for lag in (1, 10)]
    return np.array([*unlike, counts.max() / counts.sum(), _mean(partial), _mean(_steps(partial, 1))])


def check_fit(fit: Fit, seed: int, progress: Reporter = silent, n: int = 40) -> Check:
    """Compare the fitted field with `n` unconditional draws from the fit, under the same gaps."""
    field = fitted_field(fit.model, fit.field, None)
    examples, drawn = [], list[Array]()
    for done in range(0, n, _BATCH):
        progress(Progress("Drawing from the fit", done, n))
        draws = fit.model._fields(fit.theta, field.inside, min(_BATCH, n - done), stream(seed, "check", done))
        draws[:, field.missing] = np.nan
        examples.append(draws[0].astype(np.float32))
        drawn += map(statistics, draws)
    return Check(field, np.array(examples[:3]), statistics(field.values), np.array(drawn))


def misfit_warning(check: Check) -> list[str]:
    if not check.unlike.any():
        return []
    names = [name.lower() for name, unlike in zip(STATISTICS, check.unlike, strict=True) if unlike]
    return [
        f"This day does not look like draws from its fit ({'; '.join(names)}). Its intervals then "
        "describe the model and not the ice. Area and extent do not rest on this model."
    ]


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
