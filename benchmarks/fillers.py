"""A filler fitted to the earlier dates of a real stack, beside a fresh fit to its later ones."""

import time
from functools import partial

import numpy as np

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.filling.scores import coverage
from polynya.core.filling.validation.trials import hide

from .filling import STACKS, clouded
from .measure import markdown, timed

_CLOUDS = 7  # a set that the other benchmarks do not use


def scores(name: str) -> list[float]:
    """For the last third of the dates, and for one of them alone: error and time over a fresh fit's."""
    data, hidden = clouded(name, _CLOUDS)
    gappy, first = hide(data, hidden), 2 * len(data) // 3
    filler, found = polynya.fit_filler(gappy[:first]), []
    for later in (slice(first, None), first + int(hidden[first:].sum(axis=(1, 2)).argmax())):
        cells, truth = hidden[later], data[later].to_numpy()[hidden[later]]
        (own_time, own), (fresh_time, fresh) = (
            timed(partial(polynya.fill, gappy[later], model, executor=1), time.thread_time)
            for model in (filler, None)
        )
        errors = [np.linalg.norm(result["filled"].to_numpy()[cells] - truth) for result in (own, fresh)]
        held = coverage(own["lower"].to_numpy()[cells], own["upper"].to_numpy()[cells], truth)
        found += [float(errors[0] / errors[1]), own_time / fresh_time, held]
    return found


def fillers() -> str:
    polynya.fill(hide(*clouded("air-uk", 0))[:8], simulations=2)  # loads the kernels
    found = np.array([own for _, own in sorted(run_tasks(scores, list(STACKS)))])
    names, table = (
        [*(f"`{name}`" for name in STACKS), "Geometric mean"],
        [*found, np.exp(np.log(found).mean(axis=0))],
    )
    rows = [
        [name, *(f"{x:.0%}" if k % 3 == 2 else f"{x:.2f}" for k, x in enumerate(row))]
        for name, row in zip(names, table, strict=True)
    ]
    head = [
        "Stack",
        "Later third: RMSE",
        "Time",
        "95% intervals hold",
        "One later date: RMSE",
        "Time",
        "95% intervals hold",
    ]
    return (
        "The filler is fitted to the first two thirds of the dates. Its RMSE and CPU time are given over "
        f"those of `fill` on the later data alone.\n\n{markdown(head, rows)}"
    )
