"""Sampling distributions: the same parameters and gaps, new data each time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.fitter import Fitter
from ..estimators.intervals import central, parameter_draws
from ..grid.field import Array, Field, check_values
from ..models.base import Model
from ..models.observing import data_set

_FEWEST = 20  # repeats that a verdict needs
_UNCHANGED = "did not change measurably"
_OWNERS = {"masking": "masking's", "em": "neural EM's", "map": "the likelihood's"}

Repeats = dict[str, dict[str, Array]]  # mask's name -> method -> estimates (repeat, parameter)


def _fields(model: Model, theta: Array, n: int, seed: int) -> Iterator[Field]:
    inside = np.ones(model.shape, dtype=bool)
    for index in range(n):
        yield data_set(model, theta, inside, stream(seed, "repeat field", index))


def repeat(
    fitters: Sequence[Fitter], theta: Array, masks: Mapping[str, Array], n: int, seed: int, progress: Reporter
) -> Repeats:
    """Fit `n` simulations under each mask by each method. Progress carries the estimates so far."""
    model, done = fitters[0].model, 0
    results: Repeats = {name: {} for name in masks}

    def report(_: object = None) -> None:
        progress(Progress("Repeats", done, n, {name: dict(own) for name, own in results.items()}))

    for index, complete in enumerate(_fields(model, theta, n, seed)):
        for name, mask in masks.items():
            check_values(field := complete.hide(mask))
            for fitter in fitters:
                (outcome,) = fitter.run([field], [stream(seed, "repeat fit", index)], report)
                earlier = results[name].get(fitter.method, np.empty((0, len(theta))))
                results[name][fitter.method] = np.vstack([earlier, model._prior.near(outcome.theta, theta)])
        done += 1
        report()
    return results


def repeat_intervals(
    fitters: Sequence[Fitter], theta: Array, mask: Array, n: int, seed: int, progress: Reporter
) -> dict[str, Array]:
    """Each method's 95% intervals (repeat, 2, parameter). Progress carries those so far."""
    results, done = {fitter.method: np.empty((0, 2, len(theta))) for fitter in fitters}, 0

    def report(_: object = None) -> None:
        progress(Progress("Fields", done, n, dict(results)))

    for index, complete in enumerate(_fields(fitters[0].model, theta, n, seed)):
        field = complete.hide(mask)
        for fitter in fitters:
            (outcome,) = fitter.run([field], [stream(seed, "repeat fit", index)], report)
            ends = central(parameter_draws(fitter, outcome.theta, field, seed + index, report), 0.95)
            results[fitter.method] = np.concatenate([results[fitter.method], ends[None]])
        done += 1
        report()
    return results


def coverage(intervals: Array, theta: Array) -> Array:
    """How many of the intervals hold each parameter."""
    return ((intervals[:, 0] <= theta) & (theta <= intervals[:, 1])).sum(axis=0)


def _change(before: Array, after: Array) -> str:
    """In words, from the squared errors of the same fields. What chance could give is not claimed."""
    resampled = stream(0, "verdict").integers(len(before), size=(500, len(before)))
    ratios = np.sqrt(after[resampled].mean(axis=1) / before[resampled].mean(axis=1))
    ratio, (low, high) = np.sqrt(after.mean() / before.mean()), np.quantile(ratios, [0.025, 0.975])
    if low <= 1 <= high or abs(ratio - 1) < 0.05:
        return _UNCHANGED
    if ratio < 1.85:
        return f"{'rose' if ratio > 1 else 'fell'} by {abs(ratio - 1):.0%}"
    whole = {2: "doubled", 3: "tripled"}.get(round(ratio)) if abs(ratio - round(ratio)) < 0.15 else None
    return whole or f"grew {ratio:.1f}-fold"


def verdict(before: Mapping[str, Array], after: Mapping[str, Array], theta: Array) -> str:
    """How each method's RMSE changes from one mask to another. Empty while the repeats are too few."""
    n = min(len(own.get(method, ())) for own in (before, after) for method in before or [""])
    if n < _FEWEST:
        return ""
    alike: dict[str, list[str]] = {}
    for method in before:
        first, second = (np.mean((own[method][:n] - theta) ** 2, axis=1) for own in (before, after))
        owner = _OWNERS.get(method, f"{method.upper()}'s") + ("" if alike else " error")
        alike.setdefault(_change(first, second), []).append(owner)
    if len(alike) == 1 < len(before) and _UNCHANGED in alike:
        return "no method's error changed measurably."
    return "; ".join(f"{' and '.join(owners)} {change}" for change, owners in alike.items()) + "."


def stranded(model: Model, found: Mapping[str, Array]) -> dict[str, list[str]]:
    """A warning for each method that mostly answers at its prior's edge, which narrows its box."""
    counts = {
        m: sum(bool(model._prior.at_edge(theta, model.shape)) for theta in own) for m, own in found.items()
    }
    return {
        method: [f"{count} of {len(found[method])} estimates stop at the edge of the prior."]
        for method, count in counts.items()
        if 2 * count > len(found[method])
    }


def bias_and_rmse(estimates: Array, theta: Array) -> tuple[Array, float]:
    """Each parameter's bias, and the RMSE pooled over them."""
    errors = estimates - theta
    return errors.mean(axis=0), float(np.sqrt(np.mean(errors**2)))
