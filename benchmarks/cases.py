"""Simulated cases under three kinds of gaps, and how a fit does on one."""

from collections.abc import Callable
from typing import Any

import numpy as np

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Field, Shape
from polynya.core.grid.masks import gap_mask
from polynya.core.models.base import Model
from polynya.core.models.observing import data_set

SEED = 20_311  # for these scores alone
GAPS = (("block", None), ("clouds", 0.5), ("random", 0.2))


def case(model: Model, shape: Shape, number: int, theta: Array | None = None) -> tuple[Array, Field]:
    """The truth and the data. The kinds of gaps take turns."""
    rng, (pattern, share) = stream(SEED, f"field {shape}", number), GAPS[number % len(GAPS)]
    theta = model._prior.sample(1, rng)[0] if theta is None else theta
    return theta, data_set(model, theta, np.ones(shape, bool), rng).hide(gap_mask(pattern, shape, rng, share))


def fitted(values: Array, theta: Array, model: Any, number: int, **options: Any) -> tuple[Array, Array]:
    """The errors, and whether each 95% interval holds."""
    ends = polynya.fit(values, model, seed=number, **options).intervals(seed=number, executor=1)
    return ends["estimate"].to_numpy() - theta, ((ends["low"] <= theta) & (theta <= ends["high"])).to_numpy()


def each(work: Callable[[int], Any], n: int) -> list[Array]:
    found = dict(run_tasks(work, range(n)))
    return [np.array(column) for column in zip(*(found[number] for number in range(n)), strict=True)]


def shares(held: Any) -> str:
    return ", ".join(f"{share:.1%}" for share in np.mean(held, axis=0))
