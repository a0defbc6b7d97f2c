"""The learned sampler of a data set with layers or known maps.

Layers are drawn one after another. Each has the known maps, the layers already drawn, and the observed cells
of the rest as guides and regressors.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...base import store
from ...grid.field import Array, Field
from ...models.base import Sampler
from ...models.observing import Simulated
from ..encoding.encoder import Encoder
from .examples import Example
from .law import LearnedLaw, Noise
from .layout import GapLayout
from .support import Support
from .transport import coverage, filters, predicted

_NAMED = 6  # layers that the networks tell apart; later ones are taken as more of the same
_UNDER_LOST = 3  # fields in a group that are also learned from under their own lost cells, each at a cost


def layer_context(context: Array, layer: int, layers: int) -> Array:
    """`context` (field, ·), with which layer it is."""
    if layers < 2:
        return context
    code = np.append(np.arange(min(layers, _NAMED)) == min(layer, _NAMED - 1), layer == layers - 1)
    return np.hstack([context, np.broadcast_to(code / 2, (len(context), len(code)))])


def _bridged(values: Array, seen: Array) -> Array:
    """Gaps filled with means of their nearest observed cells."""
    if seen.all():
        return values
    known, filled = np.where(seen, values, 0), np.zeros_like(values)
    for width in (4, 1.5, 0.6):
        total, weight = (ndimage.gaussian_filter(a, width, axes=(-2, -1)) for a in (known, 1.0 * seen))
        filled = (total + 0.01 * filled) / (weight + 0.01)
    return np.where(seen, values, filled)


@dataclass(frozen=True, eq=False)
class LayeredLaw:
    """`weights` has the filters between layers, if there are several, and after training the sampler's."""

    encoder: Encoder
    supports: list[Support]
    weights: store.Arrays

    def card(self) -> store.Card:
        return {"support": asdict(self.supports[0]), "supports": [*map(asdict, self.supports)]}

    @cached_property
    def laws(self) -> list[LearnedLaw]:
        return [LearnedLaw(support, self.weights) for support in self.supports]

    def standard(self, values: Array) -> Array:
        """(field, grid, y, x), with 0 where there is no value."""
        count = len(self.supports)
        grids = [self.supports[k % count].standard(values[:, k]) for k in range(values.shape[1])]
        return np.nan_to_num(np.stack(grids, 1)).astype(np.float32)

    def foresight(self, values: Array, seen: Array, context: Array) -> Array:
        """(field, layer, 3, y, x): each layer as the later ones predict it, the share of that prediction that
        rests on the next layer's observed cells, and the share that rests on any.

        It works back from the last layer, so that an observed cell is felt through the gaps before it.
        """
        layers, found = (
            self.encoder.model.layers,
            np.zeros((*values.shape[:2], 3, *seen.shape[1:]), np.float32),
        )
        filled = np.zeros_like(values)
        for layer in range(layers - 1, 0, -1):
            expected, _, reached = found[:, layer].swapaxes(0, 1)
            filled[:, layer] = expected + _bridged(values[:, layer] - expected, seen[layer])
            taps = filters(self.weights, layer_context(context, layer - 1, layers))[1]
            found[:, layer - 1, 0] = predicted(filled[:, layer:], taps)
            found[:, layer - 1, 1] = coverage(seen[layer], taps)
            found[:, layer - 1, 2] = coverage(np.where(seen[layer], 1, 0.7 * reached), taps)
        return found

    def surroundings(
        self, layer: int, drawn: Array, foresight: Array, maps: Array, context: Array
    ) -> tuple[Array, Array, Array]:
        """The context, guides and regressors of one layer. Each has a row for each field, or one for all.

        `drawn` is complete before that layer.
        """
        layers = self.encoder.model.layers
        context = layer_context(context, layer, layers)
        if layers < 2:
            return context, maps, maps
        regressors = np.zeros((len(drawn), 2 + maps.shape[1], *drawn.shape[2:]), np.float32)
        shares = foresight[:, layer].copy()
        regressors[:, 1], regressors[:, 2:], shares[:, 0] = foresight[:, layer, 0], maps, 0
        if layer:
            taps = filters(self.weights, context)[0]
            regressors[:, 0] = predicted(drawn[:, layer - 1 :: -1], taps)
            shares[:, 0] = coverage(np.ones(drawn.shape[2:]), taps)  # a wind may blow from beyond the grid
        return context, np.concatenate([2 * shares - 1, maps], 1), regressors

    def examples(self, group: list[Simulated], inside: Array, gaps: Array) -> Iterator[Example]:
        """Of data sets that share made-up `gaps` (layer, y, x). Of replicates, the first is enough.

        Which cells are known says nothing of the values once the lost ones are a guide. So any gaps teach
        the same law, and only a few data sets need pay for a layout of their own.
        """
        layers = len(self.supports)
        values = np.array([one.fields.reshape(-1, *inside.shape)[:layers] for one in group])
        maps = np.array([self.encoder.maps(one.field())[:layers] for one in group], np.float32)
        contexts = self.encoder.model._prior.context(np.array([one.theta for one in group]))
        standard, cases = self.standard(values) * inside, [(slice(None), gaps)]
        for k, one in enumerate(group[:_UNDER_LOST]):
            if one.lost is not None:
                cases.append(
                    (slice(k, k + 1), one.lost.reshape(-1, *inside.shape)[:layers] | (gaps & (k == 0)))
                )
        for some, hidden in cases:
            foresight = self.foresight(standard[some], inside & ~hidden, contexts[some])
            for layer, support in enumerate(self.supports):
                context, guides, regressors = self.surroundings(
                    layer, standard[some], foresight, maps[some, layer], contexts[some]
                )
                yield Example(
                    values[some, layer], inside, hidden[layer], context, guides, None, regressors, support
                )


