"""`polynya fit` and `polynya fill`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..base.errors import InputError, require_choice
from ..base.files import require_writable
from .shared import (
    MODEL_HELP,
    Device,
    Json,
    Overwrite,
    Scheduler,
    Seed,
    Threads,
    open_model,
    open_weights,
    progress_bar,
    say,
    write_csv,
)

if TYPE_CHECKING:
    from .batch import Item, Request


def _reading(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="Reading")


Files = Annotated[list[Path], typer.Argument(help="NetCDF, GeoTIFF, ASCII grid, NSIDC binary, .npy or CSV.")]
ModelName = Annotated[str, typer.Option(help=MODEL_HELP)]
Method = Annotated[str | None, typer.Option(help="em (the default), masking, map or abc.")]
Weights = Annotated[Path | None, typer.Option(help="An estimator that you trained.")]
Transform = Annotated[str | None, typer.Option(help="log, for positive and skewed data.")]
Variable = Annotated[str | None, _reading("Needed when a file has several.")]
Times = Annotated[list[str] | None, _reading("An index or a date; may be repeated. By default all.")]
Mask = Annotated[str | None, _reading("The domain: a variable's name, never-observed or none.")]
Interpolated = Annotated[str, _reading("Ice cells that the producer filled: missing or keep.")]
Decimal = Annotated[str | None, _reading("The decimal mark of ambiguous text.")]
Encoding = Annotated[str | None, _reading("The encoding of text.")]
Nodata = Annotated[float | None, _reading("A value that means missing.")]

_READING = ("variable", "mask", "interpolated", "decimal", "encoding", "nodata")


def _plan(options: dict[str, Any]) -> tuple[list["Item"], "Request"]:
    from ..estimators.fitter import Fitter
    from .batch import Request, list_items

    model = open_model(options["model"])
    estimator = options["estimator"] and open_weights(options["estimator"], model)
    fitter = Fitter.choose(model, options["method"], estimator, device=options["device"])
    request = Request(
        fitter, {name: options[name] for name in _READING}, options["transform"], options["seed"]
    )
    return list_items(options["files"], options["time"] or [], request), request


def _describe(record: dict[str, Any]) -> str:
    state = "converged" if record["converged"] else "NOT converged"
    lines = [
        f"  {record['model']} by {record['method']}: {record['observed']} cells observed, "
        f"{record['missing']} missing; {state} in {record['seconds']:.2f} s",
        *(f"    {name:<8}{value:.5g}" for name, value in record["estimate"].items()),
        *(f"  Warning: {warning}" for warning in record["warnings"]),
        *(f"  Note: {note}" for note in record["notes"]),
    ]
    return "\n".join(lines + [f"  Wrote {record.get('output')}"] * ("output" in record))


def _run(items: list["Item"], request: "Request", options: dict[str, Any]) -> None:
    from ..filling.own_field import records_table
    from .batch import process

    finished = {}
    with progress_bar() as report:
        for index, record in process(items, request, options["scheduler"] or options["threads"], report):
            finished[index] = record
            name = record["file"] + ("" if record["time"] is None else f", time {record['time']}")
            if "error" in record:
                say(f"Error in {name}: {record['error']}", error=True)
            elif not options["as_json"]:
                date = f" ({record['date']})" if record["date"] not in (None, record["time"]) else ""
                say(f"{name}{date}\n{_describe(record)}")
    records = [finished[index] for index in sorted(finished)]
    failed = sum("error" in record for record in records)
    if options["as_json"]:
        print(json.dumps(records, indent=2))
    if options.get("csv") and failed < len(records):
        write_csv(options["csv"], records_table(records))
    raise typer.Exit(2 if failed == len(records) else int(failed > 0))


def fit(
    files: Files,
    model: ModelName = "matern",
    method: Method = None,
    estimator: Weights = None,
    transform: Transform = None,
    csv: Annotated[Path | None, typer.Option(help="Write the estimates to this table.")] = None,
    save: Annotated[Path | None, typer.Option(help="Save each fit: a file, or a folder for several.")] = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
    seed: Seed = 1,
    device: Device = "auto",
    threads: Threads = None,
    scheduler: Scheduler = None,
    variable: Variable = None,
    time: Times = None,
    mask: Mask = None,
    interpolated: Interpolated = "missing",
    decimal: Decimal = None,
    encoding: Encoding = None,
    nodata: Nodata = None,
) -> None:
    """Estimate a model's parameters from each file and time."""
    options = dict(locals())
    from .batch import with_outputs

    if csv and require_writable(csv, overwrite).resolve() in {file.resolve() for file in files}:
        raise InputError(f"{csv} is an input. Choose another name for the table.")
    items, request = _plan(options)
    if save:
        items, request = with_outputs(items, save, ".fit", overwrite), replace(request, kind="fit")
    _run(items, request, options)


def fill(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .nc or .tif file, or a folder for several.")
    ],
    model: ModelName = "matern",
    method: Method = None,
    estimator: Weights = None,
    transform: Transform = None,
    kind: Annotated[str, typer.Option("--format", help="nc or tif, for files written to a folder.")] = "nc",
    simulations: Annotated[int, typer.Option(min=2, help="How many make the mean and deviation.")] = 100,
    keep: Annotated[int, typer.Option(min=0, help="How many of them are written too.")] = 8,
    as_json: Json = False,
    overwrite: Overwrite = False,
    seed: Seed = 1,
    device: Device = "auto",
    threads: Threads = None,
    scheduler: Scheduler = None,
    variable: Variable = None,
    time: Times = None,
    mask: Mask = None,
    interpolated: Interpolated = "missing",
    decimal: Decimal = None,
    encoding: Encoding = None,
    nodata: Nodata = None,
) -> None:
    """Fit each file and time, and write the filled field with its deviation and simulations."""
    options = dict(locals())
    from ..io.export import KINDS
    from .batch import with_outputs

    if output.suffix and not output.is_dir():
        kind = output.suffix[1:].lower().replace("tiff", "tif")
    require_choice("output format", kind, KINDS)
    items, request = _plan(options)
    if request.fitter.model.replicates:
        raise InputError(
            f"fill writes single fields, and {model} has replicates. Use Fit.impute from Python."
        )
    items = with_outputs(items, output, f"-filled.{kind}", overwrite)
    _run(items, replace(request, kind=kind, simulations=simulations, keep=keep), options)
