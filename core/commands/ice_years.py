"""`polynya ice`: amounts, anomalies, seasons, polynyas and cell areas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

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
Offline = Annotated[bool, typer.Option("--offline", help="Download nothing.")]
Simulations = Annotated[int, typer.Option(min=2, help="Joint draws of the gaps.")]


def _ice(days: list[str], hemisphere: str, product: str | None, variable: str | None, offline: bool) -> Any:
    from ..ice import api
    from ..io.sources.opening import open_source

    with progress_bar() as report:
        if not all(set(text) <= set("0123456789-/") for text in days):
            return open_source(days, report, variable=variable)
        if variable:
            raise InputError("--variable applies to files, and these are dates. Leave it out.")
        return api.open(days, hemisphere, product, download=not offline, progress=report)


def _answer(name: str, opened: Callable[[], Any], output: Path, overwrite: bool, **options: Any) -> None:
    """The destination is checked before any download or filling."""
    from ..ice import api
    from ..io.export import kind_of, write

    if tabular := name in ("amounts", "polynyas"):
        require_choice("output format", output.suffix, [".csv"])
    else:
        kind_of(output)
    require_writable(output, overwrite)
    ice = opened()
    with progress_bar() as report:
        result = getattr(api, name)(ice, progress=report, **options)
    if result.attrs["warnings"] != "none":
        say(f"Warning: {result.attrs['warnings']}", error=True)
    if tabular:
        write_csv(output, result)
    else:
        write(result, output, overwrite)
    say(f"Wrote {output}, from {result.attrs['product']}.")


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
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Each day's area, extent, marginal ice and polynyas, in million km², with 95% intervals."""
    opened = partial(_ice, days, hemisphere, product, variable, offline)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("amounts", opened, output, overwrite, regions=region or None, **drawing)


@GROUP.command()
def anomaly(
    days: Days,
    output: Maps,
    baseline: Annotated[str, typer.Option(help="The first and the last year.")] = "1981-2010",
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Maps of each day's concentration less the usual, from the baseline's years that are on disk."""
    first, _, last = baseline.partition("-")
    if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
        raise InputError(f"Cannot read --baseline {baseline}. Write it like 1981-2010.")
    opened = partial(_ice, days, hemisphere, product, variable, offline)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("anomaly", opened, output, overwrite, baseline=(first, last), **drawing)


@GROUP.command()
def seasons(
    days: Days,
    output: Maps,
    hemisphere: Hemisphere = "north",
    product: Product = None,
    variable: Variable = None,
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Maps of the dates of opening, retreat, advance and closing, and of the open-water season."""
    opened = partial(_ice, days, hemisphere, product, variable, offline)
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
    offline: Offline = False,
    simulations: Simulations = 100,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Each day's polynyas, with their areas in km² and their probabilities, followed from day to day."""
    opened = partial(_ice, days, hemisphere, product, variable, offline)
    drawing = {"simulations": simulations, "seed": seed, "executor": scheduler or threads}
    _answer("polynyas", opened, output, overwrite, threshold=threshold, **drawing)


@GROUP.command()
def index(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .csv table of every day.")] = None,
    hemisphere: Hemisphere = "north",
    baseline: Annotated[str, typer.Option(help="The first and the last year.")] = "1981-2010",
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
    offline: Offline = False,
    overwrite: Overwrite = False,
) -> None:
    """A map of each cell's true area, in km²."""
    from ..analysis.maps import as_maps
    from ..ice import api
    from ..io.export import kind_of, write

    kind_of(require_writable(output, overwrite))
    areas = api.cell_area(_ice(days, hemisphere, product, variable, offline))
    maps = {
        "cell_area": (areas.to_numpy(), {name: text for name, text in areas.attrs.items() if name != "crs"})
    }
    write(as_maps(areas, maps, {"title": "True areas of the cells"}), output, overwrite)
    say(f"Wrote {output}.")
