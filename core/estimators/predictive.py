"""The posterior predictive check: the data against simulations from the posterior, under the same gaps."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..base.compute import run_tasks
from ..base.doubts import Doubt, doubt_attrs
from ..base.errors import InputError
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.links import as_link
from ..models.mistakes import file_of, users_code
from .bootstrap import bootstrap, simulations_like
from .discrepancies import Discrepancy, measure
from .fitter import Fitter
from .intervals import central, interval_source, parameter_chains

Statistics = Mapping[str, Callable[[Array], float]]

LEVEL = 0.025  # of false alarms, over all the statistics
_THETAS, _REFITS = 20, 10  # draws of the parameters; refits in their place, for a method without any
_EACH, _EACH_IF_LARGE, _LARGE = 4, 2, 2**15  # simulations at one draw of the parameters; cells
_CELLS_AT_ONCE = 2**16
_LEAST = 3  # deviations from the simulations; nearer data never fail
_NAMED = 3  # differences in a verdict
_SHOWN, _SHOWN_SIDE = 3, 256


class Examples(str):
    """The data and some simulations, for `plot`. As text, a table's attributes can copy and save them."""

    grids: Array  # (the data and then each simulation, y, x)
    inside: Array

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def _as_statistics(given: Any, field: Array) -> Statistics:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise InputError('statistics must be a dict of functions of a field, such as {"highest": np.nanmax}.')
    for name, function in given.items():
        if not np.isfinite(_apply(name, function, field)):
            raise InputError(
                f"The statistic {name!r} of the data is not finite. Gaps are NaN, so use np.nanmean and "
                "the like."
            )
    return {str(name): function for name, function in given.items()}


def _apply(name: str, function: Callable[[Array], float], field: Array) -> float:
    with users_code(file_of(function), lambda: f"The statistic {name!r}"):
        value = np.asarray(function(field.copy()))
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise InputError(f"The statistic {name!r} must return one number. Give each an entry of its own.")
    return float(value.item())


