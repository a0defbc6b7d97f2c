"""The record by year: what it shows about the ice, and the Potts parameters."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import streamlit as st

from polynya.core.ice.diagnostics.texture import NEAR_ICE, area_correlation, fitted_domain, stored_texture
from polynya.core.ice.diagnostics.trends import standing
from polynya.core.ice.record import Record, warnings_by_year
from polynya.core.ice.regions import REGIONS
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.sea_ice.charts import (
    amounts_figure,
    anomaly_figure,
    parameters_figure,
    texture_figure,
)

from ..runtime import shell
from ..widgets.chart import chart
from .address import Address
from .amounts import guide_note
from .headlines import headlines, sensor_tile, tiles
from .histories import MONTHLY_EXTENT, RegionHistory

AMOUNTS = {"extent": "Extent", "area": "Area"}


def map_opener(link: Callable[[Any], dict[str, str] | None]) -> Callable[[dict[str, Any]], None]:
    """For a chart's `on_pick`. `link` gives the address of the page A day for a point's x."""
    if address := st.session_state.pop("open map", None):
        st.switch_page(shell.page("arctic"), query_params=address | {"source": "record"})
    return lambda pick: st.session_state.update({"open map": link(pick["x"])})


def year_opener(rows: pd.DataFrame, link: dict[str, str]) -> Callable[[dict[str, Any]], None]:
    years = set(rows["year"])
    return map_opener(
        lambda x: link | {"year": str(int(x))} if not isinstance(x, list) and x in years else None
    )


def _by_year(record: Record, region: str, column: str) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {}
    for kind, years in warnings_by_year(record, region, column).items():
        for year in years:
            found.setdefault(year, []).append(kind)
    return found


def _listed(record: Record, region: str, column: str, prefix: str = "") -> None:
    """The marked points again, for those who cannot hover."""
    for kind, raised in warnings_by_year(record, region, column).items():
        every = len(raised) == record.table["year"].nunique() > 1
        when = "every year" if every else ", ".join(map(str, raised))
        st.caption(f":material/change_history: {prefix}**{shell.plain(kind)}:** {when}.")


def findings(history: RegionHistory, amount: str, year: int, link: dict[str, str]) -> None:
    """`link` has all of a day's address but the year."""
    rows, record, region = history.rows, history.record, link["region"]
    among, warnings = standing(rows, amount), _by_year(record, region, "fill_warnings") if record else {}
    open_map = year_opener(rows, link)
    tiles([*headlines(among, amount, year), sensor_tile(history.monthly)])
    figure = anomaly_figure(among, amount, warnings, 380)
    chart(figure, "record anomalies", f"Each year's {amount} less the {among.period} mean", open_map)
    st.caption(
        f"**{history.product}.** Departures from the {among.period} mean, with the lowest years numbered."
        + " Whiskers and bands are 95% intervals for the filled gaps, mostly too short to see." * bool(record)
        + f" {MONTHLY_EXTENT}" * (history.monthly and amount == "extent")
    )
    if not record:
        return
    _listed(record, region, "fill_warnings")
    chart(amounts_figure(rows, warnings), "record amounts", "Ice extent and area by year", open_map)
    for (guide, whole_day), count in (
        rows.groupby(["guide", "interpolated"]).size().sort_values()[::-1].items()
    ):
        which = "wholly interpolated days" if whole_day else f"of {len(rows)} years"
        st.caption(f"{count} {which}. {guide_note(guide, bool(whole_day))}")


def _what_beta_measures(fitted: pd.DataFrame, regions: list[str], hemisphere: str) -> str:
    domains = "; ".join(f"{REGIONS[name].title}: {fitted_domain(name, hemisphere)}" for name in regions)
    link = area_correlation(fitted[fitted["region"] == regions[0]])
    measured = f": over these years its correlation with the area is {link:.2f}".replace("-", "−")
    return (
        f"This β mostly measures how much open water its domain holds{measured * pd.notna(link)}. "
        f"The domains are these. {domains}."
    )


def _texture(address: Address) -> None:
    header, table = stored_texture()
    titles = {name: REGIONS[name].title for name in REGIONS if name in set(table["region"])}
    st.markdown("**β on a domain that follows the ice**")
    with st.container(width=320):
        region = address.select("Sea", "sea", titles, label_visibility="collapsed")
    rows = table[table["region"] == region]
    chart(texture_figure(rows, titles[region]), "record texture", "β near the ice, by year")
    link = area_correlation(rows)
    measured = f" Its correlation with the area is {link:.2f}.".replace("-", "−") * pd.notna(link)
    st.caption(
        f"The model Sea ice on {NEAR_ICE}, which leaves the open ocean out.{measured} Stored results for 1 "
        f"September, from {header['product']}. A year with too little ice in this sea has no β."
    )


def parameters(address: Address, record: Record, model: SeaIce) -> None:
    if "beta" not in record.table:
        st.info("No Potts model could be fitted: these regions had no ice.", icon=":material/info:")
        return
    fitted, refits = record.table.dropna(subset="beta"), record.header["refits"]
    regions = [name for name in REGIONS if name in set(fitted["region"])]
    warnings = {region: _by_year(record, region, "warnings") for region in regions}
    likelihood = st.toggle(
        "Add the likelihood's estimates", key=address.one("likelihood", [False, True], False)
    )
    st.info(_what_beta_measures(fitted, regions, record.header["hemisphere"]), icon=":material/info:")
    link = {name: record.header[name] for name in ("day", "hemisphere", "model")} | {"region": regions[0]}
    figure = parameters_figure(model, fitted, warnings, likelihood, 500)
    chart(figure, "record parameters", "Each parameter by year, with its band", year_opener(fitted, link))
    bands = f", with 95% bands from {refits} bootstrap refits a year" * bool(refits)
    st.caption(
        f"Estimates by neural EM{bands}. Above the critical β, one label spreads over the whole domain. "
        "Real ice does not look like draws from the model, so bands describe the model and not the ice. "
        + " ".join(f"{p.label}, {p.meaning}." for p in model.parameters[1:])
    )
    for region in regions:
        _listed(record, region, "warnings", f"{REGIONS[region].title}. ")
    _texture(address)
