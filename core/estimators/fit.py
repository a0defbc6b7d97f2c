"""A finished fit, and what can be done with it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import store
from ..base.compute import one_thread, require_size
from ..base.doubts import announced, doubt_attrs, doubts_in, warn
from ..base.errors import InputError, require_count, require_number
from ..base.files import PathLike
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed, stream
from ..grid.field import Array, Field, check_values
from ..grid.labels import Labels
from ..models.base import Model, Sampler
from ..models.links import as_link
from .bootstrap import bootstrap
from .diagnostics import (
    REFITS_NOTE,
    chains_warning,
    collapse_warning,
    fit_warnings,
    mixing_warning,
    size_warning,
)
from .em import EMSettings
from .fitter import Estimation, Fitter
from .intervals import DRAWS, REFITS, central, interval_source, parameter_chains, parameter_draws
from .known import with_known
from .library import open_estimator, stored_model

if TYPE_CHECKING:  # an estimate need not wait for it to load
    import pandas as pd
    import xarray as xr

_DRAWS_AT_ONCE = 2**23  # missing values; bounds the memory of filling a large field
_MOST_IMPUTED = 2**30  # cells, over all the simulations that `impute` returns
_MOST_REFITS = 100_000
_PARAMETER_DRAWS = 25  # behind a filling that carries their uncertainty; each costs a factorisation


def model_field(model: Model, field: Field, transform: str | None) -> Field:
    """The whole grid as the model sees it."""
    field = with_known(model, field)
    return model._rules.domain(replace(field, values=as_link(transform).forward(field.values)))


def fitted_field(model: Model, field: Field, transform: str | None) -> Field:
    """The part of it that the parameters are estimated from."""
    whole = model_field(model, field, transform)
    part = whole.crop(model._rules.window(whole))
    if min(part.shape) < model._rules.smallest_side:
        side = model._rules.smallest_side
        raise InputError(
            f"The field is {part.shape[0]} × {part.shape[1]}, but {model.name} needs "
            f"{side} × {side} cells or more."
        )
    check_values(part)
    return part


def posterior_bytes(draws: "xr.Dataset") -> bytes:
    """As classic NetCDF, which threads can write at once. It holds no integer as large as a seed."""
    return bytes(draws.assign_attrs(seed=str(draws.attrs["seed"])).to_netcdf(engine="scipy"))


@dataclass(frozen=True)
class Filling:
    """Summaries of conditional simulations, each in the field's shape."""

    mean: Array
    deviation: Array
    simulations: Array
    labels: Array | None  # behind each of `simulations`; -1 outside the domain
    draws: Array | None  # all the draws (n, missing cells), unless the field is very large
    warnings: list[str]


