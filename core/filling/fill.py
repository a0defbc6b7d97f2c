"""`polynya.fill` and `fit_filler`."""

from typing import Any

import xarray as xr

from ..base.compute import one_thread
from ..base.errors import InputError
from ..base.files import PathLike
from ..base.progress import Reporter, silent
from ..io.export.dataset import like_input
from ..io.sources.source import Source
from .files.output import fill_to_file
from .filler import Filler
from .inputs import read_whole, source_for
from .plan.tasks import Planner
from .request import Request
from .sinks import as_dataset, fill_frames


def fill(
    data: Any,
    model: Any = None,
    seed: int | None = 1,
    simulations: int = 100,
    keep: int | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    progress: Reporter | None = None,
    executor: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Fill the gaps of an image (y, x) or a stack (time, y, x), in which NaN or a mask marks them.

    Args:
        data: An array of any kind, a Dataset, a long table, or anything that `read` opens.
        model: A `Filler` or a named model. By default one is put together from the values and attributes.
        keep: How many of the `simulations` are returned whole: by default 8.
        bounds: The physical range, with None for an open end.
        output: A file to write, piece by piece, so that the data need not fit in memory.
        options: `covariates`, `classes`, `max_gap`, `transform`, `method`, `estimator`, `settings`, `device`,
        and those of `read`.

    Returns:
        A Dataset on the input's coordinates, with `filled`, `deviation`, `lower`, `upper`, `flag` and
        `simulations`. Its attributes say what was chosen and why, with the estimates and warnings.
    """
    request, reading = Request.split(
        data, options, model=model, seed=seed, simulations=simulations, keep=keep, bounds=bounds
    )
    progress = progress or silent
    if output is not None:
        return fill_to_file(data, request, reading, output, overwrite, executor, progress)
    source = source_for(data, request, reading, progress)
    filled = fill_frames(source, request, executor=executor, progress=progress)
    return like_input(as_dataset(read_whole(source, request), filled.layers, filled.attrs), data)


def fit_to_source(source: Source, request: Request, progress: Reporter) -> Filler:
    if request.filler:
        raise InputError("That model is a filler already. Give it to fill, or leave it out to fit another.")
    planner = Planner.of(source, request)
    with one_thread():
        recipe = planner.fitted(
            planner.surveyed(False, source.joint, progress), planner.windows(), True, progress
        )
    first = next(source.blocks()).at(0)
    return Filler.of(recipe, source.read(first), first.shape[1] == source.shape[1])


def fit_filler(
    data: Any,
    model: Any = None,
    seed: int | None = 1,
    *,
    progress: Reporter | None = None,
    executor: Any = None,
    **options: Any,
) -> Filler:
    """Fit what `fill` would, to use on other dates or on any grid with the same cells.

    It takes `fill`'s keywords.
    """
    request, reading = Request.split(data, options, model=model, seed=seed)
    return fit_to_source(source_for(data, request, reading, progress or silent), request, progress or silent)
