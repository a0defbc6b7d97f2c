"""Readies a stack's filler for later data, which may be a few frames or one, and may lie elsewhere."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base.store import Arrays
from ...io.sources.source import Cube
from ...models.links import Scale
from ..request import LEAST_OBSERVED
from ..stages.choosing import Guides
from ..stages.pattern import LEAST_FRAMES, lasting_pattern
from ..stages.season import CYCLES, grid_arrays
from .frames import PATTERN, Units, frames_of

_IMAGES = 4  # frames from which it learns to fill one alone


def _images(cubes: list[Cube], most: int) -> list[Cube]:
    """An even spread of the fuller frames that vary."""
    images = [
        cube[[at]]
        for cube in cubes
        for at in np.flatnonzero(
            (cube.count(["y", "x"]) >= LEAST_OBSERVED) & (cube.max(["y", "x"]) > cube.min(["y", "x"]))
        )
    ]
    counts = [int(image.count()) for image in images]
    images = [image for image, count in zip(images, counts, strict=True) if count >= np.median(counts)]
    most = min(most, len(images))
    return [images[(2 * k + 1) * len(images) // (2 * most)] for k in range(most)]


def reusable_members(
    cubes: list[Cube],
    guides: Guides,
    scale: Scale,
    units: Units,
    learn: Callable[[list[tuple[Cube, Guides]]], object],
) -> Arrays:
    """Has a member learned for each, best first. Gives the maps that the filler is to keep."""

    def with_pattern(parts: list[Cube]) -> Arrays:
        latent = [frames_of(part, np.ones(len(part), bool), scale, units)[0].continued for part in parts]
        return grid_arrays(parts[0]) | {"maps/pattern": lasting_pattern(np.concatenate(latent))}

    anywhere, arrays = replace(guides, stored={}, known=set(guides.covariate_names)), {}
    one_place = all(cube["y"].equals(cubes[0]["y"]) and cube["x"].equals(cubes[0]["x"]) for cube in cubes)
    learn([(cube, replace(guides, known={PATTERN, *CYCLES, *guides.covariate_names})) for cube in cubes])
    learn([(cube, replace(guides, known={PATTERN, *guides.covariate_names})) for cube in cubes])
    learn([(cube, anywhere) for cube in cubes])
    if one_place and sum(len(cube) for cube in cubes) >= LEAST_FRAMES:
        arrays = guides.stored | with_pattern(cubes)
        # Each half of the record lends its pattern to images of the other, as the whole will to later dates.
        parts = [half for cube in cubes for half in (cube[: len(cube) // 2], cube[len(cube) // 2 :])]
        halves, samples = (parts[: len(cubes)], parts[len(cubes) :]), []
        for own, other in (halves, halves[::-1]):
            if any(part.count() for part in other):
                lent = replace(guides, stored=with_pattern(other))
                samples += [(image, lent) for image in _images(own, _IMAGES // 2)]
        if samples:
            learn(samples)
    if images := _images(cubes, _IMAGES):
        learn([(image, anywhere) for image in images])
    return arrays
