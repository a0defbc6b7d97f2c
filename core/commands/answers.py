"""`polynya series`, `trend` and `fit-locally`. What they need is imported late, for a quick `--help`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..base.doubts import doubts_in
from ..base.errors import InputError
from ..base.progress import Reporter
from .options import Above, Below, Bounds, Fields, Simulations, on_fields
from .shared import Overwrite, progress_bar, say, write_csv

if TYPE_CHECKING:
    import xarray as xr

    from ..filling.quantity import Variables
    from ..filling.request import Request
    from ..io.sources.source import Source

Plot = Annotated[Path | None, typer.Option(help="Write the figure: .pdf, .svg or .png to print, or .html.")]
Maps = Annotated[Path, typer.Option("--output", "-o", help="A .nc or .tif file for the maps.")]


def _require_outputs(fields: Fields, output: Path | None, plot: Path | None, overwrite: bool) -> None:
    from .outputs import require_targets

    if plot:
        from ..plots.printing import kind_of_figure

        kind_of_figure(plot)
    for target in filter(None, (output, plot)):
        require_targets(target, [target], fields.paths(), overwrite)


def _names(fields: Fields) -> list[Any]:
    """Of the variables, as the engine has them: one that comes alone has the name None."""
    if len(names := fields.variable or []) > len(set(names)):
        raise InputError("--variable names one variable twice. Give it once.")
    return names if len(names) > 1 else [None]


def _source(fields: Fields, progress: Reporter) -> "Source":
    from ..io.grouping import one_stack
    from ..io.sources.files import Files

    return Files(
        one_stack(list(fields.paths()), fields.times, progress=progress, any_size=True, **fields.reading)
    )


def _variables(fields: Fields, request: "Request", progress: Reporter) -> "Variables":
    from ..filling.inputs import require_one_grid

    if len(names := _names(fields)) == 1:
        return {None: _source(fields, progress)}
    if request.of:
        raise InputError("--above and --below are for one variable. Give one --variable.")
    require_one_grid(sources := {name: _source(replace(fields, variable=[name]), progress) for name in names})
    return sources


def _finish(result: Any, plot: Path | None, overwrite: bool) -> None:
    for doubt in doubts_in(result.attrs):
        say(f"Warning: {doubt}", error=True)
    if plot:
        from ..plots.dispatch import plot as figure_of

        figure_of(result, plot, overwrite=overwrite)


def _write_maps(
    maps: "xr.Dataset", output: Path, counts: dict[str, int], fields: Fields, overwrite: bool
) -> dict[str, Any]:
    from ..io.export.write import write

    write(maps, output, overwrite)
    if not fields.as_json:
        said = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count)
        say(f"Wrote {output}: {said}.")
    return {"output": str(output), **counts} | {
        name: maps.attrs[name] for name in ("warnings", "warning_codes")
    }


def _regions(given: list[str]) -> Any:
    """Each is a box or a file, perhaps after a name and an equals sign."""
    named: dict[str, Any] = {}
    for entry in given:
        name, _, value = ("", "", entry) if Path(entry).exists() or "=" not in entry else entry.partition("=")
        is_box = "," in value and not Path(value).exists()
        region = value.split(",") if is_box else Path(value)
        if len(given) == 1 and not name:
            return region
        if (name := name or (value if is_box else Path(value).stem)) in named:
            raise InputError(f"Two regions are called {name}. Name them, as in --region north=north.geojson.")
        named[name] = region
    return named or None


@on_fields
def series(
    fields: Fields,
    region: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]REGION",
            help="A box W,S,E,N, GeoJSON, a shapefile, or a file with a mask or labels; may be repeated.",
        ),
    ] = None,
    every: Annotated[str | None, typer.Option(help="Average over periods: D, W, MS, YS and so on.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", "--csv", help="A CSV file. By default it is printed.")
    ] = None,
    plot: Plot = None,
    above: Above = None,
    below: Below = None,
    bounds: Bounds = None,
    simulations: Simulations = 100,
    overwrite: Overwrite = False,
) -> None:
    """Follow the mean of each region through time, with intervals that count the gaps."""
    from ..analysis.series import series_of_variables
    from ..analysis.totals import with_stamps
    from ..filling.quantity import threshold
    from ..io.export import csv_bytes

    if output and output.suffix.lower() != ".csv":
        raise InputError(f"A series is a table. End the name {output.name} in .csv.")
    _require_outputs(fields, output, plot, overwrite)
    request, regions = fields.request(simulations, 0, bounds, threshold(above, below)), _regions(region or [])
    with progress_bar() as report:
        variables = _variables(fields, request, report)
        table = series_of_variables(variables, request, regions, every, fields.executor, report)
    if output:
        write_csv(output, with_stamps(table))
    if fields.as_json:
        say(with_stamps(table).to_json(orient="records", indent=2, double_precision=15))
    elif output:
        say(f"Wrote {output}: {len(table):,} rows.")
    else:
        say("\n".join(csv_bytes(with_stamps(table)).decode().splitlines()))
    _finish(table, plot, overwrite)


@on_fields
def trend(
    fields: Fields,
    output: Maps,
    plot: Plot = None,
    above: Above = None,
    below: Below = None,
    bounds: Bounds = None,
    simulations: Simulations = 100,
    overwrite: Overwrite = False,
) -> None:
    """Map each cell's trend, with intervals that count both the gaps and the weather."""
    from ..analysis.trend import trends_of_variables
    from ..filling.quantity import threshold
    from ..io.export.write import image_of, kind_of

    kind_of(output)
    targets = {
        name: (image_of(output, name), plot and image_of(plot, name)) if name else (output, plot)
        for name in _names(fields)
    }
    for target, figure in targets.values():
        _require_outputs(fields, target, figure, overwrite)
    request, records = fields.request(simulations, 0, bounds, threshold(above, below)), []
    with progress_bar() as report:
        trends = trends_of_variables(_variables(fields, request, report), request, fields.executor, report)
    for maps, (target, figure) in zip(trends.values(), targets.values(), strict=True):
        counts = {"slopes": int(maps["slope"].count()), "significant": int(maps["significant"].sum())}
        records.append(_write_maps(maps, target, counts, fields, overwrite))
        _finish(maps, figure, overwrite)
    if fields.as_json:
        say(json.dumps(records if len(records) > 1 else records[0], indent=2))


