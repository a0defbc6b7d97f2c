"""Trains a sampler by maximum likelihood."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from ...base import store
from ...base.errors import InputError
from ...base.progress import Progress, Reporter, silent
from ...base.seeds import stream
from ..tensors import as_arrays
from .examples import Example, Lessons, join, lessons
from .law import LearnedLaw
from .network import CellBatch, SamplerNetwork
from .settings import SamplerSettings
from .support import Support

_BATCH, _RATE, _MOMENTUM = 1024, 0.006, 0.9
_HELD_OUT = 25  # one example in so many is kept for validation


class SamplerTrainer:
    """Everything random follows from the seed, so a resumed run ends as an unbroken one would."""

    def __init__(
        self,
        support: Support,
        settings: SamplerSettings,
        seed: int,
        device: torch.device,
        progress: Reporter = silent,
    ) -> None:
        self.support, self.settings, self.seed = support, settings, seed
        self.device, self.progress = device, progress
        self.risks: list[tuple[float, float]] = []  # each epoch's, in training and in validation

    def run(
        self,
        examples: Iterable[Example],
        resumed: store.Arrays | None = None,
        save: Callable[[store.Arrays], object] = lambda state: None,
    ) -> LearnedLaw:
        """`save` gets the state after each epoch. Hand it back as `resumed`, with the same examples."""
        table, held = self._gather(examples)
        seed = int(stream(self.seed, "sampler weights").integers(2**62))
        sample = _cells(_on(table, torch.device("cpu")), torch.arange(0, len(table.place), 37))
        network = SamplerNetwork(
            self.support, sample, self.settings.width, torch.Generator().manual_seed(seed)
        )
        optimiser, train, valid = (
            Optimiser(network.to(self.device)),
            _on(table, self.device),
            _on(held, self.device),
        )
        if resumed:
            self.risks = [tuple(pair) for pair in resumed["risks"].tolist()]
            for name, tensor in optimiser.state().items():
                tensor.copy_(torch.tensor(resumed[name]))
        size, epochs = len(table.place), self.settings.epochs
        steps = max(size // _BATCH, 1)
        for epoch in range(len(self.risks), epochs):
            order = torch.from_numpy(stream(self.seed, "sampler order", epoch).permutation(size))
            total = torch.zeros((), device=self.device)
            for step, rows in enumerate(order.to(self.device).tensor_split(steps), epoch * steps):
                if step % 32 == 0:
                    self.progress(Progress("Training (sampler)", step, epochs * steps))
                risk = -network(_cells(train, rows)).mean()
                risk.backward()
                optimiser.step(step, _RATE * min((step + 1) / 50, 1 - step / (epochs * steps)))
                total += risk.detach()
            with torch.no_grad():
                parts = torch.arange(len(held.place), device=self.device).split(4 * _BATCH)
                validation = -float(torch.cat([network(_cells(valid, rows)) for rows in parts]).mean())
            if not math.isfinite(validation):
                raise InputError("The sampler's training diverged. Check the simulations for wild values.")
            self.risks.append((float(total) / steps, validation))
            save({**as_arrays(optimiser.state()), "risks": np.array(self.risks)})
        return LearnedLaw(self.support, as_arrays(network.state_dict()))

    def _gather(self, examples: Iterable[Example]) -> tuple[Lessons, Lessons]:
        parts = [
            lessons(example, self.support, self.settings.cells, stream(self.seed, "sampler cells", index))
            for index, example in enumerate(examples)
            if (example.gaps & example.inside).any()
        ]
        if len(parts) < 2:
            raise InputError("A sampler needs at least two examples with gaps to learn from. Give it more.")
        return join([part for k, part in enumerate(parts) if k % _HELD_OUT]), join(parts[::_HELD_OUT])


class Optimiser:
    """Muon for the layers' matrices, and Adam for the rest. Torch's own Muon works in bfloat16."""

    def __init__(self, network: SamplerNetwork) -> None:
        self.network, self.named = network, dict(network.named_parameters())
        self.means = {name: torch.zeros_like(weights) for name, weights in self.named.items()}
        self.squares = {
            name: torch.zeros_like(w) for name, w in self.named.items() if ".weights." not in name
        }

    def state(self) -> dict[str, Tensor]:
        parts = {"now": self.network.state_dict(), "means": self.means, "squares": self.squares}
        return {f"{prefix}/{name}": tensor for prefix, part in parts.items() for name, tensor in part.items()}

    def _gradients(self) -> Iterator[tuple[str, Tensor, Tensor]]:
        # One cell far out in a tail must not throw the weights off.
        torch.nn.utils.clip_grad_norm_(self.named.values(), 2)
        for name, weights in self.named.items():
            assert weights.grad is not None
            gradient, weights.grad = weights.grad, None
            yield name, weights, gradient

    @torch.no_grad()
    def step(self, step: int, rate: float) -> None:
        for name, weights, gradient in self._gradients():
            mean = self.means[name].lerp_(gradient, 1 - _MOMENTUM)
            if name in self.squares:
                squares = self.squares[name].lerp_(gradient.square(), 0.01) / (1 - 0.99 ** (step + 1))
                weights.addcdiv_(mean, squares.sqrt() + 1e-8, value=-rate / 2)
            else:
                weights[0].sub_(_orthogonal(gradient.lerp(mean, _MOMENTUM)[0]), alpha=2 * rate)


def _orthogonal(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought close to 1, by Newton and Schulz's iteration."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix


def _on(table: Lessons, device: torch.device) -> list[Tensor]:
    return [torch.from_numpy(column).to(device) for column in table]


def _cells(table: list[Tensor], rows: Tensor) -> CellBatch:
    place, *own = (column.index_select(0, rows) for column in table[2:])
    return CellBatch(table[0].index_select(0, place), table[1].index_select(0, place), *own)
