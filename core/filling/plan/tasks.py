"""From a source and a request to tasks."""

import zlib
from dataclasses import dataclass, replace

from ...base.errors import InputError
from ...base.progress import Reporter, silent
from ...grid.field import Array
from ...io.sources.source import Source
from ..joint import joint_requests
from ..quantity import variables_of
from ..recipe import Recipe
from ..request import Request
from . import pieces
from .planner import Planner
from .reach import require_dates
from .windows import Window


@dataclass(frozen=True, eq=False)
class Task:
    source: Source
    piece: pieces.Piece
    recipes: tuple[Recipe, ...]  # for each of the source's variables
    seed: int  # with the request's, it fixes the draws
    forgiving: bool  # whether a bad frame costs only itself

    @property
    def request(self) -> Request:
        return self.recipes[0].request


def _shared(
    planner: Planner, windows: list[Window], apart: bool, forgiving: bool, progress: Reporter
) -> Recipe:
    """The recipe, with all that its pieces must have in common."""
    source, recipe = planner.source, planner.recipe
    empty = [
        window.core[0] for window in windows if source.joint and not source.observed[window.frames].any()
    ]
    if empty and source.observed.any() and not forgiving:
        raise InputError(
            f"Frame {empty[0]} has no observed cell, and this model fills each time alone. Leave the model "
            "out, so that other times guide it."
        )
    if planner.tiled or (len(windows) > 1 and source.joint and not apart):
        recipe = planner.surveyed(forgiving, len(windows[0].frames) > 1, progress)
    # Tiles that were fitted apart would differ in texture, and some have nothing to fit to.
    return planner.fitted(recipe, windows, False, progress) if planner.tiled and not recipe.state else recipe


def plan(
    source: Source,
    request: Request,
    wanted: Array | None = None,
    *,
    apart: bool = False,
    forgiving: bool = False,
    progress: Reporter = silent,
) -> list[Task]:
    """With `apart`, each frame is filled as if it had come alone."""
    require_dates(request.max_gap, source)
    variables = variables_of(source)
    requests = joint_requests(variables, request, progress)
    first, *others = (Planner.of(own, requests[name]) for name, own in variables.items())
    windows, tasks = first.windows(wanted, apart), []
    shared = tuple(_shared(planner, windows, apart, forgiving, progress) for planner in (first, *others))
    # Read alone, a frame keeps its date, but not its number.
    stamped = source.shape[0] > 1 or (source.times is not None and source.times.dtype.kind in "MO")
    for piece in pieces.pieces(windows, source.shape[1:], first.tiled, first.wraps):
        # Each time has random numbers of its own, whichever run or window it is filled in.
        words = " ".join(
            map(str, [request.stream, source.stamp(piece.core.frames[0]) * stamped, *piece.tile])
        )
        own = tuple(replace(recipe, state=None) for recipe in shared) if piece.stride > 1 else shared
        tasks.append(Task(source, piece, own, zlib.crc32(words.encode()), forgiving))
    return tasks
