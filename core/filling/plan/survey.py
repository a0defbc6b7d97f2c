"""One pass over a source of many pieces, for what they must share: the scale, and samples to fit to."""

from collections.abc import Iterator

import numpy as np

from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...grid.field import Array
from ...io.sources.source import Region, Source
from ..choice import MOST_SEEN, Sample
from ..inputs import load
from ..recipe import Recipe
from .windows import Window

_SIDE = 512  # of a sample of a large frame
_SAMPLES = 4
_USUAL_GAPS = 0.3  # the share of gaps in a sample that has both gaps to imitate and cells to hide


def sample_of(source: Source, recipe: Recipe, forgiving: bool, progress: Reporter) -> Sample | None:
    """An even sample of the values, with their extremes. None if nothing is observed."""
    stride, blocks = 1 + int(source.observed.sum()) // MOST_SEEN, list(source.blocks())
    parts, count, inside = [], 0, 0
    for done, region in enumerate(blocks):
        progress(Progress("Choosing the scale", done, len(blocks)))
        cube = load(source, region, recipe.request, {} if forgiving else None)
        values = recipe.known(cube)
        inside += len(cube) * int(cube["inside"].sum())
        if len(seen := values[~np.isnan(values)]):
            parts.append((seen[-count % stride :: stride].copy(), (seen.min(), seen.max()), cube.attrs))
            count, name = count + len(seen), cube.name
    if not parts:
        return None
    samples, extremes, about = zip(*parts, strict=True)
    attrs = about[0] | {"name": name}
    for key, widest, never in (("valid_min", min, -np.inf), ("valid_max", max, np.inf)):
        attrs[key] = widest(other.get(key, never) for other in about)
    ends = float(np.min(extremes)), float(np.max(extremes))
    return Sample(np.concatenate(samples), ends, count, 1 - count / inside, attrs)


def _rated_squares(source: Source, frames: Array) -> Iterator[tuple[float, Region]]:
    """Squares that cover a large frame, each after its worth as a sample."""
    _, height, width = source.shape
    tall, wide = min(_SIDE, height), min(_SIDE, width)
    for top in range(0, height - tall + 1, tall):
        for left in range(0, width - wide + 1, wide * 8):
            rows, columns = np.arange(top, top + tall), np.arange(left, min(left + wide * 8, width))
            strip = source.read(Region(frames[len(frames) // 2, None], rows, columns), lambda *_: None)
            for first in range(0, len(columns) - wide + 1, wide):
                square = strip[0, :, first : first + wide].to_numpy()
                seen = square[~np.isnan(square)]
                if len(seen) and np.ptp(seen) > 0:
                    inside = int(strip["inside"][:, first : first + wide].sum())
                    worth = min(len(seen) / (1 - _USUAL_GAPS), (inside - len(seen)) / _USUAL_GAPS)
                    yield worth + len(seen) / 100, Region(frames, rows, columns[first : first + wide])


def squares(source: Source, frames: Array) -> list[Region]:
    """Those that have both gaps to imitate and cells to hide."""
    corner = Region(frames, *(np.arange(min(_SIDE, size)) for size in source.shape[1:]))
    rated = list(_rated_squares(source, frames)) or [(0, corner)]
    best = max(worth for worth, _ in rated)
    return [region for worth, region in rated if worth >= best / 3]


def regions_to_fit(source: Source, windows: list[Window], tiled: bool) -> list[Region]:
    """A few windows spread over the record, or a few squares spread over a large frame."""
    windows = [window for window in windows if source.observed[window.core].any()]
    if not windows:
        raise InputError("All cells are missing. Leave some cells observed.")
    if tiled:
        regions = squares(
            source, max(windows, key=lambda window: source.observed[window.frames].min()).frames
        )
    else:
        regions = [Region.whole(source.shape).at(window.frames) for window in windows]
    count = min(_SAMPLES, len(regions))
    return [regions[(2 * k + 1) * len(regions) // (2 * count)] for k in range(count)]
