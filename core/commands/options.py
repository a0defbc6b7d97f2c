"""The options that `fit`, `fill` and `validate` share."""

import gc
import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..base.errors import InputError
from ..base.quiet import NOT_GEOREFERENCED
from .shared import MODEL_HELP, Device, Json, Scheduler, Seed, Threads, open_model, open_weights

if TYPE_CHECKING:
    from ..estimators.fitter import Fitter
    from ..filling.request import Request

_WORKERS = ("threads", "scheduler")
_MODELLING = ("model", "method", "estimator", "summaries", "transform", "seed", "device", *_WORKERS)
_GUIDING = ("covariate", "classes", "filler", "max_gap")


def _guiding(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Guides")


def _reading(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Reading")


Bounds = Annotated[
    str | None,
    typer.Option(metavar="LOW:HIGH", help="The physical range, as in 0:1, or 0: for no ceiling."),
]
Above = Annotated[float | None, typer.Option(help="Give the probability of a value above this instead.")]
Below = Annotated[float | None, typer.Option(help="Or below this. With both, of a value between them.")]
Apart = Annotated[bool, typer.Option("--apart", help="Fill each time alone, without its neighbours.")]
Simulations = Annotated[int, typer.Option(min=2, help="How many make the deviation and the intervals.")]


@dataclass(frozen=True)
class Fields:
    """Which fields to read, with what model, and where to work."""

    files: Annotated[
        list[Path],
        typer.Argument(help="NetCDF, GeoTIFF, GRIB, Zarr, grids as text, .npy, tables or folders."),
    ]
    model: Annotated[
        str | None,
        typer.Option(help=f"{MODEL_HELP} By default fit takes matern; fill and validate adapt to the data."),
    ] = None
    method: Annotated[str | None, typer.Option(help="em (the default), masking, map or abc.")] = None
    estimator: Annotated[Path | None, typer.Option(help="An estimator that you trained.")] = None
    summaries: Annotated[
        str | None, typer.Option(help="What the shipped network reads: learned or fixed statistics.")
    ] = None
    transform: Annotated[str | None, typer.Option(help="log or sqrt, for skewed data; or none.")] = None
    as_json: Json = False
    seed: Seed = 1
    device: Device = "auto"
    threads: Threads = None
    scheduler: Scheduler = None
    variable: Annotated[
        list[str] | None, _reading("Needed when a file has several. fill takes more than one.")
    ] = None
    time: Annotated[list[str] | None, _reading("An index or a date; may be repeated. By default all.")] = None
    select: Annotated[
        list[str] | None, _reading("A level or sheet, as in depth=10; may be repeated.", "NAME=VALUE")
    ] = None
    bbox: Annotated[str | None, _reading("A region, in degrees or the file's own units.", "W,S,E,N")] = None
    mask: Annotated[str | None, _reading("The domain: a variable, a file, never-observed or none.")] = None
    quality: Annotated[int | None, _reading("The lowest quality_level to keep.")] = None
    interpolated: Annotated[str, _reading("Ice cells that the producer filled: missing or keep.")] = "missing"
    decimal: Annotated[str | None, _reading("The decimal mark of ambiguous text.")] = None
    encoding: Annotated[str | None, _reading("The encoding of text.")] = None
    nodata: Annotated[list[float] | None, _reading("A value that means missing; may be repeated.")] = None
    cell: Annotated[float | None, _reading("For a table of stations: a cell's side, in its own units.")] = (
        None
    )
    like: Annotated[Path | None, _reading("Or a gridded file, whose cells the stations go to.")] = None
    covariate: Annotated[
        list[str] | None,
        _guiding(
            "Known inside the gaps: a variable of the input, a file, or FILE:VARIABLE; may be repeated."
        ),
    ] = None
    classes: Annotated[list[str] | None, _guiding("A covariate that holds classes; may be repeated.")] = None
    filler: Annotated[Path | None, _guiding("A filler from fit-filler, in place of a fit to these data.")] = (
        None
    )
    max_gap: Annotated[
        str | None, _guiding("Leave cells empty beyond this from an observation: 20 (cells), or 60D.")
    ] = None

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `read`. A mask's file is named in full, for workers in other folders."""
        pairs = [entry.partition("=") for entry in self.select or []]
        if not all(name and value for name, _, value in pairs):
            raise InputError("Give --select a dimension with its value, as in --select depth=10.")
        if len(select := {name: value for name, _, value in pairs}) < len(pairs):
            raise InputError("--select names one dimension twice. Give it one value.")
        if len(self.variable or []) > 1:
            raise InputError("This command takes one --variable. Run it once for each.")
        plain = ("bbox", "quality", "interpolated", "decimal", "encoding", "cell")
        return {name: getattr(self, name) for name in plain} | {
            "variable": self.variable[0] if self.variable else None,
            "select": select or None,
            "mask": str(Path(self.mask).absolute()) if self.mask and Path(self.mask).is_file() else self.mask,
            "nodata": self.nodata or None,
            "like": self.like and self.like.absolute(),
        }

    @property
    def times(self) -> list[int | str]:
        asked = dict.fromkeys(self.time or [])
        return [int(time) if time.removeprefix("-").isdecimal() else time for time in asked]

    @property
    def executor(self) -> str | int | None:
        return self.scheduler or self.threads

    def paths(self, output: Path | None = None) -> dict[Path, Path]:
        """Each file in full, with the name that it was given by. Folders stand for their files."""
        from ..io.files import files_in

        found: dict[Path, Path] = {}
        for path in self.files:
            try:
                files: list[Any] = files_in(path, output)
            except InputError:
                files = [path]  # reading it will report the cause, in its turn
            found |= {file.absolute(): file for file in files if file.absolute() not in found}
        return found

    def fitter(self) -> "Fitter":
        from ..estimators.fitter import Fitter

        model = open_model(self.model or "matern")
        estimator = self.estimator and open_weights(self.estimator, model)
        return Fitter.choose(model, self.method, estimator, device=self.device, summaries=self.summaries)

    def covariates(self) -> dict[str, Any]:
        """Each may begin with NAME=, where the variable's or the file's own name will not do."""
        found: dict[str, Any] = {}
        for entry in self.covariate or []:
            name, _, where = (
                entry.partition("=") if "=" in entry and not Path(entry).exists() else ("", "", entry)
            )
            file, _, variable = where.rpartition(":")
            if Path(where).exists():
                found[name or Path(where).stem] = Path(where).absolute()
            elif file or "." in where:
                found[name or variable] = Path(file or where).absolute(), variable
            else:
                found[name or where] = list(self.paths()), where
        return found

    def request(self, simulations: int, keep: int, bounds: str | None, of: Any = None) -> "Request":
        from ..base import store
        from ..filling.filler import Filler
        from ..filling.request import AUTOMATIC, Request
        from ..recipes import RECIPES

        if self.summaries and self.model in (None, AUTOMATIC):
            raise InputError("--summaries chooses a named model's network. Add --model, such as --model gp.")
        model: Any = self.model if self.model in (None, AUTOMATIC) else open_model(self.model)
        named = None if model == AUTOMATIC else model
        options: dict[str, Any] = {"estimator": self.estimator and open_weights(self.estimator, named)}
        if self.filler:  # a model beside it can only be the user's own, which it was fitted with
            model = Filler.open(*store.unpack(self.filler), named)
        options |= {"method": self.method, "transform": self.transform, "device": self.device, "of": of}
        options |= {"covariates": self.covariates(), "classes": self.classes, "max_gap": self.max_gap}
        request = Request.choose(
            model, self.seed, simulations, min(keep, simulations), _bounds(bounds), **options, recipes=RECIPES
        )
        return replace(request, fitter=self.fitter()) if self.summaries else request


def _bounds(text: str | None) -> tuple[float | None, float | None] | None:
    if text is None:
        return None
    try:
        ends = (end.strip().lower() for end in text.split(":" if ":" in text else ","))
        low, high = (None if end in ("", "none") else float(end) for end in ends)
    except ValueError:
        raise InputError(
            f"Could not read --bounds {text}. Write them as 0:1, or 0: for no ceiling."
        ) from None
    return low, high


def _start_quickly(fields: Fields, modelled: bool) -> None:
    """On a small file, imports take most of the time. Only the command's own new process is changed."""
    if "xarray" in sys.modules:
        return
    if not fields.scheduler and not (fields.model or "").endswith(".py"):
        # Wherever Dask is installed, xarray loads it, only to find that no array is Dask's.
        sys.modules.update(dask=None, distributed=None)  # type: ignore[call-overload]
    warnings.filterwarnings("ignore", NOT_GEOREFERENCED)
    gc.disable()  # modules hold no garbage, so searching them for some, now and at the exit, is wasted
    from ..io.netcdf.reader import start_early

    start_early(fields.files)
    import_module("..filling.run" if modelled else "..io.grouping", __package__)
    gc.freeze()
    gc.enable()


def on_fields(
    command: Callable[..., None], modelled: bool = True, fills: bool = True, parallel: bool = True
) -> Callable[..., None]:
    """Offer each member of `Fields` as an option, and hand them to `command` as its first argument.

    A command that is not `modelled` has only the options for reading. Only one that `fills` has guides.
    """
    members = inspect.signature(Fields).parameters
    left_out = _MODELLING * (not modelled) + _GUIDING * (not (modelled and fills)) + _WORKERS * (not parallel)
    shared = {name: member for name, member in members.items() if name not in left_out}
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**given: Any) -> None:
        _start_quickly(fields := Fields(**{name: given.pop(name) for name in shared}), modelled)
        command(fields, **given)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
