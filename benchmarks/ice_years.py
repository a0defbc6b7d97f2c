"""Ice years against NSIDC's figures and against hidden swaths; and the stored results that the pages show.

`python -m benchmarks.ice_years season`, `months` and `texture` rebuild those. All need `POLYNYA_DATA`.
"""

import calendar
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from playwright.sync_api import Page

import polynya
from polynya.core.base.journal import write_journal
from polynya.core.base.progress import silent
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.piece import PieceResult
from polynya.core.filling.plan.tasks import Task, plan
from polynya.core.filling.request import Request
from polynya.core.filling.run import Sink, run
from polynya.core.filling.validation.trials import hide
from polynya.core.grid.field import Array
from polynya.core.ice import api
from polynya.core.ice.data.fetch import find_files
from polynya.core.ice.data.local import RECORD, LocalFiles
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.data.stack import ice_days
from polynya.core.ice.day import Day, published_amounts
from polynya.core.ice.diagnostics import texture
from polynya.core.ice.diagnostics.computed import SHIPPED_HEMISPHERE, SHIPPED_PRODUCT, shipped_path
from polynya.core.ice.diagnostics.dates import DATES
from polynya.core.ice.diagnostics.draws import ENDS
from polynya.core.ice.diagnostics.pipeline import CACHE, DrawSettings, filled_years
from polynya.core.ice.diagnostics.year import IceYear, writing
from polynya.core.ice.record import stored_record
from polynya.core.ice.regions import REGIONS, WHOLE
from polynya.core.ice.simulated import simulated_ice
from polynya.core.io.sources.opening import open_source
from polynya.core.recipes import RECIPES

from .browser import chromium, server, visit
from .measure import markdown, peak_gigabytes, seconds, timed

YEAR, SEED = 2016, 2024
HIDDEN, SWATH_CELLS = 0.2, 56  # SSMIS sees a swath of 1,400 km or more
ABSENCES = {7: (165, 200, 300), 31: (183, 214, 275)}  # by their length: the first day of each
BASIN = np.s_[150:369, 49:248]

_STEPS = 15
_BARE = 'import streamlit as st\nst.text(st.select_slider("Day", range(366)))\n'


def _year() -> xr.DataArray:
    return api.open(YEAR, SHIPPED_HEMISPHERE, SHIPPED_PRODUCT, download=False)


def _filled(ice: xr.DataArray) -> list[IceYear]:
    return filled_years(ice_days(ice, silent), DrawSettings(), 1, silent)[0]


def season() -> None:
    """Results alone: the days' maps stay behind, and the coasts are GLOBE's, not those of NSIDC's files."""
    for year in _filled(_year()):
        arrays = year.arrays()
        inside = simulated_ice(SHIPPED_HEMISPHERE)["inside"].to_numpy().copy()
        inside.flat[arrays["polynya_cells"]] = True
        inside |= arrays["percent"].any(axis=0) if year.has_dates else False
        with writing(shipped_path(year.year), effort=9) as writer:
            writer.add_results(year.card, arrays | {"inside": inside})


def months() -> None:
    parts = []
    for hemisphere in ("north", "south"):
        # Each month guides eight other years, so the file is read once and held.
        source = open_source(_data() / "ice-checks" / f"monthly-{hemisphere}.nc")
        table = api.amounts(xr.concat(map(source.read, source.blocks()), "time"), "seas", executor=1)
        table = table[table["time"] >= "1979"].filter(regex="^(time|region|area|extent)")
        parts.append(table.assign(hemisphere=hemisphere))
    pd.concat(parts).to_csv(api.STORED_MONTHS, index=False, float_format="%.4f")


def textures() -> None:
    rows, files = [], LocalFiles.on_disk("north").files(PAPER_DAYS, RECORD)
    for file in files:
        day = file.read()
        for row in texture.by_sea(day):
            area = round(float(published_amounts(day, day.region(row["region"]))[0]), 4)
            rows.append({"year": file.date.year, **row, "area": area})
    estimator = Fitter.choose(texture.MODEL).estimator
    assert estimator is not None
    header = {
        "kind": "texture",
        "model": texture.MODEL,
        "weights": estimator.weights_id,
        "domain": texture.NEAR_ICE,
    }
    write_journal(texture.STORED, header | {"product": "; ".join({file.label for file in files})}, rows)


def _data() -> Path:
    return Path(os.environ["POLYNYA_DATA"])


