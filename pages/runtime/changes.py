"""Hands the user's changes to the page, however late or crowded the browser's messages arrive.

`on_change` will not do: the next rerun can interrupt it, and then sees no change. Here a change stays
pending until it has been stored.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import streamlit as st


@dataclass
class _Tie:
    key: str
    value: Any
    store: Callable[[Any], object]
    answered: bool = False


def _ties() -> dict[str, _Tie]:
    return st.session_state.setdefault("ties", {})


def watch(key: str, store: Callable[[Any], object]) -> None:
    """Hand each new value of the widget `key` to `store`. After an interruption it may get one twice."""
    _ties().setdefault(key, _Tie(key, None, store)).store = store


def bound(name: str, value: Any, store: Callable[[Any], object]) -> str:
    """The key for a widget that shows `value` and hands each change to `store`.

    A value that the page changed gets a new key, or a late message with the old one would pass for a choice.
    Its answer to this widget's own change keeps the key, and so the keyboard's focus.
    """
    tie = _ties().get(name) or _Tie(name, value, store)
    same = set(tie.value) == set(value) if isinstance(value, list) else tie.value == value
    key = tie.key if same or tie.answered else f"{name} {secrets.token_hex(4)}"
    st.session_state[key] = value
    _ties()[name] = _Tie(key, value, store)
    return key


def clicked(key: str) -> bool:
    """Whether the button `key` began this run. Start work here, with the values that this run has read.

    Its `on_click` is a function of the run before, which lacks a number that was typed just now.
    """
    return bool(st.session_state.get(key))


def deliver() -> None:
    """Runs before the page does. A fragment that holds such widgets calls it first too."""
    for name, tie in list(_ties().items()):
        if tie.key not in st.session_state:
            _ties().pop(name, None)
        elif (value := st.session_state[tie.key]) != tie.value:
            tie.store(value)
            tie.value, tie.answered = value, True