def _measured(
    model: Model, field: Field, transform: str | None, extra: Statistics, sets: Array
) -> dict[Discrepancy, Array]:
    size = max(_CELLS_AT_ONCE // field.values.size, 1)
    parts = [measure(sets[k : k + size], field, bool(model.layers)) for k in range(0, len(sets), size)]
    found = {statistic: np.concatenate([part[statistic] for part in parts]) for statistic in parts[0]}
    found = {statistic: values for statistic, values in found.items() if statistic.name not in extra}
    for name, function in extra.items():
        statistic = Discrepancy(name, f"are lower in “{name}”", f"are higher in “{name}”", grain=0)
        found[statistic] = np.array([_apply(name, function, own) for own in as_link(transform).inverse(sets)])
    return found


def _simulate(
    model: Model,
    field: Field,
    measured: Callable[[Array], dict[Discrepancy, Array]],
    seed: int,
    task: tuple[int, Array],
) -> tuple[dict[Discrepancy, Array], Array]:
    """The statistics of the simulations at some draws of the parameters, and a grid of each of the first."""
    rng, each = (
        stream(seed, "predictive check", task[0]),
        _EACH_IF_LARGE if field.values.size > _LARGE else _EACH,
    )
    sets = np.array(
        [one.values for theta in task[1] for one in simulations_like(model, theta, field, each, rng)]
    )
    return measured(sets), _thinned(sets[::each].reshape(len(task[1]), -1, *field.shape)[:_SHOWN, 0])


def _thinned(grids: Array) -> Array:
    stride = -(-max(grids.shape[-2:]) // _SHOWN_SIDE) if grids.shape[-2] > 1 else 1
    return grids[..., ::stride, ::stride].copy()


def departures(values: Array, grains: Array) -> Array:
    """How far each row of (data set, statistic) lies from the others, in their deviations. 0 for NaN."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    apart = np.where(known, values - np.where(known, values, 0).sum(axis=0) / count, 0)
    squares = np.square(apart).sum(axis=0)
    variance = np.maximum(squares - apart**2 * count / (count - 1), 1e-12 * squares) / (count - 2)
    # Rounding leaves a statistic that never changes a hair from its mean.
    hair = 1e-9 * np.abs(np.where(known, values, 0)).max(axis=0) + 1e-150
    return apart * count / (count - 1) / np.sqrt(variance + np.maximum(grains, hair) ** 2)


def judge(found: dict[Discrepancy, Array], name: str) -> pd.DataFrame:
    """Each statistic has the data's value first.

    Every simulation is put to the same test as the data: its largest departure from the rest. So the verdict
    allows for the number of statistics, and for how they go together (Westfall and Young, 1993).
    """
    with np.errstate(divide="ignore"):
        judged = {s: np.log(own) if s.log else own for s, own in found.items()}
    found = {
        s: found[s] for s, own in judged.items() if np.isfinite(own[0]) and np.isfinite(own).mean() > 0.5
    }
    scores = departures(
        np.transpose([judged[s] for s in found]), np.array([statistic.grain for statistic in found])
    )
    largest, rows = np.abs(scores).max(axis=1), []
    limit = max(np.sort(largest[1:])[-int(LEVEL * len(largest))], _LEAST)
    for (observed, *rest), score in zip(found.values(), scores[0], strict=True):
        drawn = np.compress(np.isfinite(rest), rest)
        beyond = min((drawn <= observed).sum(), (drawn >= observed).sum())
        p = min(2 * (1 + beyond) / (1 + len(drawn)), 1.0)
        rows.append([observed, *central(drawn, 0.95), p, score, abs(score) > limit])
    index = pd.Index([statistic.name for statistic in found], name="statistic")
    table = pd.DataFrame(rows, index, ["observed", "low", "high", "p", "departure", "differs"])
    unlike = [(s, score) for s, score in zip(found, scores[0], strict=True) if abs(score) > limit]
    unlike.sort(key=lambda pair: (pair[0].kind, -abs(pair[1])))
    words = list(dict.fromkeys(s.higher if score > 0 else s.lower for s, score in unlike))[:_NAMED]
    if words:
        also = f" They also {', and '.join(words[1:])}." if words[1:] else ""
        verdict = (
            f"The data are unlike simulations from this fit of {name}: they {words[0]}.{also} "
            "The intervals take the model to be true, so try another model, or a transform."
        )
    else:
        verdict = f"The data look like simulations from this fit of {name}, in all {len(found)} statistics."
    table.attrs.update(passed=not words, verdict=verdict, differences=words, simulations=len(largest) - 1)
    table.attrs.update(doubt_attrs([Doubt("misfit", verdict)] if words else []))
    return table


def _parameters(
    fitter: Fitter, theta: Array, field: Field, seed: int, executor: Any, progress: Reporter
) -> Array:
    if interval_source(fitter) != "bootstrap":  # so few draws need not wait for the chains to agree
        chains, _ = parameter_chains(fitter, theta, field, seed, progress, n=_THETAS, until=np.inf)
        return np.concatenate(chains)
    # The likelihood's peak lies closer to the data than the truth does, so it raises no false alarm.
    thetas = (
        theta[None]
        if fitter.method == "map"
        else bootstrap(fitter, theta, field, _REFITS, seed, executor, progress)
    )
    return np.resize(thetas, (_THETAS, len(theta)))


def predictive_check(
    fitter: Fitter,
    theta: Array,
    field: Field,
    transform: str | None,
    statistics: Any,
    seed: int,
    executor: Any,
    progress: Reporter,
) -> pd.DataFrame:
    """`field` is on the model's scale. `statistics` get it in the data's own units."""
    model, given = fitter.model, _as_statistics(statistics, as_link(transform).inverse(field.values))
    measured = partial(_measured, model, field, transform, {**model._rules.statistics(field), **given})
    thetas = _parameters(fitter, theta, field, seed, executor, progress)
    tasks = list(enumerate(np.array_split(thetas, 4 if field.values.size <= _LARGE else len(thetas))))
    parts: dict[int, tuple[dict[Discrepancy, Array], Array]] = {}
    progress(Progress("Checking the model", 0, len(tasks)))
    for index, part in run_tasks(partial(_simulate, model, field, measured, seed), tasks, executor):
        parts[index] = part
        progress(Progress("Checking the model", len(parts), len(tasks)))
    drawn, grids = zip(*(parts[index] for index in sorted(parts)), strict=True)
    observed = measured(field.values[None])
    table = judge({s: np.concatenate([own[s] for own in (observed, *drawn)]) for s in observed}, model.name)
    examples = table.attrs["examples"] = Examples(f"the data and {_SHOWN} simulations")
    shown = np.concatenate([_thinned(field.values.reshape(-1, *field.shape)[:1]), *grids])[: 1 + _SHOWN]
    examples.grids, examples.inside = as_link(transform).inverse(shown), _thinned(field.inside)
    return table
