"""Timing and tables, for all the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from polynya.core.grid.field import Array
from polynya.core.models.base import Model
from polynya.core.studies.assessment import errors_of

Value = TypeVar("Value")


def timed(work: Callable[[], Value], clock: Callable[[], float] = time.perf_counter) -> tuple[float, Value]:
    began = clock()
    value = work()
    return clock() - began, value


def typical(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time, after a first call that loads kernels and weights."""
    work()
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def peak_gigabytes() -> float:
    """This process's peak memory. On Linux, `ru_maxrss` would include that of the process that spawned it."""
    import resource

    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def seconds(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.3g} ms"


def rmse_ratio(
    model: Model, fits: pd.DataFrame, method: str, columns: list[int] | slice = slice(None)
) -> str:
    """A method's RMSE over the likelihood's."""
    squares = np.array(
        [
            np.mean(errors_of(model, fits[fits["method"] == own])[:, columns] ** 2, axis=1)
            for own in (method, "map")
        ]
    )
    return ratio_of_roots(squares)


def ratio_of_roots(squares: Array) -> str:
    """From paired squared errors (2, case), with the standard error that the delta method gives."""
    means = squares.mean(axis=1)
    ratio, apart = np.sqrt(means[0] / means[1]), squares[0] / means[0] - squares[1] / means[1]
    return f"{ratio:.2f} ± {ratio / 2 * apart.std(ddof=1) / np.sqrt(len(apart)):.2f}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
