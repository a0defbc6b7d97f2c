"""Joins the windows of a filled stack into one file, holding few frames at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.progress import Progress, Reporter, silent
from ...base.store import Arrays
from ...io.export import filled_dataset, write, write_pieces
from ..fill import prepared
from .records import span
from .tasks import LAYERS, Result, Task

_PIECE_CELLS = 500_000  # written at once


def shared_attrs(results: Sequence[Result]) -> dict[str, Any]:
    """Where windows were fitted apart, the estimates are their medians."""
    done = [result.records[index] for result in results for index in result.filled]
    attrs = dict(next(result.attrs for result in results if result.filled))
    attrs["estimate"] = ", ".join(f"{name}={value:.6g}" for name, value in median_estimate(results).items())
    warnings = dict.fromkeys(warning for record in done for warning in record["warnings"])
    attrs["warnings"] = " ".join(warnings) or "none"
    attrs["input_file"] = span([record["source"] for record in done])
    if len(results) > 1:
        attrs["frames_filled_jointly"] = " ".join(str(len(one.filled)) for one in results if one.filled)
    return attrs


def median_estimate(results: Sequence[Result]) -> dict[str, float]:
    found = [result.records[index]["estimate"] for result in results for index in result.filled]
    names = dict.fromkeys(name for estimate in found for name in estimate)
    return {name: float(np.median([one[name] for one in found if name in one])) for name in names}


def _piece(task: Task, indices: Any, arrays: Arrays, attrs: dict[str, Any]) -> xr.Dataset:
    data = prepared(task.stack.read(indices, lambda *_: None), task.request)
    if f"{np.ravel(indices)[0]}/values" in arrays:  # so that a file which has gone since costs nothing
        data.data = np.reshape([arrays[f"{index}/values"] for index in np.ravel(indices)], data.shape)
    layers = np.zeros((len(LAYERS) + task.request.keep, *data.shape))
    gaps = np.isnan(data.to_numpy()) & data["inside"].to_numpy()
    layers[:, gaps] = np.hstack([arrays[f"{index}/layers"] for index in np.ravel(indices)])
    return filled_dataset(data, dict(zip(LAYERS, layers, strict=False)), layers[len(LAYERS) :], attrs)


def write_stack(
    tasks: Sequence[Task],
    results: Sequence[Result],
    arrays_of: Callable[[int], AbstractContextManager[Arrays]],
    path: Path,
    progress: Reporter = silent,
) -> None:
    """Frames that failed are left out. `arrays_of` opens the arrays of a task, by its place in `tasks`."""
    attrs = shared_attrs(results)

    def pieces() -> Iterator[xr.Dataset]:
        for at, (task, result) in enumerate(zip(tasks, results, strict=True)):
            progress(Progress("Writing", at, len(tasks)))
            size = max(_PIECE_CELLS // task.stack.inside.size, 1)
            with arrays_of(at) as arrays:
                for start in range(0, len(result.filled), size):
                    yield _piece(task, result.filled[start : start + size], arrays, attrs)

    if len(tasks) == len(tasks[0].stack) == 1:
        with arrays_of(0) as arrays:
            write(_piece(tasks[0], 0, arrays, attrs), path, overwrite=True)
    else:
        count = sum(len(result.filled) for result in results)
        write_pieces(pieces(), path, count, overwrite=True, dim=tasks[0].stack.dim)
