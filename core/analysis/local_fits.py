"""`polynya.fit_locally`: a model's parameters as maps, from overlapping windows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.compute import run_tasks
from ..base.doubts import Doubt, announced, doubt_attrs, doubts_in
from ..base.errors import InputError, require_count
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed, stream
from ..estimators.em import EMSettings
from ..estimators.fit import model_field
from ..estimators.fitter import Fitter
from ..estimators.inputs import as_model_field
from ..estimators.known import with_known
from ..grid.field import Array, Field, is_data_array
from ..io.arrays import axes_of
from ..networks.estimator import Estimator, NeuralEstimator
from .maps import Map, as_maps, flag_map
from .window_fits import WindowBatch, fit_batch
from .windows import Place, Windows

# By flag: its name in a file, and its meaning. All but the first two leave a window without an estimate.
FLAGS = {
    "estimated": "estimated",
    "unlike_training": "unlike the network's training, so the estimate may be off",
    "outside_domain": "mostly outside the domain",
    "too_few_observed": "too few cells observed",
    "constant": "constant",
    "outside_prior": "outside the model's prior",
}
ESTIMATED, UNLIKE_TRAINING, OUTSIDE_DOMAIN, TOO_FEW, CONSTANT, OUTSIDE_PRIOR = range(len(FLAGS))

MOST_WINDOWS = 100_000

_LEAST_INSIDE = 0.5
_LEAST_SEEN = 0.25  # of a window's cells in the domain
_BATCH_CELLS = 2**16
_SPACINGS = (4, 2, 1)  # in windows: each lattice starts EM from the estimates on the one before


def _screen(fitter: Fitter, part: Field) -> int:
    """The flag that a window has before it is fitted."""
    if part.inside.mean() < _LEAST_INSIDE:
        return OUTSIDE_DOMAIN
    seen = part.values[part.observed]
    if seen.size < _LEAST_SEEN * (seen.size + part.missing.sum()):
        return TOO_FEW
    if seen.min() == seen.max():
        return CONSTANT
    if not part.inside.all() and isinstance(fitter.estimator, NeuralEstimator):
        try:
            fitter.estimator.view(part)
        except InputError:  # the network cannot read so thin a domain
            return OUTSIDE_DOMAIN
    return ESTIMATED


class _Survey:
    """The windows' `flags`, and their `found` (estimate, low and high, row, column, parameter)."""

    def __init__(self, fitter: Fitter, field: Field, windows: Windows) -> None:
        self.fitter, self.field, self.windows = fitter, replace(field, labels=None), windows
        self.flags = np.zeros(windows.shape, np.int8)
        for row, column in np.ndindex(windows.shape):
            self.flags[row, column] = _screen(fitter, self.field.crop(windows[row, column]))
        self.waiting = self.flags == ESTIMATED
        self.found = np.full((3, *windows.shape, len(fitter.model.parameters)), np.nan)

    def _start(self, place: Place, reach: int) -> Array | None:
        around = self.found[0][tuple(slice(max(at - reach, 0), at + reach + 1) for at in place)]
        known = around[~np.isnan(around[..., 0])]
        return self.fitter.model._prior.near(known, known[0]).mean(axis=0) if len(known) else None

    def batches(self, spacing: int) -> Iterator[WindowBatch]:
        """The waiting windows of a lattice. Their starts are fixed before any of them is fitted."""
        places = [(row, column) for row, column in spacing * np.argwhere(self.waiting[::spacing, ::spacing])]
        starts = {place: self._start(place, spacing) for place in places}
        alike: dict[tuple[bytes, bool], WindowBatch] = {}
        for place in places:
            part = self.field.crop(self.windows[place])
            key = part.inside.tobytes(), bool(part.further_gaps.any())
            batch = alike.setdefault(key, WindowBatch([], [], []))
            batch.places.append(place)
            batch.fields.append(part)
            batch.starts.append(starts[place])
            if len(batch.fields) * part.values.size >= _BATCH_CELLS:
                yield alike.pop(key)
        yield from alike.values()

    def fit(self, seed: int, brief: bool, executor: Any, progress: Reporter) -> None:
        prior, total = self.fitter.model._prior, int(self.waiting.sum())
        task = partial(fit_batch, self.fitter, seed, brief)
        progress(Progress("Windows", 0, total))
        for spacing in _SPACINGS:
            for _, fits in run_tasks(task, self.batches(spacing), executor):
                for place, fit in fits.items():
                    self.waiting[place] = False
                    if prior.at_edge(fit.theta, (self.windows.side, self.windows.side)):
                        self.flags[place] = OUTSIDE_PRIOR
                    else:
                        self.flags[place] = UNLIKE_TRAINING if fit.extrapolating else ESTIMATED
                        self.found[:, *place] = fit.theta, fit.low, fit.high
                progress(Progress("Windows", total - int(self.waiting.sum()), total))

    def has_chains(self) -> bool:
        """Whether the gaps are drawn by Markov chains, which need EM's full length to mix."""
        for row, column in np.argwhere(self.waiting):
            if (part := self.field.crop(self.windows[row, column])).further_gaps.any():
                return self.fitter.condition(part, stream(0, "local fit")).sticky
        return False

    def maps(self, data_units: str) -> dict[str, Map]:
        maps = {}
        for index, parameter in enumerate(self.fitter.model.parameters):
            name, (theta, low, high) = parameter.name, self.found[..., index]
            units = {"units": data_units} if data_units and "the data's units" in parameter.meaning else {}
            maps[name] = theta, {"long_name": parameter.meaning or name, "symbol": parameter.label, **units}
            maps[f"{name}_low"] = low, {"long_name": f"lower end of the 95% interval of {name}", **units}
            maps[f"{name}_high"] = high, {"long_name": f"upper end of the 95% interval of {name}", **units}
        return maps | {"flag": flag_map(self.flags, "outcome of each window's fit", tuple(FLAGS))}

    def doubts(self) -> list[Doubt]:
        counts = np.bincount(self.flags.ravel(), minlength=len(FLAGS))
        remedies = {
            UNLIKE_TRAINING: "Compare them with another model or method.",
            OUTSIDE_PRIOR: "They have no estimate. Try a larger window, a transform or another model.",
        }
        return [
            Doubt(
                list(FLAGS)[flag].replace("_", "-"),
                f"{counts[flag]} of {self.flags.size} windows are {list(FLAGS.values())[flag]}. {remedy}",
            )
            for flag, remedy in remedies.items()
            if counts[flag] > 0.1 * counts[[ESTIMATED, *remedies]].sum()
        ]


