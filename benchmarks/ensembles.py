"""The supplement's ensemble experiment: how the error falls as networks are averaged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from polynya.core.base.progress import Reporter
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Field
from polynya.core.models.gaussian.gp import Exponential
from polynya.core.networks.settings import training_settings
from polynya.core.networks.training import Trainer

MEMBERS = 10
# The same small budget for each architecture, so that all three train on a CPU.
BUDGET = {
    "members": MEMBERS,
    "simulations": 5000,
    "summary_simulations": 5000,
    "summary_epochs": 3,
    "epochs": 20,
}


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
    truth = model.sample_prior(n, rng)
    views = [estimator.view(Field(model.fields(theta, inside, 1, rng)[0], inside)) for theta in truth]
    outputs = estimator.outputs(np.array([view.look(None) for view in views]), cpu)[1].numpy()
    errors = (model.from_unit(outputs.clip(0, 1)) - truth)[..., 0]
    sizes = np.arange(1, settings.members + 1)
    shuffles = [np.cumsum(rng.permutation(errors), axis=0) / sizes[:, None] for _ in range(200)]
    return {
        "architecture": architecture,
        "weights": estimator.card["weights_per_member"],
        "seconds": estimator.card["training_seconds"],
        "members": np.sqrt(np.mean(errors**2, axis=1)).tolist(),
        "by_size": np.sqrt(np.mean(np.square(shuffles), axis=2)).mean(axis=0).tolist(),
    }
