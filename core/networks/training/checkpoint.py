"""How far a training run has come, and the file from which it resumes."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...base import store
from ...base.errors import InputError
from ...models.base import Model
from ...models.observing import behaviour
from ..tensors import as_arrays, as_tensors


class TrainingCheckpoint:
    """Without a `path` it only keeps track. Only a run with the same `recipe` and model may resume."""

    def __init__(self, path: Path | None, recipe: store.Card, model: Model) -> None:
        self.path, self.recipe, self.behaviour = path, recipe, behaviour(model) if path else []
        self.history: list[dict[str, Any]] = []
        self.finished: list[str] = []
        # The encoder and the finished sampler: their part of the card, and their arrays.
        self.parts_card: store.Card = {}
        self.parts: store.Arrays = {}
        self.resumed: store.Arrays = {}
        self.began = time.perf_counter()
        if path is not None and path.exists():
            self._resume(path)

    def seconds(self) -> float:
        """Of training, with those before a resumption."""
        return time.perf_counter() - self.began

    def save(self, network: nn.Module, extra: store.Arrays) -> None:
        if self.path is None:
            return
        card = {
            "kind": "checkpoint",
            "recipe": self.recipe,
            "behaviour": self.behaviour,
            "history": self.history,
            "finished": self.finished,
            **self.parts_card,
            "seconds": self.seconds(),
        }
        arrays = store.prefixed("now", as_arrays(network.state_dict())) | self.parts | extra
        store.write(self.path, store.pack(card, arrays), overwrite=True)

    def save_epoch(self, network: nn.Module, optimiser: torch.optim.Optimizer, best: store.Arrays) -> None:
        state = optimiser.state_dict()["state"]
        moments = {f"adam/{index}/{key}": value for index, own in state.items() for key, value in own.items()}
        self.save(network, store.prefixed("best", best) | as_arrays(moments))

    def _resume(self, path: Path) -> None:
        card, self.resumed = store.unpack(path)
        recipe = card.get("recipe", {})
        settings = {
            "sizes": self.recipe["settings"]["sizes"],
            **recipe.get("settings", {}),
        }  # format 1 has none
        if recipe | {"settings": settings} != self.recipe:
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
        self.parts_card = {part: card[part] for part in ("encoder", "sampler") if part in card}
        self.parts = {name: a for name, a in self.resumed.items() if name.split("/")[0] in self.parts_card}
        self.began -= card["seconds"]

    def restore(self, optimiser: torch.optim.Optimizer) -> store.Arrays:
        """Put back an interrupted stage's optimiser, and return its best weights so far."""
        resumed, self.resumed = self.resumed, {}
        state: dict[int, dict[str, Tensor]] = {}
        for name, tensor in as_tensors(store.section("adam", resumed)).items():
            index, key = name.split("/")
            state.setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
        return store.section("best", resumed)
