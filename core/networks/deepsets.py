"""An ensemble of DeepSets networks, φ(mean of ψ), with its members stacked so that they run as one."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..grid.field import Array
from ..models.base import Model
from .convolutional import Filters, ResNet
from .settings import TrainingSettings, sees_gaps
from .small import Convolutional

_LEARNED: dict[str, type[Filters] | type[ResNet]] = {"filters": Filters, "resnet": ResNet}
_CELLS_AT_ONCE = 2**14
_LOUD, _QUIET = 3.0, 0.3


class Perceptrons(nn.Module):
    """One multilayer perceptron for each member: (member, batch, in) to (member, batch, out)."""

    def __init__(self, members: int, widths: list[int], smooth: bool = True) -> None:
        super().__init__()
        self.activation = functional.silu if smooth else functional.relu
        self.weights = nn.ParameterList(torch.empty(members, *pair) for pair in pairwise(widths))
        self.biases = nn.ParameterList(torch.empty(members, 1, width) for width in widths[1:])

    @torch.no_grad()
    def initialise(self, generator: torch.Generator, output: float) -> None:
        """At random, with outputs close to `output`."""
        for weight, bias in zip(self.weights, self.biases, strict=True):
            weight.copy_(torch.randn(weight.shape, generator=generator) / weight.shape[1] ** 0.5)
            bias.zero_()
        self.weights[-1].mul_(0.1)
        self.biases[-1].fill_(output)

    def forward(self, values: Tensor) -> Tensor:
        layers = zip(self.weights._parameters.values(), self.biases._parameters.values(), strict=True)
        for layer, (weight, bias) in enumerate(layers):
            assert weight is not None and bias is not None
            values = torch.baddbmm(bias, self.activation(values) if layer else values, weight)
        return values


class Ensemble(nn.Module):
    """`inputs` counts channels for a learned summary, and features for the compact architecture."""

    shift: Tensor
    whitening: Tensor

    def __init__(
        self,
        settings: TrainingSettings,
        inputs: int,
        outputs: int,
        bottleneck: int = 0,
        replicated: bool = False,
        relations: int = 0,
    ) -> None:
        super().__init__()
        members, width = settings.members, settings.width
        self.members, self.bottleneck, self.relations = members, bottleneck, relations
        # The meta device allocates nothing, and keeps torch's own initialisers off the global random state.
        with torch.device("meta"):
            learned = _LEARNED.get(settings.architecture)
            self.summary: Convolutional | Filters | ResNet | None = (
                learned(members, inputs) if learned else None
            )
            if settings.architecture == "convolutional":
                self.summary = Convolutional(inputs, replicated)
            size, sets = (
                inputs if self.summary is None else self.summary.size + relations,
                members if learned else 1,
            )
            hidden = [128, 512] if learned is ResNet else [width] * 3
            self.head = Perceptrons(
                members, [size, *hidden, outputs - bool(bottleneck)], learned is not ResNet
            )
            self.narrow_head = Perceptrons(members, [bottleneck, 32, 32, 1]) if bottleneck else None
            self.register_buffer("shift", torch.empty(sets, 1, size))
            self.register_buffer("whitening", torch.empty(sets, size, size))

    def allocate(self, device: torch.device) -> "Ensemble":
        """Give the weights memory, not yet values. (`to_empty` would import torch's compiler: a second.)"""
        empty = {
            name: torch.empty(t.shape, dtype=t.dtype, device=device) for name, t in self.state_dict().items()
        }
        self.load_state_dict(empty, assign=True)
        return self

    @torch.no_grad()
    def initialise(self, generator: torch.Generator, heads_only: bool = False) -> None:
        for module in self.modules():
            if isinstance(module, Perceptrons):
                module.initialise(generator, 0.5)
            elif isinstance(module, Convolutional) and not heads_only:
                module.initialise(generator)
            elif isinstance(module, nn.Conv2d) and not heads_only:
                fan_in = module.weight[0].numel()
                weight = torch.randn(module.weight.shape, generator=generator) / fan_in**0.5
                if module.bias is not None:  # filters start as differences, which see the fine scale
                    weight -= 0.9 * weight.mean((2, 3), keepdim=True)
                    module.bias.zero_()
                module.weight.copy_(weight)
            elif isinstance(module, nn.BatchNorm2d) and not heads_only:
                module.reset_parameters()

    def summarise(self, inputs: Tensor, relations: Tensor | None = None) -> Tensor:
        """Features (batch, feature) or fields (batch, set, channel, y, x) to (member or 1, batch, ·).

        The `relations` (batch, ·) follow a learned summary. While that trains they are left out, as zeros.
        """
        if self.summary is None:
            return inputs[None]
        fields = inputs.flatten(0, 1)
        # On a CPU, parts that stay in the cache run twice as fast. Batch normalisation trains on the whole.
        cells = _CELLS_AT_ONCE if fields.device.type == "cpu" else 64 * _CELLS_AT_ONCE
        if isinstance(self.summary, Convolutional):  # it has fewer channels
            cells *= 8
        whole = self.training and isinstance(self.summary, ResNet)
        parts = [fields] if whole else fields.split(max(cells // fields[0, 0].numel(), 1))
        summaries = torch.cat([self.summary(part) for part in parts], 1)
        pooled = self.summary.after_pooling(summaries.unflatten(1, inputs.shape[:2]).mean(2))
        relations = pooled.new_zeros(len(inputs), self.relations) if relations is None else relations
        return torch.cat([pooled, relations.expand(len(pooled), -1, -1)], 2)

    def whiten(self, summaries: Tensor) -> Tensor:
        return (summaries - self.shift) @ self.whitening

    def infer(self, white: Tensor) -> Tensor:
        """Each member's output, (member, batch, parameter)."""
        white = white.expand(self.members, -1, -1)
        if self.narrow_head is None:
            return self.head(white)
        return torch.cat([self.narrow_head(white[..., : self.bottleneck]), self.head(white)], -1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.infer(self.whiten(self.summarise(inputs)))

    @torch.inference_mode()
    def respond(
        self, inputs: Array, relations: Array, device: torch.device, masking: bool
    ) -> tuple[Tensor, Tensor]:
        """The white features and each member's outputs, left on the device. Fields have NaN in their gaps."""
        batch, related = (torch.from_numpy(a.astype(np.float32)).to(device) for a in (inputs, relations))
        white = self.whiten(
            self.summarise(batch if self.summary is None else channels(batch, masking), related)
        )
        return white, self.infer(white)

    @torch.no_grad()
    def fit_whitening(self, summaries: Tensor, decorrelate: bool, targets: Tensor | None = None) -> None:
        """Fix the map to white features from a sample. Features that hardly vary are not blown up.

        With `targets`, the directions that predict them lead, and the rest are damped.
        """
        stride = max(summaries.shape[1] // 50_000, 1)
        sample = summaries[:, ::stride].cpu().double()
        mean = sample.mean(1, keepdim=True)
        deviation = sample.std(1, keepdim=True)
        if decorrelate:
            scale = 1 / (deviation + 0.01)
            standard = (sample - mean) * scale
            variances, axes = torch.linalg.eigh(standard.mT @ standard / sample.shape[1])
            matrix = scale.mT * (axes * (variances.clamp(0) + 0.01).rsqrt()[:, None]) @ axes.mT
        else:
            matrix = torch.diag_embed(1 / (deviation[:, 0] + 0.3))
        if targets is not None:
            matrix = _focused(matrix, (sample - mean) @ matrix, targets[::stride].cpu().double())
        self.shift.copy_(mean.float())
        self.whitening.copy_(matrix.float())


def _focused(matrix: Tensor, white: Tensor, targets: Tensor) -> Tensor:
    """Among hundreds of equally loud features, few examples teach a head more noise than signal."""
    covariance = white.mT @ white / white.shape[1]  # close to zero along what training never varied
    centred = targets - targets.mean(0)
    telling = torch.cat([centred, centred.square()], 1)
    axes = torch.linalg.qr(white.mT @ telling, mode="complete")[0]
    loud, quiet = (matrix @ covariance @ axes).tensor_split([telling.shape[1]], -1)
    return torch.cat([_LOUD * loud, _QUIET * quiet], -1)


def channels(fields: Tensor, masking: bool) -> Tensor:
    """(..., y, x) with NaN gaps to (..., channel, y, x): the values U, and for masking the indicators W."""
    if not masking:
        return fields.unsqueeze(-3)
    return torch.stack([torch.nan_to_num(fields), (~fields.isnan()).to(fields.dtype)], -3)


def build_network(model: Model, method: str, settings: TrainingSettings, relations: int = 0) -> Ensemble:
    """Without memory for its weights; see `Ensemble.allocate`."""
    if settings.architecture != "compact":
        inputs = 1 + sees_gaps(model, method)
        return Ensemble(settings, inputs, len(model.parameters), 0, bool(model.replicates), relations)
    summary = model._training.statistics(np.ones(model.shape, dtype=bool), method)
    probe = np.random.default_rng(0).random((1, *[model.replicates][: model.replicates], *model.shape))
    size = len(summary.features(summary.moments(probe)[0])) - summary.anchors
    return Ensemble(settings, size, len(model.parameters) - summary.read_off, summary.bottleneck)
