"""A trained estimator: its model, its card and its numbers. Torch loads only for a network that needs it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import store
from ..base.compute import choose_device, one_thread, turn_on
from ..base.errors import InputError
from ..base.files import PathLike
from ..grid.field import Array, Field, Shape, bounds
from ..models.base import Model, Sampler
from ..models.summary import SummaryStatistics
from .arrays import head_outputs, novelty
from .encoding.encoder import Encoder, Look
from .posterior import Posterior, with_size
from .sampler.support import Support
from .settings import TrainingSettings, sees_gaps

if TYPE_CHECKING:
    import torch

    from .deepsets import Ensemble
    from .sampler.law import LearnedLaw
    from .sampler.layers import LayeredLaw
    from .small_arrays import LearnedSummary

_AROUND_GAPS = 24  # cells


class Estimator(ABC):
    """What `polynya.train` returns. `card` records the prior, the training and the test error."""

    def __init__(self, model: Model, card: store.Card) -> None:
        self.model, self.card = model, card

    @property
    def method(self) -> str:
        return self.card["method"]

    @abstractmethod
    def arrays(self) -> store.Arrays: ...

    @cached_property
    def weights_id(self) -> str:
        """Names what the estimates come from, so the density behind intervals is no part of it."""
        return store.fingerprint(_without_posterior(self.arrays()))

    def to_bytes(self) -> bytes:
        return store.pack({**self.card, "kind": "estimator"}, self.arrays())

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        store.write(path, self.to_bytes(), overwrite)

    def __repr__(self) -> str:
        return f"<{self.method} estimator for {self.model.name}, weights {self.weights_id}>"


def _without_posterior(arrays: store.Arrays) -> store.Arrays:
    return {name: array for name, array in arrays.items() if not name.startswith("posterior/")}


def decode(model: Model, summary: SummaryStatistics | None, output: Array, anchors: Array) -> Array:
    """A network's output as parameters. One that learns its summaries has no `summary`."""
    if summary is None:
        return model._prior.decode(output, anchors)
    return summary.decode(output, anchors)


def unskewed(card: store.Card, fields: Array) -> Array:
    """Fields as learned summaries without an encoder read them: on the sampler's scale, if that is skewed."""
    support = Support(**card["sampler"]["support"]) if "sampler" in card and "encoder" not in card else None
    if support is None or support.link in ("identity", "labels"):
        return fields
    return support.standard(fields).astype(np.float32)


def fixed_look(summary: SummaryStatistics, pooled: Array) -> Look:
    features = summary.features(pooled)
    cut = len(features) - summary.anchors
    return Look(features[:cut].astype(np.float32), anchors=features[cut:])


@dataclass(frozen=True)
class View:
    """How a network sees one data set. `look` takes draws of the missing cells, or None to leave the gaps."""

    look: Callable[[Array | None], Look]
    summary: SummaryStatistics | None
    shape: Shape


