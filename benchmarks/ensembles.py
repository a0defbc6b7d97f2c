"""The supplement's ensemble experiment: how the error falls as networks are averaged."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch

from polynya.core.base.progress import Reporter
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Field
from polynya.core.models.isotropic.patches import PatchSummary
from polynya.core.models.isotropic.process import GaussianModel, GaussianTraining, Process
from polynya.core.models.parts import Training
from polynya.core.models.prior import Parameter
from polynya.core.networks.settings import training_settings
from polynya.core.networks.training.trainer import Trainer

MEMBERS = 10
ARCHITECTURES = ("compact", "filters", "resnet")  # those whose members share no weights
# The same small budget for each architecture, so that all three train on a CPU.
BUDGET = {
    "members": MEMBERS,
    "simulations": 5000,
    "summary_simulations": 5000,
    "summary_epochs": 3,
    "epochs": 20,
}


class Exponential(GaussianModel):
    """Exponential covariance without noise, on cells 1/15 wide."""

    name = "exponential"
    parameters = (Parameter("theta", 1e-4, 0.5, "θ", "range: how far correlation reaches"),)
    shape = (16, 16)

    def process(self, theta: Array) -> Process:
        return Process(0.0, 1.0, 15 * theta[0], 0.5, 0.0)

    @cached_property
    def _training(self) -> Training:
        return GaussianTraining(self, PatchSummary, shared=("theta",))


def ensemble_experiment(
    architecture: str, seed: int, progress: Reporter, budget: Mapping[str, Any] = BUDGET, n: int = 1000
) -> dict[str, Any]:
    """Each member's RMSE on `n` fresh fields, and the ensemble's by size, averaged over orders."""
    model, cpu = Exponential(), torch.device("cpu")
    settings = training_settings(
        model, "em", "full", {**budget, "architecture": architecture, "loss": "absolute"}
    )
    estimator = Trainer(model, "em", settings, seed, cpu, None, progress).run()
    rng, inside = stream(seed, "ensemble test"), np.ones(model.shape, dtype=bool)
    truth = model._prior.sample(n, rng)
    views = [estimator.view(Field(model._fields(theta, inside, 1, rng)[0], inside)) for theta in truth]
    inputs, relations, _ = map(np.array, zip(*(view.look(None) for view in views), strict=True))
    outputs = estimator.respond(inputs, relations, "cpu")[1]
    errors = (model._prior.from_unit(outputs.clip(0, 1)) - truth)[..., 0]
    sizes = np.arange(1, settings.members + 1)
    shuffles = [np.cumsum(rng.permutation(errors), axis=0) / sizes[:, None] for _ in range(200)]
    return {
        "architecture": architecture,
        "weights": estimator.card["weights_per_member"],
        "seconds": estimator.card["training_seconds"],
        "members": np.sqrt(np.mean(errors**2, axis=1)).tolist(),
        "by_size": np.sqrt(np.mean(np.square(shuffles), axis=2)).mean(axis=0).tolist(),
    }
