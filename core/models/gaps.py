"""The gaps that training and studies lay over simulations: a named pattern, or the user's own."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError, require_choice
from ..grid.field import Array, Shape
from ..grid.masks import PATTERNS
from .base import Model
from .mistakes import file_of, users_code

OWN = "own"


@dataclass(frozen=True, eq=False)
class OwnGaps:
    """`source` is a mask that is True where a cell is missing, or a function of `rng` that returns one."""

    source: Any
    model: Model
    name: str = OWN

    def __call__(self, rng: np.random.Generator) -> Array:
        given, shape = self.source, self.model._data_shape(self.model.shape)
        if callable(given):
            with users_code(
                file_of(given), lambda: "The function for gaps", lambda: "Give it one argument, rng."
            ):
                given = given(rng)
        mask = np.asarray(given)
        mask = (
            mask[..., None, :]
            if shape[-2] == 1 and mask.shape in (shape[-1:], shape[:-2] + shape[-1:])
            else mask
        )
        if (
            mask.shape not in (shape, shape[-2:])
            or mask.dtype.kind not in "biuf"
            or not np.isin(mask, (0, 1)).all()
        ):
            raise InputError(
                f"Your own gaps must be True or False for each of {self.model.name}'s {shape} cells, but "
                f"they are {mask.shape} of {mask.dtype}. Give True where a cell is missing."
            )
        return mask.astype(bool)

    @cached_property
    def examples(self) -> Array:
        masks = np.array([self(np.random.default_rng(seed)) for seed in range(20)])
        if masks.all():
            raise InputError("Your own gaps hide every cell. Give True only where a cell is missing.")
        return masks

    @property
    def identity(self) -> str:
        """Tells other gaps apart, for a checkpoint."""
        return f"{self.name} {zlib.crc32(self.examples.tobytes()):08x}"


Gaps = str | OwnGaps


def as_gaps(given: Any, model: Model, name: str = OWN) -> Gaps:
    if not callable(given) and not np.ndim(given):
        return require_choice("gap pattern", given, PATTERNS)
    own = OwnGaps(given, model, name)
    _ = own.examples  # refuses before any work is done
    return own


def draw_gaps(
    model: Model, gaps: Gaps, shape: Shape, rng: np.random.Generator, fraction: float | None = None
) -> Array:
    """Each layer has gaps of its own, while replicates share theirs."""
    if isinstance(gaps, OwnGaps):
        return gaps(rng)
    masks = [model._experiment.gaps(gaps, shape, rng, fraction) for _ in range(max(model.layers, 1))]
    return np.array(masks) if model.layers else masks[0]