class LayeredSampler(Sampler):
    def __init__(
        self,
        law: LayeredLaw,
        field: Field,
        rng: np.random.Generator,
        layouts: dict[bytes, GapLayout] | None = None,
    ) -> None:
        """Fields with the same gaps may share `layouts`."""
        self.law, self.rng, self.maps = law, rng, law.encoder.maps(field).astype(np.float32)
        self.field = replace(field, values=field.values.reshape(-1, *field.shape))
        self.layouts = {} if layouts is None else layouts
        for gaps in self.field.missing:
            if gaps.any() and gaps.tobytes() not in self.layouts:
                self.layouts[gaps.tobytes()] = GapLayout(field.inside & ~gaps, gaps)

    def draw(self, theta: Array, m: int) -> Array:
        law, field = self.law, self.field
        centre, spread, theta = law.encoder.model._prior.in_own_units(theta)
        values, context = (field.values - centre) / spread, law.encoder.model._prior.context(theta[None])
        drawn = law.standard(values[None])
        foresight = law.foresight(drawn, field.observed, context)
        if layered := law.encoder.model.layers > 1:
            drawn = np.repeat(drawn, m, axis=0)
        parts = [np.empty((m, 0))]
        for layer in np.flatnonzero(field.missing.any(axis=(1, 2))):
            gaps, own = field.missing[layer], law.laws[layer % len(law.laws)]
            layout = self.layouts[gaps.tobytes()]
            told, guides, regressors = law.surroundings(
                int(layer), drawn, foresight, self.maps[None, layer], context
            )
            noise = Noise.fresh(layout, m, self.rng)
            parts.append(own.draw(layout, values[layer], told[0], noise, guides[0], regressors))
            if law.encoder.censored and field.lost is not None:
                ends = law.encoder.limits(values[layer], field.lost.reshape(values.shape)[layer])
                parts[-1] = parts[-1].clip(*(end[gaps] for end in ends))
            if layered:
                drawn[:, layer, gaps] = own.support.standard(parts[-1])
        return centre + spread * np.hstack(parts)
