"""Turns a mistake in a user's own code into one message that names the line."""

import inspect
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.errors import Cancelled, InputError

RETURN = r"^\s*return\b"
OTHER_RANDOMNESS = r"random\.(?!Generator)|default_rng|\.rvs\(|torch\.rand|seed"


def _place(file: str, number: int | None, text: str | None) -> str:
    return f"{Path(file).name}, line {number}" + (f": {text.strip()}" if text and text.strip() else "")


def line_of(function: Callable[..., Any], pattern: str = RETURN) -> str:
    """The function's last line that matches `pattern`, or else its first, as a line to end a message with."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return ""
    try:
        lines, first = inspect.getsourcelines(code)
    except OSError:  # typed at a prompt
        lines, first = [""], code.co_firstlineno
    found = max((k for k, line in enumerate(lines) if re.search(pattern, line)), default=0)
    return f"\n  {_place(code.co_filename, first + found, lines[found])}"


def file_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(inspect.unwrap(function), "__code__", None), "co_filename", "")


@contextmanager
def users_code(file: str, doing: Callable[[], str]) -> Iterator[None]:
    """Blame an exception on the last line of `file` that it passed through. `doing` says what ran."""
    try:
        yield
    except (InputError, Cancelled, MemoryError):
        raise
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        cause, place = str(error), ""
        if isinstance(error, SyntaxError) and error.filename:
            cause, place = error.msg, _place(error.filename, error.lineno, error.text)
        elif frames:
            place = _place(file, frames[-1].lineno, frames[-1].line)
        remedy = f"Correct this line:\n  {place}" if place else "Check its arguments against the manual."
        raise InputError(
            f"{doing()} raised {type(error).__name__}: {cause.rstrip('. ')}. {remedy}"
        ) from error
