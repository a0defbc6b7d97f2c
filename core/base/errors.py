"""The exceptions that callers handle, and the checks that raise them."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""


class TooFewCells(InputError):
    """The observed cells are too sparse for a method's statistics."""


class Cancelled(Exception):
    """Raise this from a progress callback to stop the work that called it."""


def require_choice(what: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {what} {value!r}. Choose one of: {', '.join(choices)}.")
    return value


def require_count(what: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def require_number(what: str, value: Any, low: float = -float("inf"), high: float = float("inf")) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < float("inf"):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        raise InputError(f"{what} must lie between {low:g} and {high:g}, not {float(value):g}.")
    return float(value)
