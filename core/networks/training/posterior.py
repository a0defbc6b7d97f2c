"""Trains the density behind intervals. It learns from fresh simulations, whose errors are not overfitted."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...base import store
from ...base.compute import one_thread
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array
from ...models.gaps import OwnGaps
from ..deepsets import Perceptrons
from ..estimator import NeuralEstimator
from ..posterior import COMPONENTS, evidence, layout, with_size
from ..settings import TrainingSettings
from ..tensors import as_arrays
from .examples import ExampleSimulator

POSTERIOR_EPOCHS, _BATCH, _RATE, _WIDTH = 40, 256, 0.004, 96


def posterior_size(settings: TrainingSettings) -> int:
    return int(np.clip(settings.simulations // 4, 50, 12_500))


def log_density(numbers: Tensor, errors: Tensor) -> Tensor:
    """Of scaled `errors` (batch, d), up to a constant, under the mixtures that `Posterior` draws from."""
    d = errors.shape[1]
    logits, offsets, diagonal, triangle = numbers.unflatten(1, (COMPONENTS, -1)).tensor_split(
        layout(d)[:-1], 2
    )
    diagonal, (rows, columns) = diagonal.clamp(-8, 8), torch.triu_indices(d, d, 1)
    scaled = errors[:, None] * diagonal.exp()
    white = scaled.index_add(2, rows, triangle * scaled[..., columns]) - offsets
    return (logits[..., 0].log_softmax(1) + (diagonal - white.square() / 2).sum(2)).logsumexp(1)


def _examples(
    estimator: NeuralEstimator, total: int, device: str, progress: Reporter, gaps: OwnGaps | None
) -> tuple[Array, Array]:
    """The evidence and the network's errors on single data sets, as data augmentation will present them."""
    settings = replace(estimator.settings, replicates=1, prior_weighting=False)
    # Where a learned sampler's flaws move the estimates, the chain would magnify them as EM does.
    law = estimator.law if estimator.card.get("steadied") else None
    simulator = ExampleSimulator(
        estimator.model, estimator.method, settings, estimator.card["seed"], estimator.encoder, gaps, law
    )
    batches, done = {}, 0
    for index, size, examples in simulator.batches("posterior", total):
        white, outputs = estimator.respond(examples.inputs, examples.relations, device)
        white = with_size(white, examples.relations)
        batches[index], done = (evidence(white, outputs), examples.targets - outputs.mean(0)), done + size
        progress(Progress("Simulating for intervals", done, total))
    inputs, errors = (np.concatenate([batches[index][k] for index in sorted(batches)]) for k in (0, 1))
    order = stream(estimator.card["seed"], "posterior split").permutation(total)
    return inputs[order].astype(np.float32), errors[order].astype(np.float32)


def with_posterior(
    estimator: NeuralEstimator, device: str, progress: Reporter, gaps: OwnGaps | None = None
) -> NeuralEstimator:
    """The same estimator, able to give intervals."""
    total, seed = posterior_size(estimator.settings), estimator.card["seed"]
    inputs, errors = _examples(estimator, total, device, progress, gaps)
    d, held = errors.shape[1], total // 8
    shift, scale = inputs.mean(0), np.sqrt(np.square(errors).mean(0)) + 1e-6
    # The features are many, and would be overfitted if together they outweighed the estimate.
    gain = np.ones_like(shift) * min(2 / (inputs.shape[1] - 2 * d) ** 0.5, 1)
    gain[: 2 * d] = 1 / (inputs[:, : 2 * d].std(0) + 1e-3)
    gain[2 * d] = 1 if estimator.encoder else gain[2 * d]  # the grid's size
    x, y = torch.from_numpy((inputs - shift) * gain), torch.from_numpy(errors / scale)
    layers = Perceptrons(1, [x.shape[1], _WIDTH, _WIDTH, COMPONENTS * layout(d)[-1]])
    layers.initialise(
        torch.Generator().manual_seed(int(stream(seed, "posterior weights").integers(2**62))), 0
    )
    with torch.no_grad():  # the components start wide, middling and narrow
        layers.biases[-1].view(COMPONENTS, -1)[:, 1 + d : 1 + 2 * d] = torch.tensor([[-0.5], [0.3], [1.0]])
    optimiser = torch.optim.AdamW(layers.parameters(), _RATE, (0.9, 0.99), weight_decay=0.1, fused=True)

    def risk(rows: Tensor) -> Tensor:
        return -log_density(layers(x[None, rows])[0], y[rows]).mean()

    steps, lowest, best = max((total - held) // _BATCH, 1), math.inf, {}
    with one_thread():
        for epoch in range(POSTERIOR_EPOCHS):
            progress(Progress("Training (intervals)", epoch, POSTERIOR_EPOCHS))
            order = torch.from_numpy(held + stream(seed, "posterior order", epoch).permutation(total - held))
            for step, rows in enumerate(order.tensor_split(steps), epoch * steps):
                cosine = math.cos(math.pi * step / (POSTERIOR_EPOCHS * steps))
                optimiser.param_groups[0]["lr"] = _RATE * (1 + cosine) / 2
                optimiser.zero_grad()
                risk(rows).backward()
                torch.nn.utils.clip_grad_norm_(layers.parameters(), 5)
                optimiser.step()
            with torch.no_grad():
                if (value := float(risk(torch.arange(held)))) < lowest:
                    lowest = value
                    best = as_arrays(layers.state_dict(prefix="layers."))
    weights = store.prefixed("posterior", {**best, "shift": shift, "gain": gain, "scale": scale})
    card = {**estimator.card, "posterior": {"simulations": total, "validation": lowest}}
    return NeuralEstimator(estimator.model, card, estimator.arrays() | weights)
