"""A day's filling as a job, and the area and extent that stand beside the map."""

import datetime

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.grid.field import Array
from polynya.core.ice.data.index import DAY_ERROR, MONTH_ERROR
from polynya.core.ice.data.local import PRODUCTS
from polynya.core.ice.day import published_amounts
from polynya.core.ice.diagnostics.edge import stored_fit
from polynya.core.ice.diagnostics.texture import fitted_domain
from polynya.core.ice.diagnostics.trends import standing
from polynya.core.ice.filling import INTERPOLATED, IceFilling, fill_day, load_guides, measured_coverage
from polynya.core.ice.record import stored_record
from polynya.core.models.edge.model import in_words

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..widgets import cautions
from ..widgets.holdout import LARGE
from ..widgets.table import table
from .source import Chosen

SEED = 1  # the record's, so that both pages show the same numbers
FILL = "ice fill"
_HEAD_START = 0.3  # seconds for the browser, which may share the cores, to draw the observed map

_COLUMNS = {
    "Area": "Each cell's concentration times its true area, summed",
    "Extent": "The true area of the cells with 15% of ice or more",
    "Cell count": "The paper's measure of area: the concentrations summed, with every cell the same size",
}
_UNITS = "Million km²"

Row = tuple[str, list[str] | str]


def sensor_row(monthly: bool = False) -> Row:
    return "Sensor's error", f"about {MONTH_ERROR if monthly else DAY_ERROR} for the whole Arctic"


def fill_job(chosen: Chosen) -> Job[IceFilling]:
    def work(report: Reporter) -> IceFilling:
        return fill_day(chosen.day, load_guides(chosen.guides), SEED, report)

    return jobs.ensure(FILL, chosen.key, work, chosen.day.field.values.size > LARGE, delay=_HEAD_START)


def _digits(amounts: Array) -> list[str]:
    return [f"{amounts[0]:.3f}", f"{amounts[1]:.3f}", f"{amounts[2]:,.0f}"]


def _banded(name: str, amounts: Array) -> list[Row]:
    mean, low, high = map(_digits, amounts)
    ends = [f"{a}–{b}" for a, b in zip(low, high, strict=True)]
    return [(name, mean), ("95% interval", "The gaps change no digit shown" if low == high else ends)]


def guide_note(guide: str, whole_day: bool) -> str:
    """What guided a filling, and how its intervals fared on real days."""
    held, cases = measured_coverage(guide, whole_day)
    tested = f" On real days filled this way, the area's interval held in **{held} of {cases}** tests."
    return f"Guide for the gaps: **{shell.plain(guide)}**." + tested * bool(cases)


def amounts_table(chosen: Chosen, job: Job[IceFilling], cells: Array) -> None:
    name, filling = "Simulated, filled" if chosen.simulated else "Gaps filled", job.result
    waiting = "No estimate" if job.error else f"{jobs.waiting_text(job)}…"
    rows: list[Row] = (
        _banded(name, filling.amounts(cells)) if filling else [(name, waiting), ("95% interval", "…")]
    )
    gappy = filling is None or (filling.gaps & cells).any()
    if not gappy:
        rows[1] = ("95% interval", "There are no gaps to fill")
    if not chosen.simulated:
        rows += [sensor_row(), ("As published", _digits(published_amounts(chosen.day, cells)))]
    whole_day = bool(chosen.day.interpolated.any())
    warnings = [job.error] if job.error else [INTERPOLATED] * whole_day
    warnings += map(cautions.reworded, filling.filled.warnings if filling else [])
    table(_COLUMNS, rows, _UNITS, {"95% interval": warnings})
    product = f"{chosen.file.label}. " if chosen.file else ""
    st.caption(product + (guide_note(filling.guide, whole_day) if filling and gappy else "&nbsp;"))


def stored_row(date: datetime.date, hemisphere: str, region: str, model: str) -> pd.Series | None:
    """What the project computed for a day, if anything."""
    record = stored_record(model)
    found = record.table[(record.table["region"] == region) & (record.table["date"] == date.isoformat())]
    return None if hemisphere != record.header["hemisphere"] or found.empty else found.iloc[0]


def stored_amounts(date: datetime.date, hemisphere: str, region: str, model: str) -> bool:
    """Shows that for a day whose file is absent. False if there is none."""
    if (row := stored_row(date, hemisphere, region, model)) is None:
        return False
    rows = stored_record(model).table.query("region == @region")
    among = standing(rows, "extent")
    amounts = [[row[name + end] for name in ("area", "extent", "cells")] for end in ("", "_low", "_high")]
    warnings = {"95% interval": [row["fill_warnings"]] if row["fill_warnings"] else []}
    table(_COLUMNS, [*_banded(f"{date.year}, stored", np.array(amounts)), sensor_row()], _UNITS, warnings)
    own = among.table.loc[date.year]
    beta = (
        f" The Potts β was {row['beta']:.3f}, on {fitted_domain(region, hemisphere)}."
        if row["beta"] > 0
        else ""
    )
    edge = "" if (theta := stored_fit(hemisphere, date, region)) is None else f" **{in_words(theta)[0]}**"
    st.caption(
        f"From the real file of the {PRODUCTS[row['product']].lower()}, not from the map. The extent is "
        f"{abs(own['anomaly']):.2f} million km² {'below' if own['anomaly'] < 0 else 'above'} the "
        f"{among.period} mean, and ranks {own['rank']:.0f} of {len(rows)} from the lowest.{edge}{beta}"
    )
    return True
