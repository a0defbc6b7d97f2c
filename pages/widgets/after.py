"""After the fit, in the Playground: the joint posterior, and the check of the model."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations

import numpy as np
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.estimators.fit import Fit, fitted_field
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.intervals import interval_source
from polynya.core.estimators.likelihood import likelihood_surface
from polynya.core.grid.field import Array, Field
from polynya.core.models.registry import MODELS
from polynya.core.plots.posteriors import joint_figure
from polynya.core.plots.style import gloss
from polynya.core.teaching.paths import plane
from polynya.core.teaching.playground import fits_alike, paired

from ..runtime import jobs, shell
from . import cautions
from .chart import chart
from .predictive import check_of, show_check
from .scene import Scenario, simulation

_VIEWS = ("Joint posterior", "Check of the model")


def _posteriors(
    fitters: Mapping[str, Fitter], field: Field, seed: int, report: Reporter
) -> dict[str, tuple[Fit, Array]]:
    """Of the methods that have one."""
    found = {}
    for method, fitter in fitters.items():
        if interval_source(fitter) != "bootstrap":
            fit = Fit.run(fitter, field, seed, report)
            draws = fit.posterior(seed=seed, executor=1, progress=report)
            found[method] = fit, np.transpose([own.to_numpy().ravel() for own in draws.values()])
    return found


def _joint(found: Mapping[str, tuple[Fit, Array]], truth: Array | None, key: object) -> None:
    fit = found["map" if "map" in found else "em"][0]
    model, draws = fit.model, {method: own for method, (_, own) in found.items()}
    figure, words = st.columns([2, 1], gap="medium")
    pairs = {
        (i, j): f"{gloss(model.parameters[i])} and {gloss(model.parameters[j])}"
        for i, j in combinations(range(len(model.parameters)), 2)
    } or {(0, 0): ""}
    pair = (
        words.selectbox("Parameters", list(pairs), format_func=pairs.__getitem__)
        if len(pairs) > 1
        else min(pairs)
    )
    axes = plane(model, np.vstack([*draws.values(), fit.theta if truth is None else truth]), pair, 19)

    def contours(report: Reporter) -> Array:
        part, tick = fitted_field(model, fit.field, None), partial(report, Progress("Contours", 0, 0))
        return likelihood_surface(model, part, fit.theta, pair, axes, tick)

    job = jobs.ensure("after contours", (key, pair), contours) if model._likelihood.function else None

    def draw() -> None:
        shown = joint_figure(model, pair, draws, axes, job.result if job else None, truth)
        chart(shown, "joint posterior", "Each method's joint posterior of two parameters")

    with figure:
        jobs.live(draw, job, every=0.5)
    with words:
        st.markdown(
            "The **posterior** is the spread of parameters that could have made the observed cells. Each "
            "dot is one draw from it. A cloud that leans shows two parameters that can stand in for each "
            "other."
        )
        others = ", with the other parameters at their estimates" * (len(model.parameters) > 2)
        st.caption(
            f"Lines: the log likelihood 2, 8, 32, … below its peak{others}."
            if job
            else "There are no contours, since this model's likelihood cannot be computed."
        )
        shell.cautions(cautions.merged({method: own.warnings for method, (own, _) in found.items()}))


def after_the_fit(scene: Scenario, bar: st.delta_generator.DeltaGenerator) -> None:
    """Its controls go into `bar`."""
    own = scene.model
    models = {m.name: m for m in (own, *MODELS.values()) if fits_alike(own, m)}
    view = bar.segmented_control(
        "Show", _VIEWS, default=_VIEWS[0], required=True, key="after", bind="query-params"
    )
    name = bar.selectbox(
        "Fit this field with",
        list(models),
        format_func=lambda name: models[name]._display.title + " (the true model)" * (name == own.name),
        key=f"after model {own.name}",
        width=340,
    )
    field, model, key = simulation(scene)[0].hide(scene.drawing.mask), models[name], (scene.key, name)
    if model is own:
        fitters = scene.fitters
    else:
        field = Field(field.values, field.inside)
        fitters = {method: paired(model, method, scene.summaries) for method in model._methods}
    if view == _VIEWS[0]:
        if found := jobs.outcome(
            jobs.ensure("after posteriors", key, partial(_posteriors, fitters, field, scene.seed))
        ):
            _joint(found, scene.theta if model is own else None, key)
        return
    seed = scene.seed
    job = jobs.ensure(
        "after check", key, lambda tell: check_of(Fit.run(fitters["em"], field, seed, tell), tell)
    )
    if (table := jobs.outcome(job)) is not None:
        chance = "This is the true model, so this is one of the few alarms that chance raises."
        show_check(
            table, "after check", advice=chance if model is own else "Its intervals cannot be trusted."
        )
