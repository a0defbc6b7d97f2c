"""How far a training run has come, and the file from which it resumes."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...base import store
from ...base.errors import InputError
from ...models.base import Model, behaviour
from ..tensors import as_arrays, as_tensors


class TrainingCheckpoint:
    """Without a `path` it only keeps track. Only a run with the same `recipe` and model may resume."""

    def __init__(self, path: Path | None, recipe: store.Card, model: Model, network: nn.Module) -> None:
        self.path, self.recipe, self.network = path, recipe, network
        self.behaviour = behaviour(model) if path else []
        self.history: list[dict[str, Any]] = []
        self.finished: list[str] = []
        # The finished sampler's part of the card, and its weights.
        self.sampler_card: store.Card = {}
        self.sampler_weights: store.Arrays = {}
        self.resumed: store.Arrays = {}
        self.began = time.perf_counter()

    def seconds(self) -> float:
        """Of training, with those before a resumption."""
        return time.perf_counter() - self.began

    def save(self, extra: store.Arrays) -> None:
        if self.path is None:
            return
        card = {
            "kind": "checkpoint",
            "recipe": self.recipe,
            "behaviour": self.behaviour,
            "history": self.history,
            "finished": self.finished,
            **self.sampler_card,
            "seconds": self.seconds(),
        }
        arrays = store.prefixed("now", as_arrays(self.network.state_dict())) | self.sampler_weights | extra
        store.write(self.path, store.pack(card, arrays), overwrite=True)

    def save_epoch(self, optimiser: torch.optim.Optimizer, best: store.Arrays) -> None:
        state = optimiser.state_dict()["state"]
        moments = {f"adam/{index}/{key}": value for index, own in state.items() for key, value in own.items()}
        self.save(store.prefixed("best", best) | as_arrays(moments))

    def resume(self) -> None:
        if self.path is None or not self.path.exists():
            return
        card, self.resumed = store.unpack(self.path)
        if card.get("recipe") != self.recipe:
            raise InputError(
                f"{self.path} is not a checkpoint of this training run. "
                "Use the same settings and seed, or another checkpoint path."
            )
        begun_with = card.get("behaviour", self.behaviour)  # format 1 has none
        if not np.allclose(begun_with, self.behaviour, rtol=1e-5, atol=0):
            raise InputError(
                f"The model has changed since {self.path} was written: its simulator or its prior gives "
                "other values. Undo the change, or delete that checkpoint to train afresh."
            )
        self.history, self.finished = card["history"], card["finished"]
        if "sampler" in card:
            self.sampler_card = {"sampler": card["sampler"]}
            self.sampler_weights = store.prefixed("sampler", store.section("sampler", self.resumed))
        self.began -= card["seconds"]
        self.network.load_state_dict(as_tensors(store.section("now", self.resumed)))

    def restore(self, optimiser: torch.optim.Optimizer) -> store.Arrays:
        """Put back an interrupted stage's optimiser, and return its best weights so far."""
        resumed, self.resumed = self.resumed, {}
        state: dict[int, dict[str, Tensor]] = {}
        for name, tensor in as_tensors(store.section("adam", resumed)).items():
            index, key = name.split("/")
            state.setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
        return store.section("best", resumed)
