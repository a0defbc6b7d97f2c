"""The commands on fields. What they need is imported late, for a quick `--help`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..base.errors import InputError, require_choice
from ..base.files import require_writable
from .options import Above, Apart, Below, Bounds, Fields, Simulations, on_fields
from .shared import Overwrite, progress_bar, say, write_csv


def _require_output(csv: Path | None, fields: Fields, overwrite: bool) -> None:
    if csv and require_writable(csv, overwrite).resolve() in {path.resolve() for path in fields.paths()}:
        raise InputError(f"{csv} is an input. Choose another name for the output.")


@partial(on_fields, fills=False)
def fit(
    fields: Fields,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Give each estimate a 95% interval.")
    ] = False,
    covariate: Annotated[
        list[str] | None, typer.Option(help="A known map of the model, as depth=FILE; may be repeated.")
    ] = None,
    lost: Annotated[
        Path | None, typer.Option(help="A mask of the gaps that the model's hide made. By default all.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Write the estimates to this table.")] = None,
    save: Annotated[Path | None, typer.Option(help="Save each fit: a file, or a folder for several.")] = None,
    posterior: Annotated[
        Path | None, typer.Option(help="Write joint draws of the parameters: a .nc file, or a folder.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Compare the data with simulations from the fit.")] = True,
    overwrite: Overwrite = False,
) -> None:
    """Estimate a model's parameters from each file and time, and check the model."""
    from ..filling.files.records import records_table
    from .fitting import FIT, POSTERIOR, fit_files
    from .reports import finish

    _require_output(csv, fields, overwrite)
    if posterior and posterior.suffix.lower() not in ("", ".nc") and not posterior.is_dir():
        raise InputError(f"The draws are written as NetCDF. End the name {posterior.name} in .nc.")
    outputs = {ending: path for ending, path in ((FIT, save), (POSTERIOR, posterior)) if path}
    with progress_bar() as report:
        fields = replace(fields, covariate=covariate)
        records = fit_files(fields, lost, intervals, check, outputs, overwrite, report)
    if csv and not all("error" in record for record in records):
        write_csv(csv, records_table(records))
    finish(records, fields.as_json)


@on_fields
def fill(
    fields: Fields,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A .nc or .tif file for all times, or a folder for a file each."),
    ],
    kind: Annotated[str, typer.Option("--format", help="nc or tif, for files written to a folder.")] = "nc",
    above: Above = None,
    below: Below = None,
    bounds: Bounds = None,
    apart: Apart = False,
    simulations: Simulations = 100,
    keep: Annotated[int, typer.Option(min=0, help="How many of them are written too.")] = 8,
    overwrite: Overwrite = False,
) -> None:
    """Fill the gaps, and write the field with its deviation, intervals and simulations."""
    from ..filling.quantity import threshold
    from ..io.export import KINDS
    from .filling import fill_files
    from .outputs import is_one_file
    from .reports import finish

    if is_one_file(output):
        kind = output.suffix[1:].lower().replace("tiff", "tif").replace("nc4", "nc")
    require_choice("output format", kind, KINDS)
    request = fields.request(simulations, keep, bounds, threshold(above, below))
    with progress_bar() as report:
        records = fill_files(fields, request, output, kind, apart, overwrite, report)
    finish(records, fields.as_json)


@partial(on_fields, parallel=False)
def fit_filler(
    fields: Fields,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to save it in.")],
    bounds: Bounds = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit what fill would, and save it to fill other dates with: fill --filler."""
    from ..filling.fill import fit_to_source
    from ..io.grouping import one_stack
    from ..io.sources.files import Files
    from .reports import remarks

    _require_output(output, fields, overwrite)
    request = fields.request(2, 0, bounds)
    with progress_bar() as report:
        stack = one_stack(fields.paths(), fields.times, progress=report, any_size=True, **fields.reading)
        (filler := fit_to_source(Files(stack), request, report)).save(output, overwrite)
    doubts = filler.choice.warnings
    record = {"output": str(output), "choices": filler.choices, "warnings": doubts}
    lines = [*filler.choices, *remarks("Warning", doubts), f"Wrote {output}"]
    say(json.dumps(record) if fields.as_json else "\n".join(lines))


@on_fields
def validate(
    fields: Fields,
    patterns: Annotated[int, typer.Option(min=1, help="How many sets of gaps to hide cells under.")] = 3,
    bounds: Bounds = None,
    apart: Apart = False,
    simulations: Simulations = 100,
    csv: Annotated[Path | None, typer.Option(help="Write the scores to this table.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Test the filling: hide observed cells, and score the model beside simple fillers."""
    from .reports import finish
    from .validating import scores_table, validate_files

    _require_output(csv, fields, overwrite)
    request = fields.request(simulations, 0, bounds)
    with progress_bar() as report:
        records = validate_files(fields, request, patterns, apart, report)
    if csv and not all("error" in record for record in records):
        write_csv(csv, scores_table(records))
    finish(records, fields.as_json)


@partial(on_fields, modelled=False)
def inspect(fields: Fields) -> None:
    """Show how files are read: the variable, its range, gaps, place and dates."""
    from .inspecting import inspect_files

    inspect_files(fields)


COMMANDS = (inspect, fit, fill, fit_filler, validate)