class NeuralEstimator(Estimator):
    def __init__(self, model: Model, card: store.Card, arrays: store.Arrays) -> None:
        super().__init__(model, card)
        self._arrays, self.has_sampler = arrays, "sampler" in card  # formats 1 and 2 have none
        self.weights = {name: array for name, array in arrays.items() if "/" not in name}
        self.settings = TrainingSettings(**card["settings"])
        if self.settings.members != len(arrays["head.biases.0"]):
            raise ValueError("The card's ensemble has another size.")
        self.learned = self.settings.architecture != "compact"
        self.encoder, self.sees_gaps = Encoder.open(model, card, arrays), sees_gaps(model, self.method)
        density = store.section("posterior", arrays)  # format 1 has none
        self.posterior = Posterior(density) if density else None
        self._copies: dict[torch.device, Ensemble] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's workers are sent the numbers alone, and no copy that lives on a device."""
        return {name: value for name, value in vars(self).items() if name != "network"} | {"_copies": {}}

    def arrays(self) -> store.Arrays:
        return self._arrays

    @cached_property
    def network(self) -> "Ensemble":
        import torch

        from .deepsets import build_network

        network = build_network(
            self.model, self.method, self.settings, self.encoder.size if self.encoder else 0
        )
        network.load_state_dict({name: torch.tensor(a) for name, a in self.weights.items()}, assign=True)
        return network.eval().requires_grad_(False)

    @cached_property
    def _summary(self) -> "LearnedSummary":
        from .small_arrays import LearnedSummary

        return LearnedSummary(self.weights)

    @cached_property
    def law(self) -> "LearnedLaw | LayeredLaw":
        from .sampler.law import LearnedLaw  # only those who need its kernels wait for them
        from .sampler.layers import LayeredLaw

        card, weights = self.card["sampler"], store.section("sampler", self._arrays)
        law = LearnedLaw.open(card, weights)
        if self.encoder and self.encoder.has_context:
            return LayeredLaw(self.encoder, [*map(Support.open, card["supports"])], weights)
        return law

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        """The learned sampler of `field`'s missing cells."""
        from .sampler.layers import LayeredLaw, LayeredSampler
        from .sampler.simulated import LearnedSampler

        if isinstance(self.law, LayeredLaw):
            self.law.encoder.require(field)
            # Fixed statistics take grids far larger than any that the sampler learned on.
            near = field if self.learned else field.crop(bounds(field.missing, _AROUND_GAPS))
            return LayeredSampler(self.law, near, rng)
        return LearnedSampler(self.law, self.model._prior, field, rng)

    def beyond_training(self, shape: Shape) -> float:
        """How many times the cells of the nearest training grid this one has. Fixed statistics take any."""
        shapes = [shape] if not self.learned else self.encoder.shapes if self.encoder else [self.model.shape]
        return float(np.prod(shape) / np.clip(np.prod(shape), np.prod(shapes[0]), np.prod(shapes[-1])))

    def on(self, device: "torch.device") -> "Ensemble":
        if device.type == "cpu":
            return self.network
        if device not in self._copies:
            self._copies[device] = copy.deepcopy(self.network).to(device)
        return self._copies[device]

    def view(self, field: Field, summary: SummaryStatistics | None = None) -> View:
        """Pass the `summary` of an earlier view of the same domain to save building it again."""
        if self.learned:
            if self.method == "em" and not field.inside.all():
                raise InputError(
                    "Only the compact architecture handles land. Use it (fixed summaries), or crop the field."
                )
            return View(self._learned_look(field), None, field.shape)
        own = (summary or self.model._training.statistics(field.inside, self.method)).given(field.covariates)
        if self.method == "masking" or not field.missing.any():
            return View(lambda _: fixed_look(own, own.moments(field.values[None])[0]), own, field.shape)
        pool = own.pooler(field)
        return View(lambda draws: fixed_look(own, pool(np.asarray(draws))), own, field.shape)

    def _learned_look(self, field: Field) -> Callable[[Array | None], Look]:
        def completed(draws: Array | None) -> Array:
            fields = field.values[None] if draws is None else field.complete(draws)
            return fields if field.lost is None else np.where(field.lost, np.nan, fields)

        if not (encoder := self.encoder):
            return lambda draws: Look(completed(draws).reshape(-1, *field.shape))
        encoder.require(field)
        maps = encoder.maps(field)
        return lambda draws: encoder.look(completed(draws), maps)

    def respond(self, inputs: Array, relations: Array, device: str) -> tuple[Array, Array]:
        """The white features (member or 1, batch, ·) and each member's outputs, for a batch of looks."""
        inputs = unskewed(self.card, inputs) if self.learned else inputs
        if not self.learned and device in ("auto", "cpu"):
            return head_outputs(self.weights, inputs)
        if self.settings.architecture == "convolutional" and device in ("auto", "cpu"):
            return head_outputs(self.weights, np.hstack([self._summary(inputs), relations]))
        chosen = choose_device(device, sum(array.size for array in self.weights.values()))
        with one_thread(), turn_on(chosen):  # held again, as torch may have loaded only now
            white, outputs = self.on(chosen).respond(inputs, relations, chosen, self.sees_gaps)
            return white.cpu().numpy(), outputs.cpu().numpy()

    def _read(self, looks: list[Look], device: str) -> tuple[Array, Array, Array]:
        """`respond` to looks, and their anchors."""
        inputs, relations, anchors = map(np.array, zip(*looks, strict=True))
        white, outputs = self.respond(inputs, relations, device)
        if not np.isfinite(outputs).all():
            raise InputError(f"The values are too extreme for the {self.model.name} network. Rescale them.")
        return white, outputs, anchors

    def estimate(self, views: list[View], looks: list[Look], device: str) -> Array:
        """The ensemble's estimates (data set, parameter), from one pass."""
        white, outputs, anchors = self._read(looks, device)
        means, tilt = outputs.mean(axis=0, dtype=float), views[0].summary.tilt if views[0].summary else None
        if tilt is not None and self.posterior is not None:
            means += [self.posterior.shift(white[:, [k]], outputs[:, [k]], tilt) for k in range(len(means))]
        return np.array(
            [decode(self.model, v.summary, *pair) for v, *pair in zip(views, means, anchors, strict=True)]
        )

    def samples(self, view: View, looks: list[Look], n: int, rng: np.random.Generator, device: str) -> Array:
        """(look, n, parameter) from the posterior given each look, in one pass."""
        assert self.posterior is not None
        white, outputs, anchors = self._read(looks, device)
        relations = np.array([look.relations for look in looks])
        draws = self.posterior.draw(with_size(white, relations), outputs, n, rng)
        if (share := self.beyond_training(view.shape)) < 1:  # errors grow as the root of the cells shrinks
            draws += (draws - outputs.mean(0)[:, None]) * (share**-0.5 - 1)
        decoded, pairs = partial(decode, self.model, view.summary), zip(draws, anchors, strict=True)
        if view.summary is None or type(view.summary).decode is SummaryStatistics.decode:  # it takes many
            return np.array([decoded(*pair) for pair in pairs])
        return np.array([[decoded(draw, own) for draw in some] for some, own in pairs])

    def extrapolates(self, view: View, look: Look, device: str) -> bool:
        scores = novelty(*self._read([look], device)[:2])[0]
        return bool((scores > np.array(self.card["novelty_limits"]) + 1e-9).any())
