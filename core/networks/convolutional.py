"""Learned summaries ψ of whole fields. Each maps (field, channel, y, x) to (member, field, summary)."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class Filters(nn.Module):
    """Mean squared responses of learned 3×3 filters at four scales, each gated by a second filter."""

    SCALES, FILTERS = 4, 8
    size = SCALES * (FILTERS + 1)

    def __init__(self, members: int, channels: int) -> None:
        super().__init__()
        self.members = members
        self.signals, self.gates = (
            nn.ModuleList(nn.Conv2d(channels, members * self.FILTERS, 3) for _ in range(self.SCALES))
            for _ in range(2)
        )

    def forward(self, fields: Tensor) -> Tensor:
        summaries = []
        for signal, gate in zip(self.signals, self.gates, strict=True):
            if min(fields.shape[-2:]) < 3:
                fields = functional.pad(fields, (1, 1, 1, 1), mode="replicate")
            fields = fields.contiguous(memory_format=torch.channels_last)
            opened = torch.sigmoid(gate(fields))
            energy = (signal(fields) * opened).square().mean((2, 3)).unflatten(1, (self.members, -1))
            share = opened.mean((2, 3)).unflatten(1, (self.members, -1)).mean(2, keepdim=True)
            summaries += [energy, share]
            fields = functional.avg_pool2d(fields, 2, ceil_mode=True)
        return torch.cat(summaries, 2).transpose(0, 1)

    @staticmethod
    def after_pooling(summaries: Tensor) -> Tensor:
        return torch.log(summaries + 1e-6)


def _convolution(inputs: int, outputs: int, size: int, stride: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm2d(outputs)
    )


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.path = nn.Sequential(
            _convolution(inputs, outputs, 3, stride), nn.ReLU(), _convolution(outputs, outputs, 3, 1)
        )
        self.shortcut = nn.Identity() if stride == 1 else _convolution(inputs, outputs, 1, stride)

    def forward(self, fields: Tensor) -> Tensor:
        return torch.relu(self.path(fields) + self.shortcut(fields))


class ResNet(nn.Module):
    """The paper's summary network."""

    size = 128

    def __init__(self, members: int, channels: int) -> None:
        super().__init__()
        self.members = nn.ModuleList(
            nn.Sequential(
                _convolution(channels, 16, 3, 1),
                nn.ReLU(),
                *(_Residual(*widths) for widths in ((16, 16), (16, 32), (32, 64), (64, 128))),
            )
            for _ in range(members)
        )

    def forward(self, fields: Tensor) -> Tensor:
        return torch.stack([member(fields).mean((2, 3)) for member in self.members])

    @staticmethod
    def after_pooling(summaries: Tensor) -> Tensor:
        return summaries
