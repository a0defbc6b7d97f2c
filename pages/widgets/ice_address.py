"""Choices that live in the page's address, so that a link or a reload restores them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import streamlit as st

from .visitor import locker

Option = TypeVar("Option")


class Address:
    """The address has the last word. Where it is silent, as after a switch of page, the last visit speaks."""

    def __init__(self, page: str) -> None:
        self.page = page
        self.remembered: dict[str, str] = locker().setdefault(f"address of {page}", {})

    def get(self, name: str) -> str | None:
        return st.query_params.get(name, self.remembered.get(name))

    def set(self, **values: object) -> None:
        for name, value in values.items():
            self.remembered[name] = str(value)
            if st.query_params.get(name) != str(value):
                st.query_params[name] = str(value)

    def choice(self, name: str, options: Sequence[Option], default: Option) -> Option:
        """The option that the address names, or `default` if it names none of them."""
        value = {str(option): option for option in options}.get(self.get(name) or "", default)
        self.set(**{name: value})
        return value

    def one(self, name: str, options: Sequence[Option], default: Option) -> dict[str, Any]:
        """Arguments that tie a widget to `name`."""
        key = f"{self.page} {name}"
        st.session_state[key] = self.choice(name, options, default)
        return {"key": key, "on_change": lambda: self.set(**{name: st.session_state[key]})}

    def select(
        self, label: str, name: str, titles: Mapping[Option, str], default: Option | None = None, **look: Any
    ) -> Option:
        """A select box of the keys of `titles`. It starts on the first, unless there is a `default`."""
        options = list(titles)
        tied = self.one(name, options, options[0] if default is None else default)
        return st.selectbox(label, options, format_func=titles.__getitem__, **tied, **look)

    def switch(
        self, label: str, name: str, titles: Mapping[Option, str], default: Option, **look: Any
    ) -> Option:
        """A row of buttons, of which one is always down."""
        tied = self.one(name, list(titles), default)
        st.segmented_control(
            label, list(titles), format_func=titles.__getitem__, required=True, **tied, **look
        )
        return st.session_state[tied["key"]]

    def several(self, name: str, options: Sequence[str], default: list[str], most: int) -> dict[str, Any]:
        """Likewise for a widget with several values. Beyond `most`, the oldest choice gives way."""
        key = f"{self.page} {name}"
        named = [word for word in dict.fromkeys((self.get(name) or "").split()) if word in options]
        chosen = st.session_state[key] = named[-most:] or default
        self.set(**{name: " ".join(chosen)})

        def store() -> None:
            now = st.session_state[key]
            ordered = [word for word in dict.fromkeys([*chosen, *now]) if word in now]
            self.set(**{name: " ".join(ordered or chosen)})

        return {"key": key, "on_change": store}
