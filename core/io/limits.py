"""How much is read at once."""

import math

from ..base.errors import InputError

MAX_READ_CELLS = 2560 * 2560
MAX_STACK_CELLS = 32_000_000
MAX_SERIES_CELLS = 128_000_000  # several files on disk: two years of daily ice
MAX_ARRAY_CELLS = 1 << 28
MAX_STEPS = 200_000
MAX_AXIS = 1 << 22


def require_size(name: str, rows: int, columns: int, steps: int = 1, most: int = MAX_STACK_CELLS) -> None:
    """Refuse a grid from its declared size, before any memory is spent on it."""
    if min(rows, columns, steps) < 1:
        raise InputError(f"{name} holds no cells. Check that it was saved completely.")
    if rows * columns > MAX_READ_CELLS:
        side = math.isqrt(MAX_READ_CELLS)
        raise InputError(
            f"{name} has {rows:,} × {columns:,} cells, and the limit is {MAX_READ_CELLS:,} "
            f"({side} × {side}). Choose a region with bbox, or fill it from file to file with polynya fill."
        )
    if rows * columns * steps > most:
        raise InputError(
            f"{name} has {steps:,} times of {rows:,} × {columns:,} cells, and the limit for one read is "
            f"{most:,} cells. Choose one time, or a region with bbox."
        )