def chukchi_months(data: Path, simulations: int = 100) -> pd.DataFrame:
    """Monthly means of the daily extent, in km²: `ours` and NSIDC's."""
    checks = data / "ice-checks"
    ice = polynya.read(checks / "daily-chukchi.nc", "concentration")
    sea = xr.load_dataset(checks / "regions-north.nc")["region_2007"].sel(y=ice["y"], x=ice["x"]) == 12
    daily = api.amounts(ice, sea, simulations=simulations, executor=1).set_index("time")["extent"]
    ours = 1e6 * daily.groupby([daily.index.year, daily.index.month]).mean()
    table = pd.read_csv(checks / "index-regions-north.csv").query(
        "region == 'Chukchi' and measure == 'extent'"
    )
    return pd.DataFrame(
        {"ours": ours, "nsidc": table.set_index(["year", "month"])["km2"].reindex(ours.index)}
    )


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _chukchi() -> str:
    months = chukchi_months(_data())
    errors, icy = months["ours"] - months["nsidc"], months["nsidc"] > 100_000
    return (
        f"**The Chukchi Sea.** Over {len(months)} months of 2016 and 2017, within NSIDC's own mask, the mean "
        f"daily extent differs from NSIDC's table by {_rms(errors):,.0f} km² RMS, which is "
        f"{_rms(errors) / months['nsidc'].mean():.2%} of the mean extent. Month by month, the RMS of the "
        f"relative difference is {_rms((errors / months['nsidc'])[icy]):.2%} in the {icy.sum()} months with "
        f"over 100,000 km² of ice, and {_rms(errors / months['nsidc']):.1%} in all."
    )


def sea_months(daily: pd.DataFrame, data: Path) -> pd.DataFrame:
    """By sea and month, the mean daily extent in million km²: `ours` and NSIDC's."""
    ours = daily.groupby(["region", daily["time"].dt.month.rename("month")])["extent"].mean()
    table = pd.read_csv(data / "ice-checks" / "index-regions-north.csv")
    table = table[(table["year"] == YEAR) & (table["measure"] == "extent")]
    names = table["region"].str.lower().str.replace("archipelago|-arctic", "", regex=True)
    return pd.DataFrame({"ours": ours, "nsidc": table.set_index([names, "month"])["km2"] / 1e6}).dropna()


def _seas() -> str:
    months = sea_months(api.amounts(_year(), "seas"), _data())
    errors = months["ours"] - months["nsidc"]
    beyond = months[errors.abs() > 0.05 * months["nsidc"] + 0.01]
    listed = "; ".join(
        f"{REGIONS[sea].title} in {calendar.month_name[month]}, {row.ours:.3f} against {row.nsidc:.3f}"
        for (sea, month), row in beyond.iterrows()
    )
    return (
        f"**The 14 seas.** Of their {len(months)} monthly extents in {YEAR}, {len(months) - len(beyond)} lie "
        f"within 5% plus 0.01 million km² of NSIDC's regional table, and the RMS difference is "
        f"{_rms(errors):.3f}. The outlines were drawn to follow NSIDC's mask."
        + f" The others are: {listed}."
        * bool(listed)
    )


def _index() -> str:
    ours = api.amounts(_year()).set_index("time")["extent"]
    theirs = pd.read_csv(_data() / "ice-checks" / "index-daily-north.csv", index_col="time", parse_dates=True)
    apart = ours - theirs["extent"].reindex(ours.index)
    return (
        f"**The whole Arctic.** On the {len(ours)} days of {YEAR}, the extent less the Sea Ice Index's is "
        f"{apart.mean():+.3f} million km² on average and {_rms(apart):.3f} RMS, from {apart.min():+.2f} to "
        f"{apart.max():+.2f}."
    )


def _basin() -> xr.DataArray:
    ice = api.open(f"{YEAR}-03-01/{YEAR}-12-31", SHIPPED_HEMISPHERE, SHIPPED_PRODUCT)
    return ice.isel(y=BASIN[0], x=BASIN[1]).load()