class Fit:
    """`estimate`, `trace`, `converged` and `warnings` describe the fit; `seconds` is the time it took."""

    def __init__(
        self,
        fitter: Fitter,
        field: Field,
        transform: str | None,
        outcome: Estimation,
        warnings: list[str],
        seed: int,
        weights_id: str | None,
    ) -> None:
        self.fitter, self.field, self.transform, self.outcome = fitter, field, transform, outcome
        self.warnings, self.seed, self.weights_id = warnings, seed, weights_id
        self.model, self.method, self.theta = fitter.model, fitter.method, outcome.theta
        self.estimate = self.model._prior.as_dict(outcome.theta)
        self.converged, self.seconds = bool(outcome.converged), outcome.seconds

    @classmethod
    def run(
        cls,
        fitter: Fitter,
        field: Field,
        seed: int | None,
        progress: Reporter = silent,
        transform: str | None = None,
    ) -> "Fit":
        seed, part = fix_seed(seed), fitted_field(fitter.model, field, transform)
        with one_thread():
            (outcome,) = fitter.run([part], [stream(seed, "fit")], progress)
        weights_id = fitter.estimator.weights_id if fitter.estimator else None
        return cls(fitter, field, transform, outcome, fit_warnings(fitter, part, outcome), seed, weights_id)

    @property
    def trace(self) -> "pd.DataFrame":
        import pandas as pd

        iterations = pd.RangeIndex(1, len(self.outcome.iterates) + 1, name="iteration")
        return pd.DataFrame(self.outcome.iterates, iterations, self.model._prior.names)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.estimate.items())
        return f"<Fit of {self.model.name} by {self.method}: {values}; {len(self.warnings)} warnings>"

    def draws(
        self, n: int, seed: int | None, progress: Reporter, uncertainty: bool = False
    ) -> Iterator[tuple[Array, Sampler]]:
        """Batches (draw, missing cell) of `n` conditional simulations, each with the sampler behind it.

        With `uncertainty`, each batch has parameters of its own, from the law behind `intervals`.
        """
        whole = model_field(self.model, self.field, self.transform)
        sampler = self.fitter.condition(whole, stream(seed, "impute"))
        size = int(np.clip(_DRAWS_AT_ONCE // max(self.field.missing.sum(), 1), 4, 20))
        thetas = self.theta[None]
        if uncertainty and self.field.missing.any():
            size, seed = min(size, max(n // _PARAMETER_DRAWS, 1)), fix_seed(seed)
            part, names = fitted_field(self.model, self.field, self.transform), self.model._prior.names
            thetas = parameter_draws(self.fitter, self.theta, part, seed, progress, refits=_PARAMETER_DRAWS)
            thetas = stream(seed, "impute parameters").permutation(thetas)
            thetas = np.where(np.isin(names, sampler.integrates), self.theta, thetas)
        progress(Progress("Filling", 0, n))
        with one_thread():
            sampler.settle(self.theta)
        for done, theta in zip(range(0, n, size), cycle(thetas)):
            with one_thread():
                draws = np.asarray(sampler.draw(theta, min(size, n - done)), dtype=float)
            yield as_link(self.transform).inverse(draws), sampler
            progress(Progress("Filling", done + len(draws), n))

    def impute(
        self,
        n: int = 100,
        seed: int | None = None,
        *,
        uncertainty: bool = False,
        progress: Reporter | None = None,
    ) -> Array:
        """`n` conditional simulations (n, y, x): observed cells unchanged, NaN outside the domain.

        With `uncertainty`, their parameters come from the posterior, and not from the estimate.
        If their Markov chains have not mixed, `warnings` gains a sentence.
        """
        n = require_size("n", n, max(_MOST_IMPUTED // self.field.values.size, 100))
        batches, samplers = zip(*self.draws(n, seed, progress or silent, uncertainty), strict=True)
        self.warnings += [text for text in mixing_warning(samplers[0].r_hat()) if text not in self.warnings]
        warn(self.warnings)
        return self.field.complete(np.concatenate(batches))

    def fill(
        self,
        n: int = 100,
        seed: int | None = None,
        keep: int = 8,
        progress: Reporter = silent,
        uncertainty: bool = False,
    ) -> Filling:
        """Summarise the same `n` simulations as `impute`, holding only the first `keep` as whole fields."""
        field, gaps, keep = self.field, int(self.field.missing.sum()), require_count("keep", keep, 0)
        keep_all = require_count("The number of simulations", n, 2) * gaps <= 2**25
        kept: list[Array] = []
        labels, (origin, total, squares) = [], np.zeros((3, gaps))
        for draws, sampler in self.draws(n, seed, progress, uncertainty):
            if not kept:
                origin = draws[0].copy()  # sums about a typical value keep their digits
            total += (draws - origin).sum(axis=0)
            squares += ((draws - origin) ** 2).sum(axis=0)
            wanted = max(keep - sum(map(len, kept)), 0)
            kept.append(draws if keep_all else draws[:wanted].copy())
            if sampler.labels is not None:
                labels.append(np.where(field.inside, sampler.labels[:wanted], -1))
        deviation = np.where(field.observed, 0.0, np.nan)
        deviation[field.missing] = np.sqrt(np.maximum(squares - total**2 / n, 0) / (n - 1))
        every = np.concatenate(kept)
        return Filling(
            field.complete((origin + total / n)[None])[0],
            deviation,
            field.complete(every[:keep]),
            np.concatenate(labels) if labels else None,
            every if keep_all else None,
            mixing_warning(sampler.r_hat()),
        )

    def bootstrap(
        self, n: int = 100, seed: int | None = None, *, executor: Any = None, progress: Reporter | None = None
    ) -> "pd.DataFrame":
        """One row for each of `n` refits, to fields simulated from this fit and given the observed gaps."""
        part = fitted_field(self.model, self.field, self.transform)
        n, seed = require_size("n", n, _MOST_REFITS), fix_seed(seed)
        refits = bootstrap(self.fitter, self.theta, part, n, seed, executor, progress or silent)
        return self._announced(refits, columns=self.model._prior.names)

    def _chains(
        self, n: int, seed: int | None, executor: Any, progress: Reporter | None
    ) -> tuple[Array, Array, list[str]]:
        part = fitted_field(self.model, self.field, self.transform)
        chains, r_hats = parameter_chains(
            self.fitter, self.theta, part, fix_seed(seed), progress or silent, executor, n
        )
        return (
            chains,
            r_hats,
            chains_warning(self.model._prior.names, r_hats) + size_warning(self.fitter, part),
        )

    def posterior(
        self, n: int = DRAWS, seed: int | None = 1, *, executor: Any = None, progress: Reporter | None = None
    ) -> "xr.Dataset":
        """`n` joint draws, shared among four chains: a variable (chain, draw) for each parameter.

        Each has its `estimate` and `r_hat` as attributes. ArviZ takes the result as it is.
        """
        import xarray as xr

        seed, source = fix_seed(seed), interval_source(self.fitter)
        chains, r_hats, doubts = self._chains(require_size("n", n, _MOST_REFITS), seed, executor, progress)
        variables = {
            p.name: (
                ("chain", "draw"),
                own,
                {"long_name": p.meaning or p.name, "estimate": value, "r_hat": r_hat},
            )
            for p, own, value, r_hat in zip(
                self.model.parameters, np.moveaxis(chains, 2, 0), self.theta, r_hats, strict=True
            )
        }
        attrs = {"model": self.model.name, "method": self.method, "source": source, "seed": seed}
        attrs |= doubt_attrs([*self.warnings, *doubts, *[REFITS_NOTE] * (source == "bootstrap")])
        places = {"chain": np.arange(len(chains)), "draw": np.arange(chains.shape[1])}
        return announced(xr.Dataset(variables, places, attrs))

    def predictive_check(
        self,
        statistics: Mapping[str, Callable[[Array], float]] | None = None,
        seed: int | None = 1,
        *,
        executor: Any = None,
        progress: Reporter | None = None,
    ) -> "pd.DataFrame":
        """Statistics of the data, against simulations from the posterior under the same gaps.

        `attrs` has `passed` and a `verdict` in words. `statistics` adds functions of a field with NaN gaps.
        """
        return announced(self.checked(statistics, fix_seed(seed), executor, progress or silent))

    def checked(self, statistics: Any, seed: int, executor: Any, progress: Reporter) -> "pd.DataFrame":
        """`predictive_check`, which raises no warning."""
        from .predictive import predictive_check  # it loads pandas

        part = fitted_field(self.model, self.field, self.transform)
        return predictive_check(
            self.fitter, self.theta, part, self.transform, statistics, seed, executor, progress
        )

    def intervals(
        self,
        level: float = 0.95,
        seed: int | None = 1,
        *,
        executor: Any = None,
        progress: Reporter | None = None,
    ) -> "pd.DataFrame":
        """A row for each parameter: `estimate`, and the `low` and `high` ends of its central interval.

        Both are NaN if every draw fell beyond a bound of the prior.
        """
        if not 0 < require_number("level", level) < 1:
            raise InputError(f"level is {level}. Give a share between 0 and 1, such as 0.95.")
        n = REFITS if interval_source(self.fitter) == "bootstrap" else DRAWS
        chains, _, doubts = self._chains(n, seed, executor, progress)
        low, high = central(np.concatenate(chains), level)
        prior, shape = self.model._prior, fitted_field(self.model, self.field, self.transform).shape
        collapsed = [
            name for name in prior.at_edge(low, shape) if name in np.compress(low == high, prior.names)
        ]
        low, high = np.where(np.isin(prior.names, collapsed), np.nan, [low, high])
        ends = {"estimate": self.theta, "low": low, "high": high}
        doubts = collapse_warning(collapsed) + doubts
        return self._announced(ends, doubts, index=prior.names).rename_axis("parameter")

    def _announced(self, values: Any, doubts: Sequence[str] = (), **axes: Any) -> "pd.DataFrame":
        """A table that follows from the fit carries its doubts, and raises them."""
        import pandas as pd

        table = pd.DataFrame(values, **axes)
        table.attrs.update(doubt_attrs([*self.warnings, *doubts]))
        return announced(table)

    def to_bytes(self) -> bytes:
        own, outcome = self.fitter.own, self.outcome
        labels, coordinates = self.field.labels.pack() if self.field.labels else (None, {})
        card = {
            "kind": "fit",
            "labels": labels,
            "model": self.model.name,
            "bounds": self.model._prior.bounds,
            "method": self.method,
            "summaries": self.fitter.summaries,
            "settings": asdict(self.fitter.settings),
            "transform": self.transform,
            "seed": self.seed,
            "weights_id": self.weights_id,
            "warnings": self.warnings,
            "warning_codes": doubt_attrs(self.warnings)["warning_codes"],
            "outcome": {
                "converged": self.converged,
                "r_hat": outcome.r_hat,
                "extrapolating": outcome.extrapolating,
                "seconds": outcome.seconds,
            },
            "estimator": own and {**own.card, "kind": "estimator"},
        }
        arrays = {
            "values": self.field.values,
            "inside": self.field.inside,
            "theta": self.theta,
            "iterates": outcome.iterates,
            **store.prefixed("labels", coordinates),
            **store.prefixed("covariates", dict(self.field.covariates)),
            **({} if self.field.lost is None else {"lost": self.field.lost}),
        }
        return store.pack(card, arrays | (store.prefixed("estimator", own.arrays()) if own else {}))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the fit with its field, and with the estimator if it is your own."""
        store.write(path, self.to_bytes(), overwrite)

    @classmethod
    def open(cls, card: store.Card, arrays: store.Arrays, model: Model | None) -> "Fit":
        with store.matching_its_card():
            weights, settings = store.section("estimator", arrays), EMSettings(**card["settings"])
            own = card["estimator"] and open_estimator(card["estimator"], weights, model)
            stored, summaries = stored_model(card, model), card.get("summaries")  # format 1 has no such key
            fitter = Fitter.choose(stored, card["method"], own, settings, summaries=summaries)
            outcome = replace(Estimation(arrays["theta"], arrays["iterates"]), **card["outcome"])
            # Format 1 has no labels.
            labels = (
                Labels.unpack(card["labels"], store.section("labels", arrays)) if card.get("labels") else None
            )
            field = Field(
                arrays["values"],
                arrays["inside"],
                labels,
                store.section("covariates", arrays),
                arrays.get("lost"),
            )
            return cls(
                fitter,
                field,
                card["transform"],
                outcome,
                list(doubts_in(card)),
                card["seed"],
                card["weights_id"],
            )
