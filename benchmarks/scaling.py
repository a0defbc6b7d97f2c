"""How time and memory grow with the field, and how two threads compare with one."""

import resource
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import polynya
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Shape
from polynya.core.models.registry import MODELS

from .measure import markdown, seconds, timed, typical


def gappy(name: str, shape: Shape, pattern: str, share: float) -> Array:
    model = MODELS[name]
    values = polynya.simulate(name, {p.name: p.example or 0 for p in model.parameters}, 1, shape=shape)
    return np.where(model._experiment.gaps(pattern, shape, stream(1, "scaling"), share), np.nan, values)


def _cost(name: str, shape: Shape) -> tuple[float, float]:
    """The time of an EM fit, and the most memory that it allocates."""
    fit = partial(polynya.fit, gappy(name, shape, "random", 0.2), name, seed=1)
    time = typical(fit, 3)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak


def ten_times() -> str:
    rows = []
    for name, model in MODELS.items():
        side = round(model.shape[0] * 10**0.5)
        (time, memory), (more_time, more_memory) = _cost(name, model.shape), _cost(name, (side, side))
        ratios = more_time / time, more_memory / memory
        rows.append([f"`{name}`", seconds(time), *(f"{ratio:.1f} ×" for ratio in ratios)])
    return markdown(["EM, 20% missing", "Usual size", "Time, ten times the cells", "Memory"], rows)


def _gains(name: str, n: int, processes: ProcessPoolExecutor) -> list[str]:
    """Processes share no interpreter lock, so their gain is the most that the machine allows."""
    fit = polynya.fit(gappy(name, MODELS[name].shape, "random", 0.2), name, seed=1)
    runs = [partial(fit.bootstrap, n, 1, executor=executor) for executor in (1, 2, processes)]
    times = np.array([[timed(run)[0] for run in runs] for _ in range(7)])
    one, two, apart = np.median(times, axis=0)
    gains = times[:, 0] / times[:, 1]
    return [
        f"`{name}`, {n} refits",
        seconds(one),
        seconds(two),
        f"{one / two:.2f} × ({gains.min():.2f} to {gains.max():.2f})",
        f"{one / apart:.2f} ×",
    ]


def threads() -> str:
    refits = {"gp": 200, "potts": 80, "gh": 20, "matern": 80, "sea-ice": 80}
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        rows = [_gains(name, n, processes) for name, n in refits.items()]
    header = ["Bootstrap", "One thread", "Two", "Gain (range of seven runs)"]
    return markdown([*header, "Gain from two processes"], rows)


def _fit_and_fill(shape: Shape) -> tuple[float, float]:
    polynya.fit(gappy("matern", (32, 32), "clouds", 0.3), "matern").fill(2)
    values = gappy("matern", shape, "clouds", 0.3)
    time, _ = timed(lambda: polynya.fit(values, "matern", seed=1).fill(100, 1))
    return time, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def large_images() -> str:
    rows = []
    for shape in ((300, 500), (1000, 1000), (2000, 2000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            time, memory = fresh.submit(_fit_and_fill, shape).result()
        rows.append(
            [
                f"{shape[0]} × {shape[1]}",
                seconds(time),
                f"{1e6 * time / np.prod(shape):.0f} µs",
                f"{memory / 1e9:.1f} GB",
            ]
        )
    return markdown(
        [
            "`matern`, 30% cloud: fit and 100 simulations",
            "Time",
            "For each cell",
            "Peak memory of the process",
        ],
        rows,
    )


def imports() -> str:
    bare, ours = (
        typical(partial(subprocess.run, [sys.executable, "-c", code], check=True))
        for code in ("pass", "import polynya")
    )
    return f"Python with `import polynya` starts in {seconds(ours)}, and without it in {seconds(bare)}."


def scaling() -> str:
    return "\n\n".join([large_images(), ten_times(), imports()])
