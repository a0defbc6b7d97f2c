"""`polynya ice`: the calls of `polynya.ice`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.doubts import doubts_in
from ..base.errors import InputError, require_choice
from ..base.files import require_writable
from .ice import Hemisphere
from .shared import Overwrite, Scheduler, Seed, Threads, progress_bar, say, write_csv

GROUP = typer.Typer(help="Sea ice through the seasons and the years.", no_args_is_help=True)

Days = Annotated[
    list[str],
    typer.Argument(help="Dates such as 2016, 1981-2010, 2016-05 or 2016-03-01/2017-02-28; or files of ice."),
]
Table = Annotated[Path, typer.Option("--output", "-o", help="A .csv table.")]
Maps = Annotated[Path, typer.Option("--output", "-o", help="A .nc or .tif file.")]
Product = Annotated[
    str | None,
    typer.Option(
        help="record, provisional, nasa-team, index or monthly. By default the one that is on disk."
    ),
]
Variable = Annotated[str | None, typer.Option(help="The variable to read, in files that have several.")]
Mask = Annotated[
    str | None, typer.Option(help="The sea, in files: a variable, a file, never-observed or none.")
]
Baseline = Annotated[str, typer.Option(help="The first and the last year.")]
Rows = Annotated[
    Path | None,
    typer.Argument(help="A table from amounts, index or sea-ice. By default the stored months of every sea."),
]
Amount = Annotated[str, typer.Option(help="extent, area, marginal or polynya.")]
Regions = Annotated[
    list[str] | None,
    typer.Option(
        help="whole (the default), beaufort, ..., seas for all, or a GeoJSON file; may be repeated."
    ),
]
Threshold = Annotated[float, typer.Option(help="The concentration under which a cell is water.")]
Offline = Annotated[bool, typer.Option("--offline", help="Download nothing.")]
Simulations = Annotated[int, typer.Option(min=2, help="Joint draws of the gaps.")]


@dataclass(frozen=True)
class _Ice:
    """The options that choose the days."""

    days: Days
    hemisphere: Hemisphere = "north"
    product: Product = None
    variable: Variable = None
    mask: Mask = None
    offline: Offline = False

    def open(self) -> Any:
        from ..ice import api
        from ..io.sources.opening import open_source

        reading = {"variable": self.variable, "mask": self.mask}
        with progress_bar() as report:
            if not all(set(text) <= set("0123456789-/") for text in self.days):
                return open_source(self.days, report, **reading)
            if given := [name for name, value in reading.items() if value]:
                raise InputError(f"--{given[0]} applies to files, and these are dates. Leave it out.")
            return api.open(
                self.days, self.hemisphere, self.product, download=not self.offline, progress=report
            )


@dataclass(frozen=True)
class _DrawnIce(_Ice):
    simulations: Simulations = 100
    seed: Seed = 1
    overwrite: Overwrite = False
    threads: Threads = None
    scheduler: Scheduler = None

    def answer(self, name: str, output: Path, **options: Any) -> None:
        drawing = {
            "simulations": self.simulations,
            "seed": self.seed,
            "executor": self.scheduler or self.threads,
        }
        _answer(name, self.open, output, self.overwrite, **options, **drawing)


def _with_days(command: Callable[..., None]) -> Callable[..., None]:
    """The members of the command's first argument become its options."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return GROUP.command()(run)


def _answer(name: str, opened: Callable[[], Any], output: Path, overwrite: bool, **options: Any) -> None:
    """The destination is checked before any download or filling."""
    from ..ice import api
    from ..io.export import kind_of, write

    if tabular := name not in ("anomaly", "seasons"):
        require_choice("output format", output.suffix, [".csv"])
    else:
        kind_of(output)
    require_writable(output, overwrite)
    given = opened()
    with progress_bar() as report:
        result = getattr(api, name)(given, **options, **{"progress": report} if "seed" in options else {})
    _say_doubts(result.attrs)
    if tabular:
        write_csv(output, result)
    else:
        write(result, output, overwrite)
    say(f"Wrote {output}, from {result.attrs['product'] or 'the table'}.")
    if "sensor_error" in result.attrs:
        say(result.attrs["sensor_error"])


def _say_doubts(attrs: dict[Any, Any]) -> None:
    for doubt in doubts_in(attrs):
        say(f"Warning: {doubt}", error=True)


