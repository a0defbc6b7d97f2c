"""A model's data sets: its fields, with the covariates that they were given and the cells that are lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field
from .base import Covariates, Model, declares, drawn_covariates
from .mistakes import OTHER_RANDOMNESS, file_of, line_of, users_code

_LARGEST = float(np.finfo(np.float32).max)


class Simulated(NamedTuple):
    """Complete data sets (m, ..., y, x) at one `theta`. `lost` is what `hide` takes of the first."""

    theta: Array
    fields: Array
    covariates: Covariates
    lost: Array | None

    def field(self, index: int = 0) -> Field:
        return Field(
            self.fields[index], np.ones(self.fields.shape[-2:], bool), None, self.covariates, self.lost
        )


def fixed_covariates(model: Model) -> dict[str, Array]:
    """Those that are the same in every draw."""
    first, *others = (drawn_covariates(model, model.shape, np.random.default_rng(seed)) for seed in range(12))
    if any(other.keys() != first.keys() for other in others):
        raise InputError(f"{model.name}.covariates must return the same names each time. Correct it.")
    return {name: own for name, own in first.items() if all(np.array_equal(own, o[name]) for o in others)}


def lost_cells(model: Model, theta: Array, fields: Array, rng: np.random.Generator) -> Array | None:
    """What the observing process loses of the first of `fields`."""
    if not declares(model, "hide"):
        return None
    with users_code(
        file_of(model.hide),
        lambda: f"At {model._prior.described(theta)}, {model.name}.hide",
        lambda: f"Begin it with def hide(self, theta, fields, rng).{line_of(model.hide, 'def ')}",
    ):
        lost = np.asarray(model.hide(theta, fields[:1].copy(), rng))
    wanted = fields[:1].shape
    fits = lost.ndim <= len(wanted) and all(
        a in (1, b) for a, b in zip(lost.shape[::-1], wanted[::-1], strict=False)
    )
    if lost.dtype != bool or not fits:
        raise InputError(
            f"{model.name}.hide returned {lost.shape} of {lost.dtype}. Return True or False for each cell of "
            f"`fields`, which has shape {wanted}.{line_of(model.hide)}"
        )
    return np.broadcast_to(lost, wanted)[0] & ~np.isnan(fields[0])


def data_set(
    model: Model,
    theta: Array,
    inside: Array,
    rng: np.random.Generator,
    covariates: Covariates | None = None,
) -> Field:
    """One complete simulation with all that goes with it. Its `hide` takes away the lost cells too."""
    covariates = covariates or drawn_covariates(model, inside.shape, rng)
    fields = model._fields(theta, inside, 1, rng, covariates)
    return Field(fields[0], inside, None, covariates, lost_cells(model, theta, fields, rng))


def training_sets(
    model: Model, inside: Array, count: int, m: int, rng: np.random.Generator
) -> Iterator[Simulated]:
    """`count` draws from the prior, each with `m` data sets."""

    def with_covariates() -> Iterator[tuple[Array, Array, Covariates]]:
        for theta in model._prior.sample(count, rng, inside.shape):
            covariates = drawn_covariates(model, inside.shape, rng)
            yield theta, model._fields(theta, inside, m, rng, covariates), covariates

    plain: Iterator[tuple[Array, Array, Covariates]] = (
        (*pair, {}) for pair in model._training.draws(inside, count, m, rng)
    )
    for theta, fields, covariates in with_covariates() if declares(model, "covariates") else plain:
        if (size := np.nanmax(np.abs(fields))) > _LARGEST:
            raise InputError(
                f"At {model._prior.described(theta)}, the simulated values reach {size:.3g}, too large for a "
                "network's single precision (float32). Rescale them, simulate their logarithm, or narrow the "
                "prior."
            )
        yield Simulated(theta, fields, covariates, lost_cells(model, theta, fields, rng))


def require_seeded(model: Model) -> None:
    """Resuming, clusters and seeds all rest on `simulate` taking its randomness from `rng` alone."""
    thetas, inside = model._prior.sample(3, np.random.default_rng(0)), np.ones(model.shape, bool)
    first, again, other = (
        np.array(
            [
                model._fields(theta, inside, 1, np.random.default_rng([seed, k]))
                for k, theta in enumerate(thetas)
            ]
        )
        for seed in (1, 1, 2)
    )
    if not np.allclose(first, again, rtol=1e-4, atol=1e-4 * first.std()):
        fault = "gave different fields for the same `rng`"
    elif np.array_equal(first, other) and np.ptp(first, axis=(-2, -1)).any():
        fault = "gave the same fields for another `rng`"
    else:
        return _require_seeded_parts(model, thetas[0], inside)
    line = line_of(model.simulate, OTHER_RANDOMNESS)
    raise InputError(f"{model.name}.simulate {fault}. Draw every random number from `rng`.{line}")


def _require_seeded_parts(model: Model, theta: Array, inside: Array) -> None:
    first, again = (data_set(model, theta, inside, np.random.default_rng(1)).lost for _ in range(2))
    if first is not None and again is not None and (first != again).mean() > 0.001:
        raise InputError(
            f"{model.name}.hide lost different cells for the same `rng`. Draw every random number from `rng`."
            + line_of(model.hide, OTHER_RANDOMNESS)
        )


def behaviour(model: Model) -> list[float]:
    """Numbers that change when the prior or the simulator does, though not with a comment or a name."""
    rng, inside = np.random.default_rng(0), np.ones(model.shape, bool)
    found = []
    for theta in model._prior.sample(12, rng):
        field = data_set(model, theta, inside, rng)
        values = np.nan_to_num(field.hide(~inside).values).ravel()
        found += [*theta, np.abs(values).mean(), np.abs(values - values.mean()) @ rng.random(len(values))]
    return [float(value) for value in found]


def reveal(model: Model, theta: Array, inside: Array, rng: np.random.Generator) -> tuple[Field, Array | None]:
    """One data set, and the hidden labels behind it if there are any."""
    if model._display.reveal:
        values, labels = model._display.reveal(theta, inside, rng)
        return Field(values, inside), labels
    return data_set(model, theta, inside, rng), None
