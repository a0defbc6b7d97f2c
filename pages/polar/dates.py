"""Choosing a date: by year, by day, and by seeing which dates have files."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import streamlit as st

from polynya.core.ice.data.dates import FIRST_DAY, same_day
from polynya.core.ice.data.local import LocalFiles

from .address import Address

_LEAP_YEAR = [datetime.date(2000, 1, 1) + datetime.timedelta(k) for k in range(366)]
# Month and day, with the words for them.
DAYS = {f"{date:%m-%d}": f"{date.day} {date:%B}" for date in _LEAP_YEAR}


def years() -> range:
    return range(FIRST_DAY.year, datetime.date.today().year + 1)


def date_of(year: int, day: str) -> datetime.date:
    return same_day(datetime.date.fromisoformat(f"2000-{day}"), year)


def in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%B %Y}"


def day_link(date: datetime.date, hemisphere: str, region: str) -> dict[str, str]:
    """The address of the page A day."""
    place = {"hemisphere": hemisphere, "region": region, "source": "record"}
    return {"year": str(date.year), "day": f"{date:%m-%d}"} | place


def _marks(present: Sequence[bool], current: int, labels: Mapping[int, str], summary: str) -> None:
    """A strip with a mark for each place that has a file."""
    width = 100 / len(present)
    parts = [
        f'<i style="left:{k * width:.2f}%;width:{width:.2f}%"></i>' for k, on in enumerate(present) if on
    ]
    parts += [f'<span style="left:{k * width:.2f}%">{label}</span>' for k, label in labels.items()]
    parts.append(f'<b style="left:{(current + 0.5) * width:.2f}%"></b>')
    st.html(
        f'<div class="ice-marks" role="img" aria-label="{summary}" title="{summary}">{"".join(parts)}</div>'
    )


def day_choice(address: Address, width: Any = "stretch", **along: object) -> str:
    key, look = address.one("day", list(DAYS), "09-01", **along), DAYS.__getitem__
    return st.selectbox(
        "Day", list(DAYS), format_func=look, key=key, label_visibility="collapsed", width=width
    )


def date_choice(address: Address, local: LocalFiles) -> datetime.date:
    span, have = years(), set(local.dates)
    year, day = address.choice("year", span, 1995), address.choice("day", list(DAYS), "09-01")
    date = date_of(year, day)

    def step(days: int) -> None:
        """From the address, since quick clicks can outrun the page. The product stays while it can."""
        now = date_of(address.choice("year", span, 1995), address.choice("day", list(DAYS), "09-01"))
        if (to := now + datetime.timedelta(days)).year in span:
            own, offered = local.products(now), local.products(to)
            product = {"product": own[0]} if len(own) == 1 and len(offered) > 1 else {}
            address.set(year=to.year, day=f"{to:%m-%d}", **product)

    with st.container(gap=None, key="ice-year"):
        key = address.one("year", span, 1995, day=day)
        st.slider("Year", span[0], span[-1], key=key, label_visibility="collapsed")
        present = [date_of(other, day) in have for other in span]
        decades = {k: str(other) for k, other in enumerate(span) if other % 10 == 0}
        _marks(present, span.index(year), decades, f"{sum(present)} years have a file for {DAYS[day]}")
    with st.container(gap="xsmall"):
        with st.container(horizontal=True, gap="xsmall"):
            st.button(
                "Day before", icon=":material/chevron_left:", on_click=step, args=(-1,), key="ice-before"
            )
            day_choice(address, year=year)
            st.button("Day after", icon=":material/chevron_right:", on_click=step, args=(1,), key="ice-after")
        present = [same_day(other, year) in have for other in _LEAP_YEAR]
        months = {k: f"{other:%b}" for k, other in enumerate(_LEAP_YEAR) if other.day == 1}
        count = sum(other.year == year for other in have)
        _marks(present, list(DAYS).index(day), months, f"Days of {year} with a file: {count}")
    return date
