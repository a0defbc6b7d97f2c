"""The default learned summary: a convolutional network small enough for two cores, shared by the members.

Its layers start as simple differences and even bins. Training moves them, and weight decay pulls them back.
This version trains, and runs on a GPU; `small_arrays` repeats it for fits on a CPU.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .small_arrays import BINS, BLENDS, REACH, STENCILS, TABLE


class Levels(nn.Module):
    """A pointwise layer of soft bins: their means, and the products of their blends in neighbouring cells.

    The layer is evaluated on a table of values, weighted by how often each occurs: far quicker than by cell.
    """

    size = BINS + BLENDS * (BLENDS + 1) // 2

    def __init__(self) -> None:
        super().__init__()
        self.moves = nn.Parameter(torch.empty(2, BINS))  # of the centres and the log widths
        self.mixing = nn.Parameter(torch.empty(BINS, BLENDS))

    def _counts(self, values: Tensor, seen: Tensor | None) -> Tensor:
        """(field, entry, entry): the share of neighbouring pairs with those values. Gaps come last."""
        side = TABLE + 1
        entry = ((values + REACH) * (TABLE / 2 / REACH)).nan_to_num().clamp(0, TABLE - 1)
        entry = (entry if seen is None else entry.masked_fill(seen == 0, TABLE)).long()
        counts, first = values.new_zeros(len(values), side**2), entry * side
        share = values.new_full((1, 1), 1 / (4 * values[0].numel()))
        for pairs in (first[..., 1:, :] + entry[..., :-1, :], first[..., 1:] + entry[..., :-1]):
            counts.scatter_add_(1, pairs.flatten(1), share.expand(pairs.flatten(1).shape))
        return counts.unflatten(1, (side, side))

    def forward(self, values: Tensor, seen: Tensor | None) -> Tensor:
        table, even, homes = (
            torch.linspace(-REACH, REACH, count, device=values.device) for count in (TABLE, BINS, BLENDS)
        )
        spacing = 2 * REACH / (BINS - 1)
        distance = ((table[:, None] - even) / spacing - self.moves[0]) * self.moves[1].exp()
        bins = functional.pad(torch.exp(-(1.5 * distance.square()).clamp(max=20)), (0, 0, 0, 1))
        blends = bins @ (self.mixing - (12 * (even[:, None] - homes).square()).clamp(max=20)).softmax(1)
        counts = self._counts(values, seen)
        pairs = blends.T @ (counts @ blends)
        rows, columns = torch.triu_indices(BLENDS, BLENDS, device=values.device)
        return torch.cat([(counts.sum(1) + counts.sum(2)) @ bins, (pairs + pairs.mT)[:, rows, columns]], 1)


class Energies(nn.Module):
    """Mean squared responses of 3 × 3 filters on a pyramid. A filter is muted where it leans on a gap."""

    def __init__(self, scales: int, masking: bool) -> None:
        super().__init__()
        self.size = scales * len(STENCILS) * (1 + masking)
        self.changes = nn.Parameter(torch.empty(scales, len(STENCILS), 1, 3, 3))
        self.muting = nn.Parameter(torch.empty(scales, len(STENCILS), 1, 1, 1)) if masking else None

    def forward(self, values: Tensor, seen: Tensor | None) -> Tensor:
        down, across = torch.tensor(STENCILS).to(values.device).unbind(1)
        filters, summaries = (down[:, :, None] * across[:, None])[:, None] + 0.2 * self.changes, []
        for scale, weight in enumerate(filters):
            if min(values.shape[-2:]) < 3:
                values = functional.pad(values, (1, 1, 1, 1), mode="replicate")
                seen = None if seen is None else functional.pad(seen, (1, 1, 1, 1), mode="replicate")
            if seen is None or self.muting is None:
                summaries.append(_mean_squares(values, weight))
            else:
                leaning = functional.conv2d(
                    (seen == 0).float(), weight.square() * 8 * self.muting[scale].exp()
                )
                opened = torch.relu(1 - leaning)
                response = functional.conv2d(values / seen.clamp(min=1e-3), weight)
                summaries += [(response.square() * opened).mean((2, 3)), opened.mean((2, 3)) + 1e-3]
                seen = functional.avg_pool2d(seen, 2, ceil_mode=True)
            values = functional.avg_pool2d(values, 2, ceil_mode=True)
        return torch.cat(summaries, 1)


def _mean_squares(values: Tensor, weight: Tensor) -> Tensor:
    response = functional.conv2d(values, weight).flatten(2)
    return torch.linalg.vector_norm(response, dim=2).square() / response.shape[2]


class Convolutional(nn.Module):
    """Maps (field, channel, y, x) to (1, field, summary).

    Replicates may each have a scale of their own, so they get a layer for each field in place of the bins.
    """

    EACH = 16
    standard: Tensor

    def __init__(self, channels: int, replicated: bool) -> None:
        super().__init__()
        self.energies = Energies(3 if replicated else 4, channels > 1)
        self.levels, count = None if replicated else Levels(), self.energies.size
        self.each = (
            nn.Sequential(nn.Linear(count + 1, 32), nn.SiLU(), nn.Linear(32, self.EACH))
            if replicated
            else None
        )
        self.size = count + 1 + (count + self.EACH if replicated else Levels.size + BINS)
        self.register_buffer("standard", torch.empty(2))  # the training values' mean and deviation

    @torch.no_grad()
    def initialise(self, generator: torch.Generator) -> None:
        for weights in self.parameters():
            weights.zero_()
        for layer in (module for module in self.modules() if isinstance(module, nn.Linear)):
            layer.weight.copy_(torch.randn(layer.weight.shape, generator=generator) / layer.in_features**0.5)
        self.standard.copy_(torch.tensor([0.0, 1.0]))

    @torch.no_grad()
    def standardise(self, sample: Tensor) -> None:
        """Fix the scale of the input from fields with NaN gaps, so that a model's units do not matter."""
        sample = sample.cpu()  # Apple's MPS has no double precision
        seen = sample[~sample.isnan()].double()
        self.standard.copy_(torch.stack([seen.mean(), seen.std().clamp(min=1e-30)]).float())

    def forward(self, fields: Tensor) -> Tensor:
        seen = fields[:, 1:] if fields.shape[1] > 1 else None
        values = (fields[:, :1] - self.standard[0]) / self.standard[1]
        values = values if seen is None else values * seen
        energies, level = self.energies(values, seen), values.mean((2, 3))
        if self.levels is not None:
            return torch.cat([energies, level, self.levels(values, seen)], 1)[None]
        assert self.each is not None
        logs = torch.log(energies + 1e-9)
        return torch.cat([energies, level, logs, self.each(torch.cat([logs / 4 + 1, level.asinh()], 1))], 1)[
            None
        ]

    def after_pooling(self, summaries: Tensor) -> Tensor:
        count = self.energies.size
        energies, level, rest = (
            summaries[..., :count],
            summaries[..., count, None],
            summaries[..., count + 1 :],
        )
        if self.levels is not None:
            rest = torch.cat([torch.log(rest + 1e-4) / 2, 8 * (rest[..., :BINS] + 1e-4).sqrt()], -1)
        return torch.cat([torch.log(energies + 1e-9), torch.asinh(4 * level), rest], -1)
