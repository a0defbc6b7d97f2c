"""Time and memory of `polynya fill` on long made-up records, and its start on a small file."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from scipy.ndimage import gaussian_filter

from polynya.core.base.files import ROOT
from polynya.core.base.seeds import stream
from polynya.core.grid.masks import gap_mask

from .measure import markdown, seconds

_PERSISTENCE = 0.85  # the correlation of one day's departure with the next's


def make_record(folder: Path, frames: int, side: int) -> Path:
    """A file for each day: a lasting pattern, a season and departures that persist, under 40% cloud."""
    rng, shape = stream(1, "record"), (side, side)

    def smooth() -> np.ndarray:
        scales = (gaussian_filter(rng.standard_normal(shape), width) * width**1.5 for width in (1, 4, 16))
        return (field := sum(scales, np.zeros(shape))) / field.std()

    folder.mkdir()
    pattern, departure = 2 * smooth(), smooth()
    grid = {
        "lat": ("lat", 45 - 0.04 * np.arange(side), {"units": "degrees_north"}),
        "lon": ("lon", 0.04 * np.arange(side), {"units": "degrees_east"}),
    }
    for day in range(frames):
        departure = _PERSISTENCE * departure + np.sqrt(1 - _PERSISTENCE**2) * smooth()
        values = 18 + pattern + 3 * np.sin(day / 58) + departure + 0.05 * rng.standard_normal(shape)
        values[gap_mask("clouds", shape, rng, 0.4)] = np.nan
        image = xr.DataArray(values.astype(np.float32), grid, tuple(grid), "sst", {"units": "Celsius"})
        date = np.datetime64("2021-01-01") + np.timedelta64(day, "D")
        image.to_netcdf(folder / f"{date}.nc", engine="scipy")
    return folder


def cost(*arguments: object) -> tuple[float, float]:
    """The seconds that Python takes with these arguments, and the peak memory of all its processes."""
    command, peak, began = [sys.executable, *map(str, arguments)], 0, time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(ROOT)}) as run:
        while run.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in (run, *run.children(recursive=True))))
            time.sleep(0.05)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, command)
    return time.perf_counter() - began, peak


def _fill(source: Path) -> tuple[float, float]:
    output = source.with_name("filled.nc")
    return cost("-m", "polynya.core.cli", "fill", source, "-o", output, "--overwrite")


def records(frames: int = 365, side: int = 300, tenth: tuple[int, int] = (256, 40)) -> str:
    """`tenth` is the frames and side of a record that is also filled at ten times its length.

    It needs a window for each core, or the longer one alone would gain from threads and pay for their memory.
    """
    rows = []
    with tempfile.TemporaryDirectory() as name:
        small = make_record(Path(name, "small"), 1, 60)
        start = np.median([_fill(small)[0] for _ in range(4)][1:])
        bare = np.median([cost("-c", "import xarray, numba, scipy.sparse")[0] for _ in range(3)])
        costs: list[tuple[float, float]] = []
        for count, width in ((frames, side), tenth, (10 * tenth[0], tenth[1])):
            costs.append(_fill(make_record(Path(name, str(len(costs))), count, width)))
            spent, memory = costs[-1]
            shown = f"{spent / 60:.1f} min" if spent > 120 else seconds(spent)
            rows.append([f"{count:,} frames of {width} × {width}", shown, f"{memory / 1e9:.2f} GB"])
    longer, larger = np.divide(costs[2], costs[1])
    return (
        markdown(
            ["`polynya fill`, made-up days under 40% cloud, one output file", "Time", "Peak memory"], rows
        )
        + f"\n\nTen times the frames take {longer:.1f} times the time and {larger:.2f} times the memory. "
        f"One image of 60 × 60 takes {seconds(start)} from the shell; importing xarray, numba and SciPy "
        f"alone takes {seconds(bare)}."
    )
