"""Moved to `data`."""

from ..data.local import HEMISPHERES  # noqa: F401
