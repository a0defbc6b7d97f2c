"""Timing and tables, for all the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

Value = TypeVar("Value")


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    began = time.perf_counter()
    value = work()
    return time.perf_counter() - began, value


def typical(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time, after a first call that loads kernels and weights."""
    work()
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def seconds(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.3g} ms"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
