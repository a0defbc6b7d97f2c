"""Turns a mistake in a user's own code into one message that names the line."""

import inspect
import linecache
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.errors import Cancelled, InputError
from ..base.files import ROOT

SIGNATURE = "def simulate(self, theta, inside, count, rng)"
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


def line_of_class(model: Any, pattern: str) -> str:
    """As `line_of`, for the nearest line above the model's `simulate` that matches."""
    code = getattr(inspect.unwrap(model.simulate), "__code__", None)
    for number in range(code.co_firstlineno, 0, -1) if code else ():
        if code and re.search(pattern, line := linecache.getline(code.co_filename, number)):
            return f"\n  {_place(code.co_filename, number, line)}"
    return ""


def file_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(inspect.unwrap(function), "__code__", None), "co_filename", "")


@contextmanager
def users_code(
    file: str,
    doing: Callable[[], str],
    otherwise: Callable[[], str] = lambda: "Check its arguments against the manual.",
) -> Iterator[None]:
    """Blame an exception on the last line of `file` that it passed through. `doing` says what ran.

    `otherwise` gives the remedy if it passed through none, as when the arguments do not fit.
    """
    try:
        yield
    except (Cancelled, MemoryError):
        raise
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        cause, place = str(error), ""
        if isinstance(error, SyntaxError) and error.filename:
            cause, place = error.msg, _place(error.filename, error.lineno, error.text)
        elif frames:
            place = _place(file, frames[-1].lineno, frames[-1].line)
        if isinstance(error, InputError):
            if not place or ", line " in cause or Path(file).is_relative_to(ROOT / "core"):
                raise
            raise InputError(f"{cause}\n  {place}") from error
        if "abstract method" in cause and "simulate" in cause:
            raise InputError(f"The model has no method simulate. Give its class one: {SIGNATURE}") from error
        remedy = f"Correct this line:\n  {place}" if place else otherwise()
        raise InputError(
            f"{doing()} raised {type(error).__name__}: {cause.rstrip('. ')}. {remedy}"
        ) from error