def _absent(complete: xr.DataArray) -> str:
    """The cells whose date, in the complete days, falls among those that are then left out."""
    truth, rows, number = api.seasons(complete, executor=1), [], complete["time"].dt.dayofyear
    for length, starts in ABSENCES.items():
        counts = []
        for start in starts:
            found = api.seasons(complete[(number < start) | (number >= start + length)], executor=1)
            real, guess, low, high = (
                np.array([maps[name + end] for name in DATES[:4]])
                for maps, end in ((truth, ""), *((found, end) for end in ENDS))
            )
            own = (real >= start) & (real < start + length)
            beyond = np.maximum(start - 1 - low, 0) + np.maximum(high - start - length, 0)
            scores = (low <= real) & (real <= high), high - low, beyond, np.abs(guess - real)
            counts.append([score[own] for score in scores])
        held, width, beyond, error = (np.concatenate(part) for part in zip(*counts, strict=True))
        days = (f"{np.nanmean(score):.1f}" for score in (width, beyond, error))
        rows.append((length, len(starts), f"{len(held):,}", f"{held.mean():.1%}", *days))
    head = ["Days absent", "Cases", "Dates", "Interval holds", "Its width", "Of that, beyond the absence"]
    return markdown([*head, "Mean error"], rows)


def swaths(shape: tuple[int, ...], share: float, rng: np.random.Generator) -> Array:
    """Straight bands about as wide as a swath, drawn anew each day until `share` of it is hidden."""
    rows, columns = np.indices(shape[1:]) - np.array(shape[1:])[:, None, None] / 2
    hidden = np.zeros(shape, bool)
    for day in hidden:
        while day.mean() < share:
            angle, reach = rng.uniform(0, np.pi), np.hypot(shape[1], shape[2]) / 2
            across = np.abs(rows * np.cos(angle) + columns * np.sin(angle) - rng.uniform(-reach, reach))
            band = across < SWATH_CELLS / 2
            lacking = int(np.ceil((share - day.mean()) * day.size))
            if (band & ~day).sum() > lacking:  # the last is narrowed to fit
                band = across <= np.sort(across[~day])[lacking]
            day |= band
    return hidden


def _hidden(complete: xr.DataArray) -> str:
    hidden = swaths(complete.shape, HIDDEN, np.random.default_rng(SEED)) & complete["inside"].to_numpy()
    (truth,), (found,) = _filled(complete), _filled(hide(complete, hidden))
    rows, known, drawn = [], truth.dates(), found.dates()
    for name in DATES:
        real, guess, low, high = (m.to_numpy() for m in (known[name], *(drawn[name + end] for end in ENDS)))
        dated, unsure = ~np.isnan(real), high > low
        held = (low <= real) & (real <= high)
        shares = (np.abs(guess - real) <= 2)[dated], (guess == real)[dated], held[dated], held[dated & unsure]
        rows.append((name, f"{dated.sum():,}", *(f"{share.mean():.1%}" for share in shares)))
    (table, outlines), (seen, seen_outlines) = truth.polynyas(), found.polynyas()
    likely, cases = seen[seen["probability"] >= 0.5], []
    for row in table[(table["area"] > 5000) & (table["probability"] >= 0.5)].itertuples():
        that_day = likely[likely["time"] == row.time]
        shared = [np.isin(seen_outlines[at], outlines[row.Index]).sum() for at in that_day.index]
        match = that_day.iloc[np.argmax(shared)] if any(shared) else None
        touched = hidden[truth.times == np.datetime64(str(row.time))][0].ravel()[outlines[row.Index]].any()
        cases.append(
            (match is not None, match is not None and match.area_low <= row.area <= match.area_high, touched)
        )
    met, area_held, touched = np.array(cases).T
    header = ["Date", "Cells", "Within 2 days", "The same day", "Interval holds", "Where it has a width"]
    return (
        f"{markdown(header, rows)}\n\nOf {len(cases):,} daily polynyas over 5,000 km², {met.mean():.1%} were "
        "found with a probability of a half or more, and the area's interval held for "
        f"{area_held[met].mean():.1%} of those. Of the {touched.sum():,} that a swath touched, "
        f"{met[touched].mean():.1%} were found, and it held for {area_held[met & touched].mean():.1%}. The "
        f"swaths hid {hidden.sum() / complete['inside'].sum().item() / len(hidden):.1%} of the sea's "
        "cell-days."
    )


