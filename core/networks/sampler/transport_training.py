"""Learns the filters of `transport` by least squares on complete layers."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from ...base.compute import one_thread
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...base.store import Arrays
from ...grid.field import Array
from ..deepsets import Perceptrons
from ..encoding.relations import APART
from ..tensors import as_arrays
from .layers import layer_context
from .transport import OUTPUTS, SIDE, TAPS, as_taps, padded, waves

_FIELDS, _CELLS, _RATE, _WIDTH = 64, 48, 0.004, 128
_DIFFERENCED = (
    12,
    32,
)  # from these places in a batch on, fields are taken as steps: twice makes a filter sharp


def _batch(fields: Array, context: Array, rng: np.random.Generator) -> tuple[Array, Array, Array, int]:
    """Inputs (field, ·), what the taps multiply (field, cell, tap), the targets, and the direction."""
    chosen, layers, later = rng.integers(len(fields), size=_FIELDS), fields.shape[1], int(rng.integers(2))
    layer = int(rng.integers(layers - 1)) + 1 - later
    others = (range(layer + 1, layers) if later else range(layer - 1, -1, -1))[:APART]
    values = fields[chosen[:, None], [layer, *others]]
    for first in _DIFFERENCED:
        axis = -1 if values.shape[-2] == 1 else -1 - int(rng.integers(2))
        values[first:] = np.diff(values[first:], axis=axis, prepend=values[first:].take([0], axis))
    values -= values.mean((2, 3), keepdims=True)
    values /= values[:, :1].std((2, 3), keepdims=True) + 1e-3
    # Beyond the edge nothing is known, so cells next to it would blur the filter.
    y, x = (
        rng.integers(min(SIDE, side) // 2, side - min(SIDE - 1, side - 1) // 2, _CELLS)
        for side in values.shape[2:]
    )
    inputs = np.zeros((_FIELDS, _CELLS, TAPS), np.float32)
    patches = sliding_window_view(padded(values[:, 1], "edge"), (SIDE, SIDE), (1, 2))[:, y, x]
    inputs[..., : SIDE**2] = patches.reshape(_FIELDS, _CELLS, -1)
    inputs[..., SIDE**2 : SIDE**2 + len(others) - 1] = values[:, 2:, y, x].swapaxes(1, 2)
    return waves(layer_context(context[chosen], layer, layers)), inputs, values[:, 0, y, x], later


def learn_transport(fields: Array, context: Array, seed: int, progress: Reporter) -> Arrays:
    """From `fields` (n, layer, y, x) on the standard scale. It is small enough to stay on the CPU."""
    rng, steps = stream(seed, "transport"), min(len(fields), 3000)
    network = Perceptrons(1, [_batch(fields, context, rng)[0].shape[1], _WIDTH, _WIDTH, 2 * OUTPUTS])
    network.initialise(torch.Generator().manual_seed(int(rng.integers(2**62))), 0)
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, (0.9, 0.99), fused=True)
    with one_thread():
        for step in range(steps):
            if step % 64 == 0:
                progress(Progress("Training (links between layers)", step, steps))
            *arrays, later = _batch(fields, context, rng)
            described, inputs, targets = map(torch.from_numpy, arrays)
            taps = as_taps(network(described[None]).view(_FIELDS, 2, OUTPUTS)[:, later])
            errors = (inputs @ taps[..., None])[..., 0] - targets
            optimiser.param_groups[0]["lr"] = _RATE * min((step + 1) / 50, 1 - step / steps)
            optimiser.zero_grad()
            # As a likelihood would, it weighs a field by how well that can be predicted.
            (errors.square().mean(1) + 0.02).log().mean().backward()
            optimiser.step()
    return as_arrays(network.state_dict(prefix="transport."))
