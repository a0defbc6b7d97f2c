"""What training finds out about a model's data before it starts, and how every data set is then read."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...base import store
from ...base.compute import one_thread, run_tasks
from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array, Field, Shape
from ...models.base import Model, declares
from ...models.observing import Simulated, data_set, fixed_covariates, training_sets
from ...models.registry import is_built_in
from ..sampler.support import Support, some_values
from ..settings import TrainingSettings
from .patterns import undeclared_maps
from .relations import relations

_LOST_WIDTHS = (0.8, 2, 5)  # in cells: lost cells are read as they are, and smoothed over these
_SURVEYED, _SURVEYED_CELLS, _BATCH = 1500, 2**22, 50


class Look(NamedTuple):
    """A data set as a network takes it."""

    inputs: Array  # fields (set, y, x) for learned summaries, or else fixed features
    relations: Array = np.empty(0, np.float32)  # features beside learned summaries; the grid's size is first
    anchors: Array = np.empty(0)  # they bypass the network, and turn its output into parameters


def is_structured(model: Model) -> bool:
    return bool(model.layers) or declares(model, "covariates") or declares(model, "hide")


def needs_encoder(model: Model, settings: TrainingSettings) -> bool:
    """The paper's models keep the paper's networks."""
    return is_structured(model) or (settings.architecture != "compact" and not is_built_in(model))


def structure_of(model: Model) -> store.Card:
    return {
        "layers": model.layers,
        "covariates": declares(model, "covariates"),
        "hide": declares(model, "hide"),
    }


@dataclass(frozen=True, eq=False)
class Encoder:
    model: Model
    supports: list[Support]  # of each layer
    scales: dict[str, list[float]]  # each covariate's mean and deviation
    fixed: store.Arrays  # the covariates that never change
    found: Array  # (layer or 1, map, y, x): those that the simulator holds undeclared
    shapes: list[Shape]  # the grids that it trains on, smallest first
    censored: tuple[str, ...] = ()  # "low", "high" or both, if `hide` takes just the values beyond a limit

    @classmethod
    def survey(cls, model: Model, settings: TrainingSettings, seed: int, progress: Reporter) -> "Encoder":
        cells = int(np.prod(model._data_shape(model.shape)))
        count = -(-min(_SURVEYED, max(_SURVEYED_CELLS // cells, 100), settings.simulations) // _BATCH)
        batches: dict[int, list[Simulated]] = {}
        for index, batch in run_tasks(partial(_surveyed, model, seed), range(count)):
            batches[index] = batch
            progress(Progress("Simulating for a first look", len(batches) * _BATCH, count * _BATCH))
        sets = [one for index in range(count) for one in batches[index]]
        fixed, layers = fixed_covariates(model), max(model.layers, 1)
        maps = {name: np.array([one.covariates[name] for one in sets], float) for name in sets[0].covariates}
        scales = {name: [float(own.mean()), float(own.std()) or 1.0] for name, own in maps.items()}
        # Of replicates, the first is enough.
        fields = np.array([one.fields.reshape(-1, *model.shape)[:layers] for one in sets], float)
        supports = Support.by_layer([some_values(fields[:, layer]) for layer in range(layers)])
        plain = cls(model, supports, scales, fixed, np.empty((layers, 0, *model.shape)), [model.shape])
        declared = np.array([plain.maps(replace(one.field(), lost=None))[:layers] for one in sets])
        context = 2 * model._prior.to_unit(np.array([one.theta for one in sets])) - 1
        with one_thread():
            found = undeclared_maps(plain._standard(fields), context, declared)
        tied = bool(fixed or found.size or settings.gaps == "own")
        shapes = [model.shape] if tied else _grids(model, settings.sizes)
        return replace(plain, found=found, shapes=shapes, censored=_censored(sets))

    def card(self) -> store.Card:
        supports = [asdict(support) for support in self.supports]
        return {
            "encoder": {
                "supports": supports,
                "scales": self.scales,
                "shapes": self.shapes,
                **structure_of(self.model),
                **({"censored": self.censored} if self.censored else {}),
            }
        }

    def arrays(self) -> store.Arrays:
        fixed = {name: np.asarray(values, np.float32) for name, values in self.fixed.items()}
        return store.prefixed("encoder", {"found": self.found, **store.prefixed("fixed", fixed)})

    @classmethod
    def open(cls, model: Model, card: store.Card, arrays: store.Arrays) -> "Encoder | None":
        """Estimators before format 4 have none, nor have those with fixed statistics and no maps."""
        own, arrays = card.get("encoder", {}), store.section("encoder", arrays)
        if changed := [name for name, now in structure_of(model).items() if now != own.get(name, 0)]:
            raise InputError(
                f"The `{changed[0]}` of {model.name} has changed since the training. Train it again."
            )
        if not own:
            return None
        supports, shapes = [*map(Support.open, own["supports"])], [(r, c) for r, c in own["shapes"]]
        fixed, censored = store.section("fixed", arrays), tuple(own.get("censored", ()))
        return cls(model, supports, own["scales"], fixed, arrays["found"], shapes, censored)

    @property
    def has_context(self) -> bool:
        """Whether a layer is drawn from anything but its own cells and the parameters."""
        return is_structured(self.model) or bool(self.found.size)

    def require(self, field: Field) -> None:
        """Refuse data that the training says nothing of."""
        name = self.model.name
        if self.found.size and field.shape != self.found.shape[-2:]:
            raise InputError(
                f"{name}.simulate holds a map of its own, so its estimator takes only that grid of "
                "{} × {} cells. To fit others, declare the map in `covariates`.".format(
                    *self.found.shape[-2:]
                )
            )
        if field.covariates.keys() != self.scales.keys():
            raise InputError(
                f"This estimator takes the covariates {', '.join(self.scales)}. Give just those."
            )
        for key, trained in self.fixed.items():
            given, close = field.covariates[key], 1e-4 * self.scales[key][1]
            if given.shape != trained.shape or not np.allclose(given, trained, 1e-6, close):
                raise InputError(
                    f"This estimator trained on one fixed map of {key}, and this is another. Train it on "
                    f"this one, or let {name}.covariates draw many such maps."
                )

    def maps(self, field: Field) -> Array:
        """All that is known in the gaps too: (grid, map, y, x), on a scale of about 1."""
        maps = [
            (field.covariates[name] - mean) / deviation for name, (mean, deviation) in self.scales.items()
        ]
        maps += list(self.found.swapaxes(0, 1))
        if field.lost is not None:
            lost = 2.0 * field.lost - 1
            maps += [lost, *(ndimage.gaussian_filter(lost, width, axes=(-2, -1)) for width in _LOST_WIDTHS)]
        stacked = np.empty((field.values.size // field.inside.size, len(maps), *field.shape))
        for k, values in enumerate(maps):
            stacked[:, k] = values
        return stacked

    def limits(self, values: Array, lost: Array) -> tuple[Array, Array]:
        """The lowest and highest that each cell of one grid can be, as the cells that survived show.

        A learned sampler blurs a sharp limit, and the estimator has seen no value on its wrong side.
        """
        kept, (low, high) = (
            values[~lost & ~np.isnan(values)],
            np.multiply.outer([-np.inf, np.inf], np.ones(lost.shape)),
        )
        if kept.size and "low" in self.censored:
            low[~lost], high[lost] = kept.min(), np.inf if "high" in self.censored else kept.min()
        if kept.size and "high" in self.censored:
            high[~lost], low[lost] = kept.max(), -np.inf if "low" in self.censored else kept.max()
        return low, high

    def _standard(self, fields: Array) -> Array:
        if len(self.supports) == 1:
            return self.supports[0].unbounded(fields)
        return np.stack([support.unbounded(fields[:, k]) for k, support in enumerate(self.supports)], 1)

    def look(self, fields: Array, maps: Array) -> Look:
        """Of completions (m, ..., y, x) that have the same gaps, if any."""
        shape = fields.shape[-2:]
        fields, units = fields.reshape(len(fields), -1, *shape), self.model._prior.units(fields)
        standard, amounts = self._standard((fields - units[0]) / units[1]), None
        if any(support.link in ("counts", "log") for support in self.supports):
            amounts = fields.mean(axis=0).clip(0)
        cells = np.clip(np.prod(shape), np.prod(self.shapes[0]), np.prod(self.shapes[-1]))
        related = relations(standard, maps, amounts, bool(self.model.layers))
        related = np.append(np.log(cells / np.prod(self.model.shape)), related)
        return Look(standard.reshape(-1, *shape).astype(np.float32), related.astype(np.float32), units)

    @property
    def size(self) -> int:
        """The number of relations."""
        rng = np.random.default_rng(0)
        field = data_set(
            self.model, self.model._prior.sample(1, rng)[0], np.ones(self.model.shape, bool), rng
        )
        return len(self.look(field.values[None], self.maps(field)).relations)


def _surveyed(model: Model, seed: int, index: int) -> list[Simulated]:
    return list(training_sets(model, np.ones(model.shape, bool), _BATCH, 1, stream(seed, "survey", index)))


def _censored(sets: list[Simulated]) -> tuple[str, ...]:
    sides = set()
    for one in sets if sets[0].lost is not None else ():
        for values, lost in zip(
            *(
                np.reshape(a, (-1, np.prod(one.fields.shape[-2:])))
                for a in (one.fields[0], np.asarray(one.lost))
            ),
            strict=True,
        ):
            if not lost.all():
                low, high = values[lost] < values[~lost].min(), values[lost] > values[~lost].max()
                if not (low | high).all():
                    return ()
                sides |= {side for side, beyond in (("low", low), ("high", high)) if beyond.any()}
    return tuple(sorted(sides))


def _grids(model: Model, sizes: tuple[float, float]) -> list[Shape]:
    """The usual grid, and those others that the simulator can make."""
    low, high = sizes
    grids, rng = {(model.shape[0], model.shape[1])}, np.random.default_rng(0)
    for factor in (low, np.sqrt(low), np.sqrt(high), high):
        rows, columns = (
            side if side == 1 else max(round(factor * side), min(side, 4)) for side in model.shape
        )
        try:
            for theta in model._prior.sample(4, rng):
                data_set(model, theta, np.ones((rows, columns), bool), rng)
        except InputError:
            continue
        grids.add((rows, columns))
    return sorted(grids)
