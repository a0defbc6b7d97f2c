"""Getting more years: downloads, and filling the years that are on disk."""

from collections.abc import Callable, Mapping

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.ice.data.dates import days_of
from polynya.core.ice.data.fetch import fetch_days, fetch_months, shortfall
from polynya.core.ice.data.index import local_index
from polynya.core.ice.data.local import MONTHLY, RECORD
from polynya.core.ice.diagnostics.baseline import span_of
from polynya.core.ice.diagnostics.computed import ComputedYears, fill_years

from ...runtime import shell
from ...runtime.visitor import locker
from .. import dates, fetching
from ..address import Address
from ..fetching import Errand
from ..source import INDEX_TABLE
from .selection import Selection

_YEAR_MB = 70, 100
_AWAITED = "ice awaited"


def _then_fill(
    fetch: Callable[[Reporter], str], hemisphere: str, product: str, years: range | None
) -> Callable[[Reporter], None]:
    """What did arrive is filled before any failure is told."""

    def work(report: Reporter) -> None:
        lack = fetch(report)
        if problems := [*filter(None, [lack]), *fill_years(hemisphere, product, years, report)]:
            raise InputError(" ".join(problems[:3]))

    return work


def _years_errand(hemisphere: str, years: range) -> Errand:
    def fetch(report: Reporter) -> str:
        return shortfall(fetch_days(days_of(years), hemisphere, report))

    return Errand(f"Download {span_of(years)}", _then_fill(fetch, hemisphere, RECORD, years), hemisphere)


def _monthly_errand(hemisphere: str) -> Errand:
    def fetch(report: Reporter) -> str:
        fetch_months(hemisphere, report)
        return ""

    return Errand("Download the monthly record", _then_fill(fetch, hemisphere, MONTHLY, None), hemisphere)


def _await(hemisphere: str, product: str, year: int | None = None) -> Callable[[], None]:
    return lambda: locker().update({_AWAITED: (hemisphere, product, year)})


def show_what_came(address: Address, hemisphere: str, held: Mapping[str, ComputedYears]) -> None:
    """Turn to a download's results once there are some. Until then, what is on screen stays."""
    pole, product, year = locker().get(_AWAITED, ("", "", None))
    if product == INDEX_TABLE:
        came = local_index(pole) is not None
    else:
        came = product in held and any(year in (each, None) for each in held[product].calendar_years)
    if came and pole == hemisphere:
        address.set(product=product, **({"years": year, "year": year} if year else {}))
        del locker()[_AWAITED]


def index_offer(hemisphere: str, renewed: bool) -> None:
    fetching.start_button(fetching.index(hemisphere, renewed), False, _await(hemisphere, INDEX_TABLE))


def download_choices(hemisphere: str) -> None:
    span = dates.years()
    first, last = st.slider("Years of the climate record", span[0], span[-1], (span[-2], span[-2]))
    years = range(first, last + 1)
    low, high = (size * len(years) for size in _YEAR_MB)
    st.caption(f"{low:,} to {high:,} MB from NSIDC. The newest days are provisional, and are marked so.")
    fetching.start_button(_years_errand(hemisphere, years), then=_await(hemisphere, RECORD, last))
    st.caption("Or a whole baseline: every month since 1978, in one file. Its size shows as it starts.")
    fetching.start_button(_monthly_errand(hemisphere), False, _await(hemisphere, MONTHLY))


def fill_offer(selection: Selection) -> None:
    """For the years that are on disk and have no results of their own yet."""
    if not (unfilled := selection.computed.unfilled) or shell.classroom():
        return
    count, place = sum(len(work.frames) for work in unfilled), (selection.hemisphere, selection.product)
    title = f"Fill the {count:,} {'months' if selection.product == MONTHLY else 'days'} on this computer"
    about = "It goes on while you look at other pages, newest year first. Each finished year is kept."
    errand = Errand(
        title, _then_fill(lambda _: "", *place, None), selection.hemisphere, about, ":material/play_arrow:"
    )
    fetching.start_button(errand, not selection.computed.years)
