"""A trained estimator: its model, its card and its numbers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..base import store
from ..base.errors import InputError
from ..base.files import PathLike
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.summary import Summary
from .deepsets import Ensemble, novelty
from .settings import TrainingSettings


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
        return store.fingerprint(self.arrays())

    def to_bytes(self) -> bytes:
        return store.pack({**self.card, "kind": "estimator"}, self.arrays())

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        store.write(path, self.to_bytes(), overwrite)

    def __repr__(self) -> str:
        return f"<{self.method} estimator for {self.model.name}, weights {self.weights_id}>"


def channels(fields: Tensor, masking: bool) -> Tensor:
    """(..., y, x) with NaN gaps to (..., channel, y, x): the values U, and for masking the indicators W."""
    values = torch.nan_to_num(fields)
    return torch.stack([values, (~fields.isnan()).to(values.dtype)] if masking else [values], -3)


def build_network(model: Model, method: str, settings: TrainingSettings) -> Ensemble:
    """Without memory for its weights; see `Ensemble.allocate`."""
    if settings.architecture != "compact":
        return Ensemble(settings, 1 + (method == "masking"), len(model.parameters))
    summary = model.training.statistics(np.ones(model.shape, dtype=bool))
    probe = np.random.default_rng(0).random((1, *[model.replicates][: model.replicates], *model.shape))
    size = len(summary.features(summary.moments(probe)[0])) - summary.anchors
    return Ensemble(settings, size, len(model.parameters), summary.bottleneck)


@dataclass(frozen=True)
class View:
    """How a network sees one data set. `look` takes draws of the missing cells, or None to leave the gaps."""

    look: Callable[[Array | None], Array]
    summary: Summary | None


class NeuralEstimator(Estimator):
    def __init__(self, model: Model, card: store.Card, network: Ensemble) -> None:
        super().__init__(model, card)
        self.network = network.eval().requires_grad_(False)
        self._copies: dict[torch.device, Ensemble] = {}

    @classmethod
    def from_arrays(cls, model: Model, card: store.Card, arrays: store.Arrays) -> "NeuralEstimator":
        settings = TrainingSettings(**card["settings"])
        if settings.members != len(arrays["head.biases.0"]):
            raise ValueError("The card's ensemble has another size.")
        network = build_network(model, card["method"], settings)
        network.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()}, assign=True)
        return cls(model, card, network)

    def arrays(self) -> store.Arrays:
        return {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}

    def on(self, device: torch.device) -> Ensemble:
        if device.type == "cpu":
            return self.network
        if device not in self._copies:
            self._copies[device] = copy.deepcopy(self.network).to(device)
        return self._copies[device]

    def view(self, field: Field, summary: Summary | None = None) -> View:
        """Pass the `summary` of an earlier view of the same domain to save building it again."""
        if self.network.summary is not None:
            if self.method == "em" and not field.inside.all():
                raise InputError("Only the compact architecture handles land. Use it, or crop the field.")

            def fields(draws: Array | None) -> Array:
                return (field.values if draws is None else field.complete(draws)).reshape(-1, *field.shape)

            return View(fields, None)
        own = summary or self.model.training.statistics(field.inside)
        if self.method == "masking" or not field.missing.any():
            return View(lambda _: own.features(own.moments(field.values[None])[0]), own)
        pool = own.pooler(field)
        return View(lambda draws: own.features(pool(np.asarray(draws))), own)

    @torch.inference_mode()
    def outputs(self, inputs: Array, device: torch.device) -> tuple[Tensor, Tensor]:
        """The white features and each member's outputs for a batch of looks, left on the device."""
        network, batch = self.on(device), torch.from_numpy(inputs.astype(np.float32)).to(device)
        if network.summary is not None:
            batch = channels(batch, self.method == "masking")
        white = network.whiten(network.summarise(batch))
        return white, network.infer(white)

    def estimate(self, views: list[View], looks: list[Array], device: torch.device) -> Array:
        """The ensemble's estimates (data set, parameter), from one pass."""
        inputs, anchors = self._split(views[0], looks)
        outputs = self.outputs(inputs, device)[1].cpu().numpy().mean(axis=0, dtype=float)
        if not np.isfinite(outputs).all():
            raise InputError(f"The values are too extreme for the {self.model.name} network. Rescale them.")
        return np.array(
            [self.decode(v.summary, *pair) for v, *pair in zip(views, outputs, anchors, strict=True)]
        )

    def decode(self, summary: Summary | None, output: Array, anchors: Array) -> Array:
        if summary is None:
            return self.model.prior.order(self.model.prior.from_unit(output.clip(0, 1)))
        return summary.decode(output, anchors)

    def extrapolates(self, view: View, look: Array, device: torch.device) -> bool:
        scores = novelty(*self.outputs(self._split(view, [look])[0], device))[0].cpu().numpy()
        return bool((scores > np.array(self.card["novelty_limits"]) + 1e-9).any())

    @staticmethod
    def _split(view: View, looks: list[Array]) -> tuple[Array, Array]:
        batch = np.array(looks)
        cut = batch.shape[1] - (view.summary.anchors if view.summary else 0)
        return batch[:, :cut], batch[:, cut:]