def windows_for(fitter: Fitter, field: Field, window: int, step: int | None) -> Windows:
    side, least = require_count("window", window), fitter.model._rules.smallest_side
    if side < least:
        raise InputError(f"{fitter.model.name} needs a window of {least} cells or more, not {side}.")
    if side > min(field.shape):
        raise InputError(
            f"The field is {field.shape[0]} × {field.shape[1]}, which holds no window of {side} cells. "
            "Choose a smaller window, or fit the whole field."
        )
    windows = Windows(field.shape, side, side // 2 if step is None else require_count("step", step))
    if (count := windows.shape[0] * windows.shape[1]) > MOST_WINDOWS:
        enough = int(np.ceil(windows.step * np.sqrt(count / MOST_WINDOWS))) + 1
        raise InputError(
            f"That makes {count:,} windows, and the limit is {MOST_WINDOWS:,}. Raise step to {enough}, or "
            "choose a region."
        )
    return windows


def _grids(data: Any, field: Field, windows: Windows) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The windows' centres as `read` would name them, and as the user's own image does."""
    image = field.labelled()
    if image.ndim == 3:  # replicates
        image = image.isel({image.dims[0]: 0}, drop=True)
    image = image.rename(dict(zip(image.dims, "yx", strict=True)))
    if not is_data_array(data) or field.values.ndim == 3:
        return windows.centres(image), None
    names = axes_of(data)
    return windows.centres(image), windows.centres(data, (names["y"], names["x"]))


def fit_locally(
    data: Any,
    model: Any = "matern",
    window: int = 32,
    *,
    step: int | None = None,
    method: str | None = None,
    seed: int | None = 1,
    estimator: Estimator | None = None,
    summaries: str | None = None,
    settings: EMSettings | None = None,
    transform: str | None = None,
    progress: Reporter | None = None,
    device: str = "auto",
    executor: Any = None,
    covariates: Mapping[str, Any] | None = None,
    lost: Any = None,
) -> xr.Dataset:
    """Fit `model` to squares of `window` cells, every `step` cells: by default they overlap by half.

    It takes what `fit` takes. With `settings`, each window has EM in full.

    Returns:
        Maps on the windows' centres: each parameter, with the ends `<name>_low` and `<name>_high` of its 95%
        interval, and a `flag` that says why a window has no estimate.
    """
    fitter, seed = Fitter.choose(model, method, estimator, settings, device, summaries), fix_seed(seed)
    upright = data
    if is_data_array(data) and not fitter.model._depth:
        names = axes_of(data)
        upright = data.transpose(..., names["y"], names["x"])
    field, doubts = as_model_field(upright, fitter.model)
    field = with_known(fitter.model, field, data, covariates, lost)
    windows = windows_for(fitter, field, window, step)
    survey = _Survey(fitter, model_field(fitter.model, field, transform), windows)
    brief = settings is None and fitter.method == "em" and not survey.has_chains()
    survey.fit(seed, brief, executor, progress or silent)
    attrs = {
        "title": f"Parameters of {fitter.model.name} in windows of {windows.side} cells",
        "model": fitter.model.name,
        "method": fitter.method,
        "transform": transform or "none",
        "window": windows.side,
        "step": windows.step,
        "weights": fitter.estimator.weights_id if fitter.estimator else "none",
        "seed": str(seed),
        **doubt_attrs([*doubts_in(field.labelled().attrs), *doubts, *survey.doubts()]),
    }
    grid, original = _grids(data, field, windows)
    units = "" if transform else grid.attrs.get("units", "")
    return announced(as_maps(grid, survey.maps(units), attrs, original))
