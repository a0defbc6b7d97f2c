"""The sampler's network in torch. `law` and `kernel` repeat it for drawing: change them together."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..deepsets import Perceptrons
from .kernel import BLENDS, COMPONENTS, FILTERS, GAIN, MIXTURE, OTHER_INPUTS, SHARES
from .layout import NEAREST, PREDICTORS
from .support import Support

_THRESHOLDS = 3
_FAR = 30.0  # deviations; stands for infinity, whose gradient is not a number


class CellBatch(NamedTuple):
    """Cells to learn from, on the standard scale. Each has a row."""

    weights: Tensor  # (cell, predictor × neighbour)
    geometry: Tensor
    guided: Tensor
    context: Tensor
    near: Tensor  # the neighbours' values
    wide: Tensor  # the means of the surroundings
    ends: Tensor  # (cell, 2): the stretch in which the cell's own value lies
    regressed: Tensor  # (cell, regressor × (1 + predictor)): each at the cell, and as predicted there


def _soft_sign(x: Tensor) -> Tensor:
    return x * (1 + x.square()).rsqrt()


def _log_grow(x: Tensor) -> Tensor:
    return 8 * (x / 8).asinh()


class SamplerNetwork(nn.Module):
    extremes: Tensor
    shift: Tensor
    gain: Tensor

    def __init__(self, support: Support, sample: CellBatch, width: int, generator: torch.Generator) -> None:
        """`sample` is on the CPU, and fixes the scale of the geometry."""
        super().__init__()
        self.support, labels = support, len(support.labels)
        self.register_buffer("extremes", torch.stack(sample.geometry.aminmax(dim=0)))
        self.register_buffer("shift", sample.geometry.mean(0))
        self.register_buffer("gain", 0.5 / (sample.geometry.std(0) + 0.05))
        count = labels - 1 if labels else _THRESHOLDS
        # Each threshold's middle and slope, as linear functions of the context.
        self.thresholds = nn.Parameter(torch.zeros(2, count, 1 + sample.context.shape[1]))
        described = sum(part.shape[1] for part in (sample.geometry, sample.guided, sample.context))
        self.regressors = sample.regressed.shape[1] // (1 + PREDICTORS)
        self.planner = Perceptrons(
            1, [described, 2 * width, 2 * width, MIXTURE + width + 2 * self.regressors]
        )
        inputs = FILTERS * (1 + count) + OTHER_INPUTS
        self.reader = Perceptrons(1, [inputs, width, width, labels or 3 * COMPONENTS], smooth=False)
        self._initialise(generator, sample.context.shape[1])

    @torch.no_grad()
    def _initialise(self, generator: torch.Generator, contexts: int) -> None:
        self.planner.initialise(generator, 0)
        self.reader.initialise(generator, 0)
        if contexts:  # they are few beside the numbers that describe the geometry, and matter more
            self.planner.weights[0][0, -contexts:] *= 4
        count = self.thresholds.shape[1]
        self.thresholds[0, :, 0] = (2 * torch.arange(count) + 1) / count - 1
        self.thresholds[1, :, 0] = 3.0 * count if self.support.labels else 3.0
        start = self.planner.biases[-1][0, 0]
        blends = start[:BLENDS].view(FILTERS, PREDICTORS)
        blends[:, 0] = 1
        for k, predictor in enumerate((7, 4, -1), 1):  # sharp, noisy and flat
            blends[k, predictor] = 1
        if not self.support.labels:
            start[MIXTURE - COMPONENTS : MIXTURE] = torch.linspace(-2, 0, COMPONENTS)

    def _outputs(self, cells: CellBatch) -> tuple[Tensor, Tensor, Tensor]:
        """The planner's mixture, the reader's corrections, and the prediction that both start from."""
        described = (cells.geometry.clamp(*self.extremes) - self.shift) * self.gain
        plan = self.planner(torch.cat([described, cells.guided, cells.context], 1)[None])[0]
        ends = [BLENDS, SHARES, GAIN, MIXTURE, plan.shape[1] - 2 * self.regressors]
        blends, shares, gain, mixture, biases, coefficients = plan.tensor_split(ends, 1)
        linear = self.thresholds.flatten(0, 1)
        middle, slope = torch.addmm(linear[:, 0], cells.context, linear[:, 1:].T)[..., None].chunk(2, 1)
        channels = torch.cat([cells.near[:, None], _soft_sign((cells.near[:, None] - middle) * slope)], 1)
        responses = (
            blends.unflatten(1, (FILTERS, PREDICTORS))
            @ cells.weights.unflatten(1, (PREDICTORS, -1))
            @ channels.mT
        )
        linear, thresholded = responses.tensor_split([1], 2)
        first, others = linear[..., 0].tensor_split([1], 1)
        prediction = first + (shares * (cells.wide - first)).sum(1, keepdim=True)
        apart = cells.near - prediction
        sizes = apart.abs()
        spreads = [sizes[:, :NEAREST].mean(1, keepdim=True), sizes.mean(1, keepdim=True)]
        scaled = torch.cat([others - prediction, apart[:, :NEAREST], *spreads], 1) * _log_grow(gain).exp()
        others, nearest, spread = (4 * _soft_sign(scaled / 4)).tensor_split([FILTERS - 1, -2], 1)
        wide = cells.wide - prediction
        if self.regressors:
            regressed = cells.regressed.unflatten(1, (self.regressors, -1))
            own, kriged = regressed[..., 0], (regressed[..., 1:] * blends[:, None, :PREDICTORS]).sum(2)
            prediction = prediction + (coefficients * torch.cat([own - kriged, own], 1)).sum(1, keepdim=True)
        filtered = torch.cat([torch.cat([prediction, others], 1)[..., None], thresholded], 2).flatten(1)
        hidden = torch.cat([filtered, nearest, wide, spread], 1)
        for layer, (weight, bias) in enumerate(zip(self.reader.weights, self.reader.biases, strict=True)):
            hidden = torch.addmm(
                bias[0] if layer else bias[0] + biases, hidden.relu() if layer else hidden, weight[0]
            )
        return mixture, hidden, prediction

    def mixture(self, cells: CellBatch) -> tuple[Tensor, Tensor, Tensor]:
        """Each cell's log weights, means and log deviations. Labels have weights alone."""
        planned, read, prediction = self._outputs(cells)
        if labels := len(self.support.labels):
            return _log_grow(planned[:, :labels] + read).log_softmax(1), read[:, :0], read[:, :0]
        (weight, mean, slope, spread), (reweighted, step, widened) = planned.chunk(4, 1), read.chunk(3, 1)
        weight, spread, widened = _log_grow(torch.cat([weight + reweighted, spread, widened], 1)).chunk(3, 1)
        return weight.log_softmax(1), mean + (1 + slope) * prediction + spread.exp() * step, spread + widened

    def forward(self, cells: CellBatch) -> Tensor:
        """The log likelihood of each cell's value."""
        log_weights, means, log_deviations = self.mixture(cells)
        support, (lower, upper) = self.support, cells.ends.chunk(2, 1)
        if support.labels:
            return log_weights.gather(1, (lower * support.scale + support.centre).round().long())[:, 0]
        precision = (-log_deviations).exp()
        start, stop = ((end.nan_to_num(0, 0, 0) - means) * precision for end in (lower, upper))
        density = -start.square() / 2 - log_deviations - math.log(2 * math.pi) / 2
        start, stop = torch.where(lower.isinf(), -_FAR, start), torch.where(upper.isinf(), _FAR, stop)
        logs = torch.where(lower == upper, density, _log_normal_mass(start, stop))
        return (log_weights + logs).logsumexp(1)


def _log_normal_mass(start: Tensor, stop: Tensor) -> Tensor:
    """Between two points. Far out, where it would round to nothing, a parabola keeps a slope to follow."""
    flipped = start + stop < 0
    inner, outer = torch.where(flipped, -stop, start), torch.where(flipped, -start, stop)
    beyond = (inner - 4).relu()
    mass = ((inner - beyond) / math.sqrt(2)).erfc() - ((outer - beyond).clamp(max=9) / math.sqrt(2)).erfc()
    return (mass.clamp(min=0) / 2 + 1e-12).log() - beyond * (4.2 + beyond / 2)