def _strays() -> str:
    rng, fitter, moves = np.random.default_rng(SEED), Fitter.choose(texture.MODEL), []
    for file in LocalFiles.on_disk("north").files(PAPER_DAYS, RECORD):
        day = file.read()
        strewn = day.data.copy()
        strewn.values.flat[rng.choice(np.flatnonzero(day.field.values == 0), 20, replace=False)] = 1
        betas = []
        for each in (day, Day.of(strewn)):
            near = texture.fit_near_ice(each, WHOLE, 1)
            assert near
            betas.append([Fit.run(fitter, each.field, 1).theta[0], near.theta[0]])
        moves.append(np.abs(np.subtract(betas[0], betas[1])))
    tables = stored_record(texture.MODEL).table, texture.stored_texture()[1]
    rows = [
        (
            name,
            f"{np.median(own):.4f}",
            f"{own.max():.4f}",
            f"{texture.area_correlation(table[table['region'] == WHOLE]):.2f}",
        )
        for name, own, table in zip(
            ("The paper's window", "Near the ice"), np.array(moves).T, tables, strict=True
        )
    ]
    return markdown([f"β on {len(moves)} days", "Median move", "Largest move", "Correlation with area"], rows)


def accuracy() -> str:
    hiding = (
        f"**Hidden swaths.** March to December {YEAR} on {BASIN[0].stop - BASIN[0].start} × "
        f"{BASIN[1].stop - BASIN[1].start} cells of the Arctic, against the results from the complete days:"
    )
    strays = "**Stray cells.** Twenty cells of open water, anywhere on the grid, are set to full ice:"
    absent = (
        "**Absent days.** The same days, with a week or a month left out. The dates are those that fall in "
        "the absence, and the last three columns are means in days. Tuning saw the Chukchi Sea's part:"
    )
    complete = _basin()
    dates = [hiding, _hidden(complete), absent, _absent(complete)]
    return "\n\n".join([_index(), _seas(), _chukchi(), *dates, strays, _strays()])


class _Nothing(Sink):
    def take(self, task: Task, outcome: PieceResult) -> None:
        pass


def _fill_alone(paths: list[Path]) -> None:
    run(plan(open_source(paths), Request(keep=0, recipes=RECIPES)), _Nothing(), 1)


def _all_three() -> None:
    ice = _year()
    api.amounts(ice, "seas", executor=1)
    api.seasons(ice, executor=1).load()
    api.polynyas(ice, executor=1)


def _clicks(cache: str) -> str:
    """From a key on the day's slider until the map has changed, and the same for a bare page."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        (bare := Path(folder, "bare.py")).write_text(_BARE, encoding="utf-8")
        with server(bare) as (address, _):
            page = visit(browser, address)
            least = _stepped(page, "[data-testid=stText]")
            page.close()
        # The server has a cache of its own, which is its working folder.
        with server() as (address, process):
            shutil.copytree(Path(cache, CACHE), Path(psutil.Process(process).cwd(), CACHE))
            waits = {
                view: _stepped(
                    visit(browser, f"{address}/year?show={view}"), ".polynya-chart .annotation-text"
                )
                for view in ("days", "polynyas")
            }
    return (
        f"Another day's map then takes {seconds(waits['days'])}, or {seconds(waits['polynyas'])} with its "
        f"polynyas, where a bare Streamlit slider takes {seconds(least)}: {waits['days'] / least:.1f} and "
        f"{waits['polynyas'] / least:.1f} times as long (medians of {_STEPS} steps on the clock)."
    )


def _stepped(page: Page, selector: str) -> float:
    shown, waits = page.locator(selector).first, []
    for _ in range(_STEPS + 2):
        before = shown.text_content()
        page.wait_for_timeout(400)
        began = time.perf_counter()
        page.get_by_role("slider").last.press("ArrowRight")
        changed = "([selector, old]) => (document.querySelector(selector)?.textContent ?? old) !== old"
        page.wait_for_function(changed, arg=[selector, before], polling=10)
        waits.append(time.perf_counter() - began)
    page.close()
    return float(np.median(waits[2:]))


def speed() -> str:
    paths = [file.path for file in find_files(YEAR, "north", SHIPPED_PRODUCT, False, silent)[0]]
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, POLYNYA_CACHE=cache):
        api.seasons(_year()[120:132], executor=1)  # loads the kernels
        filling = timed(lambda: _fill_alone(paths), time.process_time)[0]
        first, again = (timed(_all_three, time.process_time)[0] for _ in range(2))
        return (
            f"To fill the {len(paths)} days of {YEAR} and keep nothing takes {seconds(filling)} of one core. "
            f"The amounts of every sea, the dates and the polynyas take {seconds(first)}, which is "
            f"{first / filling:.2f} times that, and {seconds(again)} from the cache. The process peaks at "
            f"{peak_gigabytes():.1f} GB. {_clicks(cache)}"
        )


if __name__ == "__main__":
    {"season": season, "months": months, "texture": textures}[sys.argv[1]]()
