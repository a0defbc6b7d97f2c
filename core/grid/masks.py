"""Gap patterns. A mask is True where a cell is missing; row 0 is the top."""

import numpy as np
from scipy import ndimage

from ..base.errors import require_choice, require_number
from .field import Array, Shape

PATTERNS = {
    "random": "Random cells",
    "block": "Block",
    "two-blocks": "Two blocks",
    "clouds": "Clouds",
    "stripes": "Stripes",
    "pole-hole": "Pole hole",
}


def gap_mask(
    pattern: str,
    shape: Shape,
    rng: np.random.Generator,
    fraction: float | None = None,
    among: Array | None = None,
) -> Array:
    """Hide `fraction` of the cells, or of those `among`: by default 20%, or the paper's own blocks."""
    score = _score(require_choice("gap pattern", pattern, PATTERNS), shape, rng)
    if fraction is None and pattern in ("block", "two-blocks"):
        return score <= 1
    share = 0.2 if fraction is None else require_number("The missing fraction", fraction, 0, 1)
    if among is not None:
        score, share = np.where(among, score, np.inf), share * among.mean()
    mask = np.zeros(score.size, dtype=bool)
    mask[np.argsort(score, axis=None, kind="stable")[: round(share * score.size)]] = True
    return mask.reshape(shape)


def _score(pattern: str, shape: Shape, rng: np.random.Generator) -> Array:
    """Cells go missing in order of rising score."""
    down, right = np.meshgrid(np.linspace(0, 1, shape[0]), np.linspace(0, 1, shape[1]), indexing="ij")
    top_right = np.hypot(down, 1 - right) / 0.5
    match pattern:
        case "random":
            return rng.random(shape)
        case "block":
            return top_right
        case "two-blocks":
            return np.minimum(top_right, np.hypot((1 - down) / 0.3, right / 0.5))
        case "clouds":
            return _billows(shape, min(shape) / 14 if min(shape) > 1 else max(shape) / 60, rng)
        case "stripes":
            return (4 * (right + 0.35 * down) + rng.random()) % 1
        case _:
            return np.hypot(down - 0.5, right - 0.5)


def _billows(shape: Shape, width: float, rng: np.random.Generator, roughness: float = 0.15) -> Array:
    smooth, rough = (ndimage.gaussian_filter(rng.standard_normal(shape), w) for w in (width, width / 4))
    return smooth / (smooth.std() or 1) + roughness * rough / (rough.std() or 1)


def random_domain(shape: Shape, rng: np.random.Generator, roughness: float = 0.3) -> Array:
    """A sea with made-up coasts, so that networks learn to cope with land. True is inside."""
    height = _billows(shape, min(shape) / rng.uniform(4, 14), rng, rng.uniform(0, roughness))
    return height > np.quantile(height, rng.uniform(0.05, 0.6))


def mirrored_into(mask: Array, unknown: Array) -> Array:
    """`mask` (..., y, x), carried on into the `unknown` cells as in a mirror at their edge."""
    unknown, mask = np.broadcast_to(unknown, mask.shape), mask.copy()
    for layer in np.ndindex(mask.shape[:-2]):
        if unknown[layer].any() and not unknown[layer].all():
            nearest = ndimage.distance_transform_edt(unknown[layer], None, False, True)
            beyond = np.ravel_multi_index(
                tuple(2 * nearest - np.indices(nearest.shape[1:])), nearest.shape[1:], "clip"
            )
            mask[layer] = mask[layer][tuple(nearest)].ravel()[beyond]
    return mask
