"""Widgets whose values outlast a reload, without a private name going into the address.

Each set of files has its own, by its number, and they go when it is closed.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from polynya.core.io.read import Upload

from ..runtime import shell
from ..runtime.changes import bound, watch
from ..runtime.visitor import forget_uploads, locker


def chosen(number: int) -> dict[str, Any]:
    """What the visitor has set, clicked or drawn for those files."""
    return locker().setdefault(f"choices {number}", {})


def forget(number: int) -> None:
    locker().pop(f"choices {number}", None)


def setting(number: int, name: str, usual: Any, allowed: Sequence[Any] | None = None) -> str:
    """The key for a widget."""
    choices = chosen(number)
    value = choices.get(name, usual)
    value = value if allowed is None or value in allowed else allowed[0]
    return bound(f"{name} {number}", value, partial(choices.__setitem__, name))


def choice(number: int, label: str, options: Sequence[Any], usual: Any = None, **more: Any) -> Any:
    return st.selectbox(label, options, key=setting(number, label, usual, options), **more)


def several(number: int, label: str, options: list[str], help: str) -> list[str]:
    choices = chosen(number)
    choices[label] = [option for option in choices.get(label, []) if option in options]
    return st.multiselect(label, options, key=setting(number, label, []), help=help, placeholder="None")


def uploader_key(name: str) -> str:
    """An uploader can only be emptied by giving it a new key."""
    return f"{name} {st.session_state.get(f'uploads of {name}', 0)}"


def empty_uploader(name: str) -> None:
    st.session_state[f"uploads of {name}"] = st.session_state.get(f"uploads of {name}", 0) + 1
    forget_uploads()


def one_file(number: int, label: str, help: str) -> Upload | None:
    """An uploader, or once it has a file, a button that closes it."""
    choices, name = chosen(number), f"{label} {number}"

    def receive(file: Any) -> None:
        if hasattr(file, "name"):
            choices[label] = Upload(file.name, file.getvalue())
            empty_uploader(name)

    if held := choices.get(label):
        close = partial(choices.pop, label, None)
        st.button(f"Close {shell.plain(held.name)}", f"close {name}", on_click=close, icon=":material/close:")
    else:
        watch(key := uploader_key(name), receive)
        st.file_uploader(label, key=key, help=help)
    return held
