"""Fills each frame alone with a model that the user named, or each run of as many frames as it has layers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base import store
from ...base.errors import InputError
from ...base.progress import Reporter, silent
from ...estimators.inputs import cell_shape_warning
from ...grid.field import Array, as_field
from ...grid.variogram import semivariogram
from ...io.sources.source import Cube
from ...models.base import declares
from ...models.links import Scale
from ..plan.windows import Window, each_alone
from ..recipe import UNLIKE_FILLER, FillReport, Law, Problem, Recipe, State
from ..request import Request
from ..summaries import GapDraws, Sampled

if TYPE_CHECKING:
    from ...estimators.fit import Fit

_MOST_REFITTED = 64 * 64
_ROUGHER = 1.5  # the ratio of two fields' steps between cells, beyond which a filler does not suit
_MOST_POOLED = 9  # frames whose estimates make a filler's


class _Fitted:
    def __init__(self, fit: "Fit", problem: Problem, scale: Scale, simulations: int, fixed: bool) -> None:
        from ...estimators.intervals import interval_source

        self.fit, self.scale, self.simulations = fit, scale, simulations
        image, self.wanted = problem.cube[0], problem.gaps[fit.field.missing.reshape(problem.gaps.shape)]
        # Refitting a large field again and again takes minutes, and its parameters are well known.
        self.uncertain = not fixed and (
            interval_source(fit.fitter) != "bootstrap" or image.size <= _MOST_REFITTED
        )
        self.report = FillReport(
            fit.model.name,
            fit.method,
            fit.transform,
            fit.estimate,
            fit.converged,
            fit.seconds,
            fit.warnings + cell_shape_warning(image),
            [f"The model is {fit.model.name}, as you asked."],
            {"weights": fit.weights_id or "none"},
        )

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws:
        from ...estimators.diagnostics import mixing_warning

        def stream(_: int) -> Iterator[Array]:
            sampler = None
            for draws, sampler in self.fit.draws(self.simulations, seed, progress, self.uncertain):  # noqa: B007
                yield draws[:, self.wanted]
            self.report.warnings.extend(mixing_warning(sampler.r_hat()) if sampler else [])

        seed = int(rng.integers(2**31))
        return Sampled(stream, self.simulations, self.scale)


def _is_alike(cube: Cube, state: State, scale: Scale) -> bool:
    """Whether it has about the level and the roughness of the field that the filler has kept."""
    fields = cube.to_numpy(), store.unpack(state.arrays["fit"].tobytes())[1]["values"]
    own, kept = map(scale.link.forward, fields)
    steps = [np.sqrt(semivariogram(field, np.array([2]))[0][0]) for field in (own, kept)]
    shifted = abs(np.nanmean(own) - np.nanmean(kept)) > np.nanstd(kept)
    return not (shifted or max(steps) > _ROUGHER * min(steps))


class Named(Recipe):
    name, tiles = "named", False

    @property
    def takes_covariates(self) -> bool:  # type: ignore[override]
        return self.request.fitter is not None and declares(self.request.fitter.model, "covariates")

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return request.fitter is not None

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        if not (layers := self._layers):
            return each_alone(len(days))
        if len(days) < layers:
            raise InputError(
                f"This model takes {layers} frames at a time, and there are {len(days)}. Give more."
            )
        order = np.argsort(days, kind="stable")
        return [
            Window(order[min(first, len(order) - layers) :][:layers], order[first : first + layers], False)
            for first in range(0, len(order), layers)
        ]

    @property
    def _layers(self) -> int:
        return self.request.fitter.model.layers if self.request.fitter else 0

    def _fit(self, cube: Cube, progress: Reporter) -> "Fit":
        from ...estimators.fit import Fit  # the estimators take a while to load
        from ...estimators.known import with_known

        fitter = self.request.fitter
        assert fitter and self.choice
        image, transform = cube if self._layers else cube[0], self.choice.scale.link.name
        maps = {one.name: one.on(cube) for one in self.request.covariates}
        given = {name: values if values[1:].size else values[0] for name, values in maps.items()}
        field = with_known(fitter.model, as_field(image, bool(self._layers)), None, given or None)
        if self.state is None:
            return Fit.run(fitter, field, self.request.seed, progress, transform)
        from ...estimators.fitter import Estimation

        theta = self.state.arrays["theta"]
        return Fit(fitter, field, transform, Estimation(theta, theta[None]), [], self.request.seed, None)

    def law(self, problem: Problem, progress: Reporter) -> Law:
        assert self.choice
        if self.state and not _is_alike(problem.cube, self.state, self.choice.scale):
            law = replace(self, state=None).law(problem, progress)
            law.report.warnings.append(UNLIKE_FILLER)
            return law
        fit = self._fit(problem.cube, progress)
        return _Fitted(fit, problem, self.choice.scale, self.request.simulations, bool(self.state))

    def fit(self, cubes: list[Cube], reusable: bool, progress: Reporter) -> State:
        """The medians of the fullest frames' estimates.

        One fit is kept whole, for its model and estimator.
        """
        if self._layers:
            raise InputError(
                "A model with layers is fitted to each run of frames. Call fill with it directly."
            )
        frames = (cube[k : k + 1] for cube in cubes for k in range(len(cube)))
        images = sorted(frames, key=lambda image: -int(image.count()))
        fits = [self._fit(image, silent) for image in images[:_MOST_POOLED] if image.count()]
        theta = np.median([fit.theta for fit in fits], axis=0)
        return State({}, {"theta": theta, "fit": np.frombuffer(fits[0].to_bytes(), np.uint8)})