def _table(path: Path | None, hemisphere: str) -> Any:
    import pandas as pd

    from ..ice import api

    try:
        return api.monthly(hemisphere) if path is None else pd.read_csv(path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}. Give a CSV table from polynya ice amounts or index."
        ) from error


@_with_days
def amounts(ice: _DrawnIce, output: Table, region: Regions = None) -> None:
    """Each day's area, extent, marginal ice and polynyas, in million km², with 95% intervals."""
    ice.answer("amounts", output, regions=region or None)


@_with_days
def anomaly(ice: _DrawnIce, output: Maps, baseline: Baseline = "1981-2010") -> None:
    """Maps of each day's concentration less the usual, from the baseline's years that are on disk."""
    from ..ice.data.dates import as_period

    as_period(baseline)  # before any download
    ice.answer("anomaly", output, baseline=baseline)


@_with_days
def seasons(ice: _DrawnIce, output: Maps) -> None:
    """Maps of the dates of opening, retreat, advance and closing, and of the open-water season."""
    ice.answer("seasons", output)


@_with_days
def polynyas(ice: _DrawnIce, output: Table, threshold: Threshold = 0.5) -> None:
    """Each day's polynyas, with their areas in km² and their probabilities, followed from day to day."""
    ice.answer("polynyas", output, threshold=threshold)


@GROUP.command()
def monthly(output: Table, hemisphere: Hemisphere = "north", overwrite: Overwrite = False) -> None:
    """Every sea's area and extent in each month of 1979 to 2016. It needs no download."""
    _answer("monthly", lambda: hemisphere, output, overwrite)


@GROUP.command()
def ranks(
    output: Table,
    table: Rows = None,
    amount: Amount = "extent",
    baseline: Baseline = "1981-2010",
    hemisphere: Hemisphere = "north",
    overwrite: Overwrite = False,
) -> None:
    """Each row's anomaly, and its rank among the same dates of the other years."""
    _answer("ranks", partial(_table, table, hemisphere), output, overwrite, amount=amount, baseline=baseline)


@GROUP.command()
def trends(
    output: Table,
    table: Rows = None,
    amount: Amount = "extent",
    baseline: Baseline = "1981-2010",
    hemisphere: Hemisphere = "north",
    overwrite: Overwrite = False,
) -> None:
    """The change per decade in each region and calendar month, with its 95% interval."""
    _answer("trends", partial(_table, table, hemisphere), output, overwrite, amount=amount, baseline=baseline)


@GROUP.command()
def index(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .csv table of every day.")] = None,
    hemisphere: Hemisphere = "north",
    baseline: Baseline = "1981-2010",
    offline: Offline = False,
    overwrite: Overwrite = False,
) -> None:
    """NSIDC's daily extent since 1978, with anomalies, ranks and bands. Prints the newest day."""
    from ..ice import api

    if output:
        require_choice("output format", require_writable(output, overwrite).suffix, [".csv"])
    with progress_bar() as report:
        table = api.index(hemisphere, not offline, baseline=baseline, progress=report)
    day, about = table.iloc[-1], table.attrs
    _say_doubts(about)
    say(
        f"{about['product']}, {hemisphere}, {day['time']:%Y-%m-%d}: an extent of {day['extent']:.2f} million "
        f"km², {day['anomaly']:+z.2f} from the {about['baseline']} mean, and rank {day['rank']} of "
        f"{day['among']} from the lowest.\n{about['sensor_error']}"
    )
    if output:
        write_csv(output, table.assign(hemisphere=hemisphere, baseline=about["baseline"]))
        say(f"Wrote {output}.")


@_with_days
def cell_area(ice: _Ice, output: Maps, overwrite: Overwrite = False) -> None:
    """A map of each cell's true area, in km²."""
    from ..analysis.maps import as_maps
    from ..ice import api
    from ..io.export import kind_of, write

    kind_of(require_writable(output, overwrite))
    areas = api.cell_area(ice.open())
    maps = {
        "cell_area": (areas.to_numpy(), {name: text for name, text in areas.attrs.items() if name != "crs"})
    }
    write(as_maps(areas, maps, {"title": "True areas of the cells"}), output, overwrite)
    say(f"Wrote {output}.")