@partial(on_fields, fills=False)
def fit_locally(
    fields: Fields,
    output: Maps,
    window: Annotated[int, typer.Option(min=1, help="The side of each window, in cells.")] = 32,
    step: Annotated[
        int | None, typer.Option(min=1, help="Cells between windows. By default half a side.")
    ] = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
) -> None:
    """Map a model's parameters, by fitting it to overlapping windows of one image."""
    from ..analysis import local_fits
    from ..filling.request import NO_TRANSFORM
    from ..io.export.write import kind_of

    kind_of(output)
    _require_outputs(fields, output, plot, overwrite)
    fitter, transform = fields.fitter(), None if fields.transform == NO_TRANSFORM else fields.transform
    with progress_bar() as report:
        source = _source(fields, report)
        if source.shape[0] > 1 and not fitter.model._depth:
            raise InputError(
                f"There are {source.shape[0]} times, and local fits take one. Choose it with --time."
            )
        cube = source.read()
        maps = local_fits.fit_locally(
            cube if fitter.model._depth else source.image(cube, 0, 0),
            fitter.model,
            window,
            step=step,
            method=fitter.method,
            seed=fields.seed,
            estimator=fitter.own,
            summaries=fitter.summaries,
            transform=transform,
            progress=report,
            device=fitter.device,
            executor=fields.executor,
        )
    counts = {name: int((maps["flag"] == flag).sum()) for flag, name in enumerate(local_fits.FLAGS)}
    record = _write_maps(maps, output, counts, fields, overwrite)
    if fields.as_json:
        say(json.dumps(record, indent=2))
    _finish(maps, plot, overwrite)


COMMANDS = (series, trend, fit_locally)
