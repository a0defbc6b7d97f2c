"""A model of your own: define it, train an estimator, and fit a field with gaps.

In the autologistic model each cell is 0 or 1, and a field's probability is proportional to
exp(alpha × number of ones + beta × number of neighbouring pairs that agree). Its likelihood is intractable,
but it is easy to simulate, and that is all that neural EM needs.

Run it with: python examples/autologistic.py
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import polynya

SWEEPS = 20  # enough to forget the start while beta stays well below its critical value, 0.88


def gibbs(theta: np.ndarray, cells: np.ndarray, free: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Redraw the `free` cells of `cells` (field, y, x), given the others. NaN is nobody's neighbour."""
    alpha, beta = theta
    spins = np.pad(np.nan_to_num(2 * cells - 1), ((0, 0), (1, 1), (1, 1))).astype(np.int8)
    centre = spins[:, 1:-1, 1:-1]
    chance_of_one = 1 / (1 + np.exp(-alpha - beta * np.arange(-4, 5)))
    # Cells of one colour on a chessboard are not neighbours, so they can be redrawn together.
    black = np.indices(free.shape).sum(axis=0) % 2 == 0
    for _ in range(SWEEPS):
        levels = rng.random(cells.shape)
        for colour in (free & black, free & ~black):
            around = spins[:, :-2, 1:-1] + spins[:, 2:, 1:-1] + spins[:, 1:-1, :-2] + spins[:, 1:-1, 2:]
            ones = levels < chance_of_one.take(around + 4)
            centre += colour * (2 * ones.astype(np.int8) - 1 - centre)
    return (centre > 0).astype(float)


class GapSampler(polynya.Sampler):
    """Draws the missing cells given the observed ones."""

    def __init__(self, field: Any, rng: np.random.Generator) -> None:
        self.field, self.rng = field, rng

    def draw(self, theta: np.ndarray, m: int) -> np.ndarray:
        copies = np.repeat(self.field.values[None], m, axis=0)
        return gibbs(theta, copies, self.field.missing, self.rng)[:, self.field.missing]


class Autologistic(polynya.Model):
    name = "autologistic"
    parameters = (polynya.Parameter("alpha", -0.5, 0.5), polynya.Parameter("beta", 0.0, 0.7))
    shape = (32, 32)  # of the training fields; a fit takes any rectangle

    def simulate(
        self, theta: np.ndarray, inside: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return gibbs(theta, np.full((count, *inside.shape), np.nan), inside, rng)

    def condition(self, field: Any, rng: np.random.Generator) -> GapSampler:
        return GapSampler(field, rng)


model = Autologistic()

if __name__ == "__main__":
    # Leave out the sizes for a more accurate estimator, which takes some minutes.
    estimator = polynya.train(model, seed=1, members=1, summary_simulations=300, simulations=2000, width=32)

    truth = {"alpha": -0.2, "beta": 0.5}
    z = polynya.simulate(model, truth, seed=2, shape=(64, 64))
    z[10:40, 20:50] = np.nan

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "autologistic.safetensors"
        estimator.save(path)
        reloaded = polynya.load(path, model=model)  # the file holds no code, so hand the model in again

    fit = polynya.fit(z, model, estimator=reloaded, seed=3)
    for name, value in truth.items():
        print(f"{name}: truth {value:.2f}, estimate {fit.estimate[name]:.2f}")
    for warning in fit.warnings:
        print(warning)
