"""Users' models with known maps and layers: their errors, intervals on other grids, and costs."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import softmax

import polynya
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Shape
from polynya.core.models.base import Model
from polynya.core.networks.estimator import Estimator

from .cases import SEED, case, each, fitted, shares
from .measure import markdown, peak_gigabytes, ratio_of_roots, timed


@cache
def quickly_trained(kind: type[Model]) -> tuple[float, Estimator]:
    """With the processor time that it took."""
    return timed(partial(polynya.train, kind(), seed=1, preset="quick"), time.process_time)


def _smooth(rng: np.random.Generator, shape: Shape = (32, 32)) -> Array:
    values = gaussian_filter(rng.standard_normal(shape), 3)
    return (values - values.mean()) / values.std()


HEIGHT = _smooth(stream(SEED, "map"))


class Undeclared(Model):
    name, shape = "undeclared", (32, 32)
    parameters = (polynya.Parameter("level", 0, 2), polynya.Parameter("slope", -1, 1))

    def simulate(
        self, theta: Array, inside: Array, count: int, rng: np.random.Generator, **maps: Any
    ) -> Array:
        return rng.poisson(np.exp(theta[0] + theta[1] * maps.get("height", HEIGHT)), (count, *self.shape))


class Declared(Undeclared):
    name = "declared"

    def covariates(self, rng: np.random.Generator) -> dict[str, Array]:
        return {"height": HEIGHT}


def _exact_slope(values: Array, theta: Array) -> float:
    """The posterior's mean, on a grid that reaches far beyond its spread."""
    seen = ~np.isnan(values)
    levels, slopes = (
        grid[(p.low <= grid) & (grid <= p.high)]
        for p, grid in zip(Undeclared.parameters, theta[:, None] + np.linspace(-0.4, 0.4, 201), strict=True)
    )
    rates = np.outer(np.exp(levels), np.exp(np.outer(slopes, HEIGHT[seen])).sum(axis=1))
    logs = levels[:, None] * values[seen].sum() + slopes * (values[seen] @ HEIGHT[seen]) - rates
    return float(softmax(logs).sum(axis=0) @ slopes)


def _on_the_map(model: Model, estimator: Any, number: int) -> tuple[Array, Array, float]:
    theta, field = case(model, model.shape, number)
    values = field.values
    return *fitted(values, theta, model, number, estimator=estimator), _exact_slope(values, theta) - theta[1]


def fixed_map(n: int = 300) -> str:
    rows = []
    for model in (Undeclared(), Declared()):
        spent, estimator = quickly_trained(type(model))
        errors, held, exact = each(partial(_on_the_map, model, estimator), n)
        squares = np.square([errors[:, 1], exact])
        rmse = f"{np.sqrt(squares[0].mean()):.4f}"
        rows.append([model.name.capitalize(), rmse, ratio_of_roots(squares), shares(held), f"{spent:.0f} s"])
    header = ["The map", "The slope's RMSE", "÷ the exact posterior's", "Intervals hold: level, slope"]
    caption = "Poisson counts on a fixed map of 32 × 32 cells, by neural EM with the preset `quick`."
    caption += f" {n} fields:"
    return f"{caption}\n\n" + markdown([*header, "Processor time to train"], rows)


class TwoCovariates(Model):
    name, shape = "two covariates", (32, 32)
    parameters = (
        polynya.Parameter("first", -0.5, 0.5),
        polynya.Parameter("second", -0.5, 0.5),
        polynya.Parameter("patchiness", 0.1, 0.8),
    )

    def covariates(self, rng: np.random.Generator) -> dict[str, Array]:
        return {"depth": _smooth(rng, self.shape), "warmth": _smooth(rng, self.shape)}

    def simulate(
        self, theta: Array, inside: Array, count: int, rng: np.random.Generator, **maps: Any
    ) -> Array:
        patches = 5 * gaussian_filter(rng.standard_normal((count, *inside.shape)), (0, 1.5, 1.5), mode="wrap")
        return rng.poisson(
            np.exp(1.5 + theta[0] * maps["depth"] + theta[1] * maps["warmth"] + theta[2] * patches)
        )


def other_sizes(n: int = 150) -> str:
    model, (spent, estimator) = TwoCovariates(), quickly_trained(TwoCovariates)

    def held(shape: Shape, number: int) -> tuple[Array, Array]:
        theta, field = case(model, shape, number)
        return fitted(field.values, theta, model, number, estimator=estimator, covariates=field.covariates)

    rows = []
    for side in (16, 64):
        errors, holds = each(partial(held, (side, side)), n)
        rows.append(
            [
                f"{side} × {side}",
                ", ".join(f"{x:.3f}" for x in np.sqrt(np.mean(errors**2, 0))),
                shares(holds),
            ]
        )
    return (
        f"Patchy counts of 32 × 32 cells with two drawn covariates took {spent:.0f} s of processor time to "
        f"train under the preset `quick`. On {n} fields of each other size:\n\n"
        + markdown(["Grid", "RMSE: the slopes, and patchiness", "Intervals hold"], rows)
    )


class Persistent(TwoCovariates):
    """The same patches in every layer, with fresh counts."""

    def simulate(
        self, theta: Array, inside: Array, count: int, rng: np.random.Generator, **maps: Any
    ) -> Array:
        rates = super().simulate(theta, inside, count, rng, **maps)[:, None]
        return rng.poisson(rates, (count, self.layers, *inside.shape))


def _costs(layers: int) -> tuple[float, float, float]:
    """A first run loads the libraries and kernels, so that the second shows the work alone."""
    model = Persistent()
    for model.layers, model.shape, size in ((2, (8, 8), 64), (layers, (32, 32), 640)):
        held, options = peak_gigabytes(), dict[str, Any](epochs=3, summary_epochs=1, sampler_epochs=1)
        options |= dict.fromkeys(("simulations", "summary_simulations", "sampler_simulations"), size)
        train = partial(polynya.train, model, seed=1, sampler_cells=128, sizes=(1, 1), **options)
        training, estimator = timed(train, time.process_time)
    field = case(model, model.shape, 1)[1]
    options = {"covariates": field.covariates, "settings": polynya.EMSettings(max_iterations=20, tolerance=0)}
    fit = polynya.fit(field.values, model, seed=1, estimator=estimator, **options)
    return training, peak_gigabytes() - held, fit.seconds


def by_layers() -> str:
    rows = []
    for layers in (2, 4, 8):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            training, memory, fitting = fresh.submit(_costs, layers).result()
        rows.append([layers, f"{training:.1f} s", f"{1024 * memory:.0f} MB", f"{fitting:.2f} s"])
    header = ["Layers", "Processor time to train", "Memory that it adds", "20 iterations of EM, 50% cloud"]
    return f"The same model with layers, and a short training of fixed size:\n\n{markdown(header, rows)}"
