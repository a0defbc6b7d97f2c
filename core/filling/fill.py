"""`polynya.fill` and `fit_filler`."""

from typing import Any

from ..base.compute import one_thread
from ..base.doubts import announced, warn
from ..base.errors import InputError
from ..base.files import PathLike
from ..base.progress import Reporter, silent
from ..io.export.dataset import like_input
from ..io.sources.source import Region, Source
from .files.output import fill_to_file
from .filler import Filler
from .inputs import open_to_fill, read_whole, require_variable, source_for
from .joint import fields_of
from .plan.planner import Planner
from .request import Request
from .sinks import as_dataset, as_result, fill_frames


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
) -> Any:
    """Fill the gaps of an image (y, x) or a stack (time, y, x), in which NaN or a mask marks them.

    Args:
        data: An array of any kind, a Dataset, a long table, or anything that `read` opens.
        model: A `Filler` or a named model. By default one is put together from the values and attributes.
        keep: How many of the `simulations` are returned whole: by default 8.
        bounds: The physical range, with None for an open end.
        output: A file to write, piece by piece, so that the data need not fit in memory.
        options: `of`, a function of the values whose result is wanted in their place; `covariates`,
            `classes`, `max_gap`, `transform`, `method`, `estimator`, `settings`, `device`; and those of
            `read`, whose `variable` may be a list.

    Returns:
        A Dataset on the input's coordinates, with `filled`, `deviation`, `lower`, `upper`, `flag` and
        `simulations`. Its attributes say what was chosen and why, with the estimates and warnings. For a
        list of variables without `of`, a DataTree of such results, whose simulations are joint.
    """
    request, reading = Request.split(
        data, options, model=model, seed=seed, simulations=simulations, keep=keep, bounds=bounds
    )
    progress = progress or silent
    if output is not None:
        return announced(fill_to_file(data, request, reading, output, overwrite, executor, progress))
    (sources, wanted), results = open_to_fill(data, request, reading, progress), {}
    for name, (source, own) in fields_of(sources, request, progress).items():
        filled = fill_frames(source, own, wanted, executor=executor, progress=progress)
        field = read_whole(source.part(Region.whole(source.shape).at(wanted)), own)
        results[name] = like_input(as_dataset(field, filled.layers, filled.attrs), data)
    return announced(as_result(results))


def fit_to_source(source: Source, request: Request, progress: Reporter) -> Filler:
    if request.filler:
        raise InputError("That model is a filler already. Give it to fill, or leave it out to fit another.")
    planner = Planner.of(source, request)
    with one_thread():
        recipe = planner.surveyed(False, source.joint, progress)
        recipe = planner.fitted(recipe, planner.windows(), True, progress)
    assert recipe.choice
    recipe.choice.warnings[:0] = source.doubts
    first = next(source.blocks()).at(0)
    return Filler.of(recipe, source.read(first), first.shape[1] == source.shape[1])


def fit_filler(
    data: Any, model: Any = None, seed: int | None = 1, *, progress: Reporter | None = None, **options: Any
) -> Filler:
    """Fit what `fill` would, to use on other dates or on any grid with the same cells.

    It takes `fill`'s keywords, but for `executor`, `of` and a list of variables.
    """
    if options.pop("executor", None) is not None:
        raise InputError("A filler is fitted in one thread. Leave out executor, and give it to fill.")
    request, reading = Request.split(data, options, model=model, seed=seed)
    require_variable(request, reading, "fit_filler")
    progress = progress or silent
    filler = fit_to_source(source_for(data, request, reading, progress), request, progress)
    warn(filler.choice.warnings)
    return filler
