"""The seasonal cycle of any year whose days are on this computer."""

import datetime
from collections import Counter
from functools import partial

import pandas as pd
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.grid.geometry import POLAR_GRIDS
from polynya.core.ice.findings import published_series
from polynya.core.ice.holdings import PRODUCTS, DayFile, Holdings
from polynya.core.ice.record import Record
from polynya.core.ice.regions import REGIONS, regions_of
from polynya.core.ice.survey import compute_series
from polynya.core.io.export import csv_bytes
from polynya.core.plots.sea_ice.charts import cycle_figure

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..runtime.visitor import scratch_file
from ..widgets.chart import chart
from .address import Address
from .dates import in_words
from .findings import AMOUNTS, map_opener, tiles
from .source import CREDITS

_LEAST_DAYS = 3
_SLOT = "ice seasons"


def _runs() -> dict[str, tuple[str, list[DayFile]]]:
    """By their names in the address, longest first: a hemisphere, and one product's files of one year."""
    runs = {}
    for hemisphere in POLAR_GRIDS:
        holdings = Holdings.on_disk(hemisphere)
        for product, paths in holdings.paths.items():
            for year, count in Counter(date.year for date in paths).items():
                if count >= _LEAST_DAYS:
                    files = holdings.files(sorted(date for date in paths if date.year == year), product)
                    runs[f"{year}-{hemisphere}-{product}"] = hemisphere, files
    return dict(sorted(runs.items(), key=lambda run: (-len(run[1][1]), run[0])))


def _filled(job: Job[Record] | None, region: str) -> pd.DataFrame:
    """The days that are done so far."""
    rows = job and (job.result.rows if job.result else job.progress and job.progress.detail)
    return Record({}, [row for row in rows or [] if row["region"] == region], {}).table


def _extremes(table: pd.DataFrame, amount: str, how: str) -> list[tuple[str, str]]:
    ends = {"Highest": table.loc[table[amount].idxmax()], "Lowest": table.loc[table[amount].idxmin()]}
    return [
        (
            f"{name}: {row[amount]:.2f} million km²",
            f"on {in_words(datetime.date.fromisoformat(row['date']))}, {how}",
        )
        for name, row in ends.items()
    ]


def seasonal_cycle(address: Address) -> None:
    if not (runs := _runs()):
        st.info(
            "A seasonal cycle needs a run of days on this computer. Set `POLYNYA_DATA` to a folder of "
            "NSIDC's daily files, or fetch a year's with "
            "`polynya sea-ice --from 2024-01-01 --to 2024-12-31 --output 2024.csv`.",
            icon=":material/cloud_off:",
        )
        return
    titles = {
        name: f"{files[0].date.year}, {hemisphere}: {PRODUCTS[files[0].product]}, {len(files)} days"
        for name, (hemisphere, files) in runs.items()
    }
    slots = st.columns([3, 2.6, 1.6, 2.2], vertical_alignment="bottom")
    with slots[0]:
        hemisphere, files = runs[run := address.select("Year", "run", titles)]
    with slots[1]:
        region = address.select("Region", "region", {n: REGIONS[n].title for n in regions_of(hemisphere)})
    with slots[2]:
        amount = address.switch("Amount", "amount", AMOUNTS, "extent")
    job, product = jobs.find(_SLOT), files[0].product
    job = job if job and job.key == tuple(files) else None

    def start() -> None:
        dates, checkpoint = [file.date for file in files], scratch_file(f"{run}.jsonl", "records")

        def work(report: Reporter) -> Record:
            options = {"product": product, "checkpoint": checkpoint, "executor": 1, "progress": report}
            return compute_series(dates, hemisphere, regions_of(hemisphere), **options)  # type: ignore[arg-type]

        jobs.launch(_SLOT, tuple(files), work)

    if job and not job.done:
        slots[3].button("Stop", icon=":material/stop:", on_click=job.cancel, disabled=job.cancelled)
    elif not shell.classroom() and not (job and job.result):
        slots[3].button("Fill every day's gaps", type="primary", icon=":material/play_arrow:", on_click=start)
    published = jobs.outcome(
        jobs.ensure("ice published", (*files, region), partial(published_series, files, region))
    )
    if published is None:
        return
    link = {"hemisphere": hemisphere, "product": product, "region": region}
    open_map = map_opener(lambda x: link | {"year": x[:4], "day": x[5:10]} if isinstance(x, str) else None)

    def draw() -> None:
        filled = _filled(job, region)
        whole = job and job.result and len(filled)
        tiles(
            _extremes(filled, amount, "with gaps filled")
            if whole
            else _extremes(published, amount, "as published")
        )
        chart(cycle_figure(published, filled, amount, 420), "ice cycle", f"Ice {amount} by day", open_map)
        if job:
            jobs.status(job)

    jobs.live(draw, job, every=2)
    shell.cautions(
        f"{date}: {reason}" for date, reason in (job.result.failures if job and job.result else {}).items()
    )
    st.caption(
        "As published, a gap that the producer left empty counts as no ice, so a lost swath shows as a dip. "
        "Filling goes on while you look at other pages. This command does the same on every core:"
    )
    south = " --hemisphere south" * (hemisphere == "south")
    span = f"--from {files[0].date} --to {files[-1].date}{south} --product {product} --region {region}"
    st.code(f"polynya sea-ice {span} --output days.csv", "bash", wrap_lines=True)
    if job and job.result:
        table = csv_bytes(job.result.table)
        st.download_button(
            "Table (CSV)", table, f"{run}.csv", "text/csv", icon=":material/download:", on_click="ignore"
        )
    st.caption(CREDITS[product])
