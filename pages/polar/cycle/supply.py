"""Getting more years: downloads, and filling the years that are on disk."""

from collections.abc import Callable

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.ice.data.dates import days_of
from polynya.core.ice.data.fetch import fetch_days, fetch_months, shortfall
from polynya.core.ice.data.local import MONTHLY, RECORD
from polynya.core.ice.diagnostics.baseline import span_of
from polynya.core.ice.diagnostics.computed import fill_years

from ...runtime import shell
from .. import dates, fetching
from ..fetching import Errand
from .shown import Shown

_YEAR_MB = 70, 100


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


def download_choices(shown: Shown) -> None:
    span, address = dates.years(), shown.address
    first, last = st.slider("Years of the climate record", span[0], span[-1], (span[-2], span[-2]))
    years = range(first, last + 1)
    low, high = (size * len(years) for size in _YEAR_MB)
    st.caption(f"{low:,} to {high:,} MB from NSIDC. The newest days are provisional, and are marked so.")
    errand = _years_errand(shown.hemisphere, years)
    fetching.start_button(errand, then=lambda: address.set(product=RECORD, years=last, year=last))
    st.caption("Or a whole baseline: every month since 1978, in one file. Its size shows as it starts.")
    fetching.start_button(_monthly_errand(shown.hemisphere), False, lambda: address.set(product=MONTHLY))


def fill_offer(shown: Shown) -> None:
    """For the years that are on disk and have no results of their own yet."""
    if not (unfilled := shown.shelf.unfilled) or shell.classroom():
        return
    count, place = sum(len(work.frames) for work in unfilled), (shown.hemisphere, shown.product)
    title = f"Fill the {count:,} {'months' if shown.product == MONTHLY else 'days'} on this computer"
    about = "It goes on while you look at other pages, newest year first. Each finished year is kept."
    errand = Errand(
        title, _then_fill(lambda _: "", *place, None), shown.hemisphere, about, ":material/play_arrow:"
    )
    fetching.start_button(errand, not shown.shelf.years)
