"""A trained sampler, which draws without torch.

Two networks share the work. The planner reads what all draws have in common: the context, the guides and the
lie of the neighbours. It sets each cell's filters and a first mixture of Gaussians. The reader, which is
smaller and runs for each draw, corrects that mixture from the neighbours' values.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ...base.store import Arrays
from ...grid.field import Array
from ..arrays import perceptrons
from .kernel import (
    COMPONENTS,
    FILTERS,
    MIXTURE,
    OTHER_INPUTS,
    DrawState,
    Places,
    ReaderWeights,
    draw_cells,
    keep_known,
)
from .lanes import LANES
from .layout import GapLayout
from .support import MOST_LABELS, Support
from .surroundings import running_sums

_CELLS_AT_ONCE = 512  # planned together; few enough to stay in the cache
_STATE = 2**26  # numbers held for the draws in hand; bounds the memory of a large field


class Noise(NamedTuple):
    """What makes draws differ: (draw, gap in row order). The same noise gives the same draws."""

    uniform: Array  # picks the mixture's component, or the label
    normal: Array  # places the value within that component

    @classmethod
    def fresh(cls, layout: GapLayout, m: int, rng: np.random.Generator) -> "Noise":
        shape = len(layout.order), m
        return cls(rng.random(shape, np.float32).T, rng.standard_normal(shape, np.float32).T)


class LearnedLaw:
    def __init__(self, support: Support, weights: Arrays) -> None:
        self.support, self.weights = support, weights
        layers = [
            weights[f"reader.{part}.{layer}"][0] for layer in range(3) for part in ("weights", "biases")
        ]
        # The kernel checks no index, so the shapes of a stored network are checked here.
        _, inputs, width = weights["reader.weights.0"].shape
        outputs = len(support.labels) or 3 * COMPONENTS
        self.regressors, odd = divmod(weights["planner.weights.2"].shape[2] - MIXTURE - width, 2)
        shapes = [(inputs, width), (1, width), (width, width), (1, width), (width, outputs), (1, outputs)]
        if (
            [layer.shape for layer in layers] != shapes
            or inputs != FILTERS * (1 + weights["thresholds"].shape[1]) + OTHER_INPUTS
            or self.regressors < 0
            or odd
            or width % 4
            or len(support.labels) > MOST_LABELS
        ):
            raise ValueError("The sampler's layers do not fit together.")
        layers = [np.pad(layer, ((0, 0), (0, -layer.shape[1] % 4))) for layer in layers]
        self.layers = tuple(
            np.array(a if k % 2 else a.T, np.float32, order="C") for k, a in enumerate(layers)
        )

    def card(self) -> dict[str, Any]:
        return {"support": asdict(self.support)}

    @classmethod
    def open(cls, card: dict[str, Any], weights: Arrays) -> "LearnedLaw":
        return cls(Support.open(card["support"]), weights)

    def draw(
        self,
        layout: GapLayout,
        values: Array,
        context: Array,
        noise: Noise,
        guides: Array | None = None,
        regressors: Array | None = None,
    ) -> Array:
        """(draw, gap in row order), given the known cells of `values`: (y, x), or a field for each draw.

        `regressors` are (draw or 1, regressor, y, x).
        """
        regressors = np.empty((1, 0, *layout.shape)) if regressors is None else regressors
        if regressors.shape[1] != self.regressors:
            raise ValueError("The sampler was trained with other regressors.")
        support, context, m = self.support, np.asarray(context, np.float32), len(noise.normal)
        known = support.standard(values.reshape(-1, layout.shape[0] * layout.shape[1])[:, layout.known])
        guided = np.empty((len(layout.order), 0), np.float32) if guides is None else layout.guided(guides)
        linear = self.weights["thresholds"]
        thresholds = np.array(linear[..., 0] + linear[..., 1:] @ context, np.float32, order="C")
        scale = np.array([*support.limits, support.centre, support.scale], np.float32)
        reader = ReaderWeights(self.layers, thresholds, len(support.labels), support.link == "counts", scale)
        channels, slots = 1 + thresholds.shape[1], layout.slots[1]
        places = Places(
            layout.shape, layout.order, layout.pattern, layout.weights, slots, layout.inverse_counts
        )
        size = LANES * max(_STATE // (LANES * channels * (len(layout.order) + len(layout.known))), 1)
        found = np.empty((m, len(layout.order)), np.float32)
        for first in range(0, m, size):
            some = slice(first, first + size)
            own = Noise(noise.uniform[some], noise.normal[some])
            maps = regressors[some] if len(regressors) > 1 else regressors
            draws = _begin(layout, known[some] if len(known) > 1 else known, own, thresholds, maps)
            for cell in range(0, len(layout.order), _CELLS_AT_ONCE):
                cells = slice(cell, cell + _CELLS_AT_ONCE)
                draw_cells(
                    cell, self.plan(layout.geometry[cells], guided[cells], context), places, reader, draws
                )
            drawn = draws.state.take(layout.rank * channels, axis=1)
            found[some] = drawn.swapaxes(1, 2).reshape(-1, len(layout.order))[: len(own.normal)]
        return support.natural(found)

    def plan(self, geometry: Array, guided: Array, context: Array) -> Array:
        weights = self.weights
        # A larger grid has wider gaps than any in training. They are taken for the widest seen.
        described = (geometry.clip(*weights["extremes"]) - weights["shift"]) * weights["gain"]
        inputs = np.hstack([described, guided, np.broadcast_to(context, (len(geometry), len(context)))])
        plans = perceptrons(weights, "planner", inputs[None])[0].astype(np.float32, copy=False)
        plans[:, MIXTURE : MIXTURE + self.layers[1].size] += self.layers[1]
        return plans


def _in_blocks(columns: Array, m: int) -> Array:
    """From (·, draw or 1) to (block, ·, lane). Lanes past the last draw are worked on, and dropped."""
    blocks = np.zeros((-(-m // LANES), len(columns), LANES), np.float32)
    for k, block in enumerate(blocks):
        own = columns if columns.shape[1] == 1 else columns[:, k * LANES : (k + 1) * LANES]
        block[:, : min(m - k * LANES, LANES)] = own
    return blocks


def _begin(layout: GapLayout, known: Array, noise: Noise, thresholds: Array, regressors: Array) -> DrawState:
    """The state before any gap is drawn, from the `known` values (draw or 1, cell) on the standard scale."""
    m, gaps, used = len(noise.normal), len(layout.order), layout.slots[0]
    given = np.array(known.T, np.float32, order="C")
    sums, _ = running_sums(layout.known, given, layout.order[:0], given[:0], layout.shape)
    state = np.zeros((-(-m // LANES), (gaps + len(used) + 1) * (1 + thresholds.shape[1]), LANES), np.float32)
    keep_known(state, gaps, _in_blocks(given[used], m), thresholds)
    # The last slot stands for no neighbour, and has no weight.
    slots = np.concatenate([layout.order, layout.known[used], [0]])
    maps = regressors.reshape(*regressors.shape[:2], layout.shape[0] * layout.shape[1]).T[slots]
    uniform, normal = (_in_blocks(part.T[layout.turn], m) for part in noise)
    return DrawState(
        state, _in_blocks(sums, m), uniform, normal, _in_blocks(maps.reshape(-1, len(regressors)), m)
    )
