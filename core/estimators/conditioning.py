"""Chooses the sampler that fills a field's gaps: a learned one, or the model's own."""

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field
from ..models.base import Model, Sampler, has_sampler
from ..models.mistakes import file_of, line_of, users_code
from ..models.registry import is_built_in
from ..networks.estimator import Estimator, NeuralEstimator
from .library import shipped


def sampler_source(model: Model, estimator: Estimator | None) -> NeuralEstimator | None:
    """The estimator whose learned sampler is to be used, if any is."""
    if isinstance(estimator, NeuralEstimator) and estimator.has_sampler:
        return estimator
    if is_built_in(model) and not has_sampler(model):
        found = shipped(model, "em")
        assert isinstance(found, NeuralEstimator)
        return found
    return None


def condition(model: Model, estimator: Estimator | None, field: Field, rng: np.random.Generator) -> Sampler:
    if source := sampler_source(model, estimator):
        return source.condition(field, rng)
    return model.condition(field, rng) if is_built_in(model) else UsersSampler(model, field, rng)


class UsersSampler(Sampler):
    """A hand-written sampler, with its mistakes explained."""

    def __init__(self, model: Model, field: Field, rng: np.random.Generator) -> None:
        self.model, self.gaps, maker = model, int(field.missing.sum()), model.condition
        with users_code(file_of(maker), lambda: f"{model.name}.condition"):
            self.own = maker(field, rng)
        if not callable(getattr(self.own, "draw", None)):
            raise InputError(
                f"{model.name}.condition returned {type(self.own).__name__}. "
                f"Return a polynya.Sampler.{line_of(maker)}"
            )
        self.integrates, self.sticky = getattr(self.own, "integrates", ()), getattr(self.own, "sticky", False)

    def _doing(self, theta: Array) -> str:
        return f"At {self.model._prior.described(theta)}, the sampler of {self.model.name}"

    def draw(self, theta: Array, m: int) -> Array:
        with users_code(file_of(self.own.draw), lambda: self._doing(theta)):
            draws = np.asarray(self.own.draw(theta, m), float)
        if draws.shape[1:] != (self.gaps,) or not len(draws):
            raise InputError(
                f"The sampler's draw returned shape {draws.shape}. Return (m, {self.gaps})."
                f"{line_of(self.own.draw)}"
            )
        if not np.isfinite(draws).all():
            raise InputError(
                f"{self._doing(theta)} drew values that are not finite. Correct it.{line_of(self.own.draw)}"
            )
        self.labels = getattr(self.own, "labels", None)
        return draws

    def settle(self, theta: Array) -> None:
        with users_code(file_of(self.own.draw), lambda: self._doing(theta)):
            self.own.settle(theta)

    def r_hat(self) -> float:
        return self.own.r_hat()
