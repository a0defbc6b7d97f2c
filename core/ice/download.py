"""Moved to `data`."""

from .data.http import Unreachable  # noqa: F401
