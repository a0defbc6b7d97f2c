"""Tunes a network on fields whose gaps its learned sampler has filled.

EM feeds on its own fillings, so it magnifies any flaw in their texture by the share that is missing. Tuning
teaches the network to look past those flaws. It costs a fit nothing.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...base import store
from ...base.compute import one_thread
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...models.base import Model
from ..deepsets import Ensemble
from ..estimator import NeuralEstimator, decode
from ..settings import TrainingSettings
from ..tensors import as_arrays
from .examples import Examples, ExampleSimulator, join
from .posterior import with_posterior

_EPOCHS, _BATCH = 8, 256
_GENTLE, _FIRM = 5e-5, 7e-4  # learning rates
_SHIFT_COST = 0.5  # of a shift of one usual error, squared


def adapting_size(settings: TrainingSettings, model: Model) -> int:
    """Each layer takes its time to fill."""
    return int(np.clip(settings.simulations // max(3, 2 * model.layers), 50, 6000))


def _read(
    estimator: NeuralEstimator,
    simulator: ExampleSimulator,
    purpose: str,
    total: int,
    device: str,
    progress: Reporter,
) -> tuple[Tensor, Examples]:
    """White features (member or 1, example, ·), with the examples that they are of."""
    batches, done = {}, 0
    for index, size, examples in simulator.batches(purpose, total):
        white = estimator.respond(examples.inputs, examples.relations, device)[0]
        batches[index], done = replace(examples, inputs=white.swapaxes(0, 1)), done + size
        progress(Progress("Simulating with filled gaps", done, total))
    examples = join(batches)
    return torch.from_numpy(examples.inputs.astype(np.float32)).transpose(0, 1), examples


def _tuned(
    estimator: NeuralEstimator, risk: Callable[[Ensemble, Tensor], Tensor], size: int, rate: float
) -> Ensemble:
    """A copy of the network in which only the head has changed. `risk` takes it, and rows of examples."""
    network = copy.deepcopy(estimator.network).requires_grad_(True)
    optimiser, steps = torch.optim.Adam(network.parameters(), rate), max(size // _BATCH, 1)
    with one_thread():
        for epoch in range(_EPOCHS):
            order = torch.from_numpy(
                stream(estimator.card["seed"], "adapting order", epoch).permutation(size)
            )
            for step, rows in enumerate(order.tensor_split(steps), epoch * steps):
                optimiser.param_groups[0]["lr"] = rate * (1 - step / (_EPOCHS * steps))
                optimiser.zero_grad()
                risk(network, rows).backward()
                optimiser.step()
    return network.requires_grad_(False)


def adapted_weights(estimator: NeuralEstimator, device: str, progress: Reporter) -> store.Arrays:
    """The gentle tuning that every estimator with a learned sampler gets."""
    settings = replace(estimator.settings, prior_weighting=False)
    simulator = ExampleSimulator(
        estimator.model, "em", settings, estimator.card["seed"], estimator.encoder, law=estimator.law
    )
    white, examples = _read(
        estimator, simulator, "adapting", adapting_size(settings, estimator.model), device, progress
    )
    targets, loss = torch.from_numpy(examples.targets.astype(np.float32)), settings.final_loss()

    def risk(network: Ensemble, rows: Tensor) -> Tensor:
        return loss(network.infer(white[:, rows]) - targets[rows]).mean()

    return as_arrays(_tuned(estimator, risk, len(targets), _GENTLE).state_dict())


def steadied(estimator: NeuralEstimator, device: str, progress: Reporter) -> NeuralEstimator:
    """For when filling still moves the estimates: the network is made to answer alike before and after it.

    It gives up whatever the sampler cannot imitate, and with that a little accuracy.
    """
    model, settings = estimator.model, replace(estimator.settings, replicates=1, prior_weighting=False)
    plain, total = (
        ExampleSimulator(model, "em", settings, estimator.card["seed"], estimator.encoder),
        2 * adapting_size(settings, model) // 3,
    )
    whole, examples = _read(estimator, plain, "steadying", total, device, progress)
    filled, _ = _read(
        estimator, replace(plain, law=estimator.law, twins=True), "steadying", total, device, progress
    )
    targets, loss = torch.from_numpy(examples.targets.astype(np.float32)), settings.final_loss()

    def risk(network: Ensemble, rows: Tensor) -> Tensor:
        before, after = (network.infer(white[:, rows]) - targets[rows] for white in (whole, filled))
        shift = (after - before).mean(1).square() / before.detach().square().mean(1)
        return (loss(before) + loss(after)).mean() / 2 + _SHIFT_COST * shift.mean()

    network = _tuned(estimator, risk, len(targets), _FIRM)
    white, test = _read(estimator, plain, "test", min(1000, settings.simulations), device, progress)
    summary = None if estimator.learned else model._training.statistics(np.ones(model.shape, bool))
    pairs = zip(network.infer(white).mean(0).numpy(), test.anchors, strict=True)
    errors = (
        model._prior.near(np.array([decode(model, summary, *pair) for pair in pairs]), test.theta)
        - test.theta
    )
    scores = {**estimator.card["test"], "rmse": model._prior.as_dict(np.sqrt(np.mean(errors**2, axis=0)))}
    card = {**estimator.card, "steadied": True, "test": scores}
    return with_posterior(
        NeuralEstimator(model, card, estimator.arrays() | as_arrays(network.state_dict())), device, progress
    )
