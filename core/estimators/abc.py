"""The supplement's ABC MAP, from a table of simulations that is built once."""

import time
from functools import partial

import numpy as np

from ..base import store
from ..base.compute import run_tasks
from ..base.errors import InputError
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.gh.variograms import variogram_summaries
from ..networks.estimator import Estimator

ACCEPTED = 0.01
_COMPONENTS = 16  # leading principal components whose products enter the regression
_BATCH = 100


def _basis(summaries: Array, table: store.Arrays) -> Array:
    """The regressors of Fearnhead and Prangle's reduction: the summaries, and low powers of them."""
    standard = (summaries - table["centre"]) / table["spread"]
    leading = np.tanh(standard @ table["axes"] / 4)
    first, second = np.triu_indices(leading.shape[1])
    powers = [standard, leading[:, first] * leading[:, second], leading**3, leading**4]
    return np.hstack([np.ones((len(summaries), 1)), *powers])


class ABCEstimator(Estimator):
    def __init__(self, model: Model, card: store.Card, table: store.Arrays) -> None:
        super().__init__(model, card)
        if table["unit"].shape[1:] != (len(model.parameters),):
            raise ValueError("The table is for other parameters.")
        self.table = table

    def arrays(self) -> store.Arrays:
        return self.table

    def estimate(self, field: Field) -> Array:
        summaries = variogram_summaries(field.values).ravel()
        if not np.isfinite(summaries).all():
            raise InputError("The values are too extreme for ABC. Rescale or mask them.")
        return self.from_summaries(summaries)

    def from_summaries(self, summaries: Array) -> Array:
        """Accept the nearest 1%, adjust them by local linear regression, and take each margin's mode."""
        from scipy.stats import gaussian_kde  # slow to import, and only ABC needs it

        table = self.table
        reduced = _basis(summaries[None], table) @ table["reduction"]
        offsets = (table["reduced"] - reduced) / table["reduced"].std(axis=0)
        distance = np.linalg.norm(offsets, axis=1)
        near = np.argsort(distance)[: max(round(ACCEPTED * len(distance)), 25)]
        weights = 1.001 - (distance[near] / distance[near].max()) ** 2
        design, root = np.column_stack([np.ones(len(near)), offsets[near]]), np.sqrt(weights)[:, None]
        slopes = np.linalg.lstsq(root * design, root * table["unit"][near])[0][1:]
        adjusted = (table["unit"][near] - offsets[near] @ slopes).T
        grids = np.linspace(adjusted.min(axis=1), adjusted.max(axis=1), 200, axis=1)
        modes = [
            grid[gaussian_kde(own, weights=weights)(grid).argmax()]
            for own, grid in zip(adjusted, grids, strict=True)
        ]
        return self.model._prior.from_unit(np.clip(modes, 0, 1))


def _simulate(model: Model, seed: int, purpose: str, index: int) -> tuple[Array, Array]:
    draws = model._training.draws(np.ones(model.shape, dtype=bool), _BATCH, 1, stream(seed, purpose, index))
    thetas, summaries = zip(*((theta, variogram_summaries(z[0]).ravel()) for theta, z in draws), strict=True)
    return np.array(thetas), np.array(summaries)


def build_abc(model: Model, simulations: int, seed: int, progress: Reporter) -> ABCEstimator:
    began = time.perf_counter()

    def sample(purpose: str, size: int) -> tuple[Array, Array]:
        batches, tasks = {}, range(-(-size // _BATCH))
        for index, batch in run_tasks(partial(_simulate, model, seed, purpose), tasks):
            batches[index] = batch
            progress(Progress("Simulating", len(batches), len(tasks)))
        return np.vstack([batches[k][0] for k in tasks]), np.vstack([batches[k][1] for k in tasks])

    thetas, summaries = sample("abc table", simulations)
    table = {"centre": summaries.mean(axis=0), "spread": summaries.std(axis=0)}
    variances, axes = np.linalg.eigh(np.corrcoef(summaries.T))
    table["axes"] = axes[:, -_COMPONENTS:] / np.sqrt(variances[-_COMPONENTS:])
    basis, unit = _basis(summaries, table), model._prior.to_unit(thetas)
    table["reduction"] = np.linalg.lstsq(basis, unit, rcond=1e-7)[0]
    table["reduced"], table["unit"] = (basis @ table["reduction"]).astype(np.float32), unit.astype(np.float32)
    card = {"model": model.name, "method": "abc", "bounds": model._prior.bounds, "seed": seed}
    card |= {"architecture": "reference table", "settings": {"simulations": simulations}}
    estimator = ABCEstimator(model, card, table)
    truth, unseen = sample("test", min(simulations, 1000))
    errors = np.array([estimator.from_summaries(row) for row in unseen]) - truth
    card["training_seconds"] = round(time.perf_counter() - began, 1)
    card["test"] = {
        "data": f"{len(truth)} fresh simulations, complete",
        "rmse": model._prior.as_dict(np.sqrt(np.mean(errors**2, axis=0))),
    }
    return estimator
