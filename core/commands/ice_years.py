"""`polynya ice`: the calls of `polynya.ice`."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.doubts import PolynyaWarning, doubts_in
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
Offline = Annotated[bool, typer.Option("--offline", help="Download nothing.")]
Simulations = Annotated[int, typer.Option(min=2, help="Joint draws of the gaps.")]


def _ice(days: list[str], hemisphere: str, product: str | None, offline: bool, **reading: str | None) -> Any:
    from ..ice import api
    from ..io.sources.opening import open_source

    with progress_bar() as report:
        if not all(set(text) <= set("0123456789-/") for text in days):
            return open_source(days, report, **reading)
        if given := [name for name, value in reading.items() if value]:
            raise InputError(f"--{given[0]} applies to files, and these are dates. Leave it out.")
        return api.open(days, hemisphere, product, download=not offline, progress=report)


def _answer(name: str, opened: Callable[[], Any], output: Path, overwrite: bool, **options: Any) -> None:
    """The destination is checked before any download or filling."""
    from ..ice import api
    from ..io.export import kind_of, write

    if tabular := name not in ("anomaly", "seasons"):
        require_choice("output format", output.suffix, [".csv"])
    else:
        kind_of(output)
    require_writable(output, overwrite)
    with warnings.catch_warnings(action="ignore", category=PolynyaWarning):
        given = opened()
        with progress_bar() as report:
            result = getattr(api, name)(given, **options, **{"progress": report} if "seed" in options else {})
    for doubt in doubts_in(result.attrs):
        say(f"Warning: {doubt}", error=True)
    if tabular:
        write_csv(output, result)
    else:
        write(result, output, overwrite)
    say(f"Wrote {output}, from {result.attrs['product'] or 'the table'}.")
    if "sensor_error" in result.attrs:
        say(result.attrs["sensor_error"])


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


@GROUP.command()
def amounts(
    days: Days,
    output: Table,
    region: Annotated[
        list[str] | None,
        typer.Option(
            help="whole (the default), beaufort, ..., seas for all, or a GeoJSON file; may be repeated."
        ),
    ] = None,
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    mask: Mask = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Each day's area, extent, marginal ice and polynyas, in million km², with 95% intervals."""
    opened = partial(_ice, days, hemisphere, product, offline, variable=variable, mask=mask)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("amounts", opened, output, overwrite, regions=region or None, **drawing)


@GROUP.command()
def anomaly(
    days: Days,
    output: Maps,
    baseline: Baseline = "1981-2010",
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    mask: Mask = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Maps of each day's concentration less the usual, from the baseline's years that are on disk."""
    from ..ice.data.dates import as_period

    as_period(baseline)  # before any download
    opened = partial(_ice, days, hemisphere, product, offline, variable=variable, mask=mask)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("anomaly", opened, output, overwrite, baseline=baseline, **drawing)


@GROUP.command()
def seasons(
    days: Days,
    output: Maps,
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    mask: Mask = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Maps of the dates of opening, retreat, advance and closing, and of the open-water season."""
    opened = partial(_ice, days, hemisphere, product, offline, variable=variable, mask=mask)
    _answer(
        "seasons",
        opened,
        output,
        overwrite,
        simulations=simulations,
        seed=seed,
        executor=scheduler or threads,
    )


@GROUP.command()
def polynyas(
    days: Days,
    output: Table,
    threshold: Annotated[float, typer.Option(help="The concentration under which a cell is water.")] = 0.5,
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    mask: Mask = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Each day's polynyas, with their areas in km² and their probabilities, followed from day to day."""
    opened = partial(_ice, days, hemisphere, product, offline, variable=variable, mask=mask)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("polynyas", opened, output, overwrite, threshold=threshold, **drawing)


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
    say(
        f"{about['product']}, {hemisphere}, {day['time']:%Y-%m-%d}: an extent of {day['extent']:.2f} million "
        f"km², {day['anomaly']:+z.2f} from the {about['baseline']} mean, and rank {day['rank']} of "
        f"{day['among']} from the lowest.\n{about['sensor_error']}"
    )
    if output:
        write_csv(output, table.assign(hemisphere=hemisphere, baseline=about["baseline"]))
        say(f"Wrote {output}.")


@GROUP.command()
def cell_area(
    days: Days,
    output: Maps,
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    mask: Mask = None,
    offline: Offline = False,
    overwrite: Overwrite = False,
) -> None:
    """A map of each cell's true area, in km²."""
    from ..analysis.maps import as_maps
    from ..ice import api
    from ..io.export import kind_of, write

    kind_of(require_writable(output, overwrite))
    areas = api.cell_area(_ice(days, hemisphere, product, offline, variable=variable, mask=mask))
    maps = {
        "cell_area": (areas.to_numpy(), {name: text for name, text in areas.attrs.items() if name != "crs"})
    }
    write(as_maps(areas, maps, {"title": "True areas of the cells"}), output, overwrite)
    say(f"Wrote {output}.")
