"""Choices that live in the page's address, so that a link or a reload restores them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import streamlit as st

from ..runtime import address_bar
from ..runtime.changes import bound

Option = TypeVar("Option")

CARRIED = ("hemisphere", "region", "year", "day")  # from one sea-ice page to the next


class Address:
    """Defaults stay out of the address, since each write is one more step for the browser's Back button."""

    def __init__(self, page: str) -> None:
        self.page = page
        address_bar.resume(page, CARRIED)
        address_bar.write(dict(address_bar.read()))  # an interrupted run may not have sent its changes

    def get(self, name: str) -> str | None:
        return address_bar.read().get(name)

    def set(self, **values: object) -> None:
        address_bar.write({name: str(value) for name, value in values.items()})

    def choice(self, name: str, options: Sequence[Option], default: Option) -> Option:
        """The option that the address names, or `default` if it names none of them."""
        return {str(option): option for option in options}.get(self.get(name) or "", default)

    def one(self, name: str, options: Sequence[Option], default: Option, **along: object) -> str:
        """The key that ties a widget to `name`. A choice also writes what was on screen `along` with it."""
        before = {other: self.get(other) for other in along}

        def store(now: Option) -> None:
            unchanged = {other: along[other] for other in along if self.get(other) == before[other]}
            self.set(**unchanged, **{name: now})

        return bound(f"{self.page} {name}", self.choice(name, options, default), store)

    def select(
        self, label: str, name: str, titles: Mapping[Option, str], default: Option | None = None, **look: Any
    ) -> Option:
        """A select box of the keys of `titles`. It starts on the first, unless there is a `default`."""
        options = list(titles)
        key = self.one(name, options, options[0] if default is None else default)
        return st.selectbox(label, options, format_func=titles.__getitem__, key=key, **look)

    def switch(
        self, label: str, name: str, titles: Mapping[Option, str], default: Option, **look: Any
    ) -> Option:
        """A row of buttons, of which one is always down."""
        key = self.one(name, list(titles), default)
        st.segmented_control(
            label, list(titles), format_func=titles.__getitem__, required=True, key=key, **look
        )
        return st.session_state[key]
