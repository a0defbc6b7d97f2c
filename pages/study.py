"""Simulation studies: the paper's tables again, and one of the user's own."""

import hashlib
import json
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, cast

import pandas as pd
import streamlit as st

from polynya.core.estimators.conditioning import sampler_source
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.library import SUMMARIES, shipped_summaries
from polynya.core.grid.masks import PATTERNS
from polynya.core.models.base import Model, has_sampler
from polynya.core.models.registry import MODELS
from polynya.core.plots.studies import (
    SHORT_NAMES,
    calibration_figure,
    case_name,
    ensembles_figure,
    error_by_fraction,
    series_name,
)
from polynya.core.plots.style import NAMES, in_order
from polynya.core.studies import stored
from polynya.core.studies.assessment import Design, run_study, score, study_table, truth_of
from polynya.core.studies.calibration import coverage, judge
from polynya.core.studies.checking import FIELDS, check_record
from polynya.core.studies.faults import FAULTS, with_fault
from polynya.pages.runtime import jobs, shell
from polynya.pages.runtime.changes import clicked
from polynya.pages.runtime.visitor import scratch_file
from polynya.pages.widgets.catalogue import by_title, own_estimators, ready_methods
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.checks import show_tests, show_verdict
from polynya.pages.widgets.scene import PRESETS
from polynya.pages.widgets.scores import scores_table, study_downloads, study_figures
from polynya.pages.widgets.table import duration, symbols, table

shell.enter()

IN_ADDRESS: dict[str, Any] = {"bind": "query-params"}
SWEEP = tuple(tenths / 10 for tenths in range(10))


def title_of(study: stored.StoredStudy) -> str:
    model = MODELS[study.model]
    named = study.law and not study.intervals
    return (
        f"{model._display.title}, {model._experiment.laws[study.law or '']}"
        if named
        else model._display.title
    )


def choose_summaries(offered: Collection[str]) -> str | None:
    """Both neural methods get the same kind, so that they compare like for like."""
    if len(offered) < 2:
        return None
    return st.segmented_control(
        "Summaries",
        [kind for kind in SUMMARIES if kind in offered],
        default="learned",
        required=True,
        format_func=SUMMARIES.__getitem__,
        key="summaries",
        label_visibility="collapsed",
        **IN_ADDRESS,
    )


def choose(studies: Sequence[stored.StoredStudy], key: str) -> stored.StoredStudy:
    titles = list(dict.fromkeys(map(title_of, studies)))
    title = st.selectbox("Model", titles, key=key, width=380, label_visibility="collapsed", **IN_ADDRESS)
    kinds = {study.summaries: study for study in studies if title_of(study) == title}
    if len(kinds) == 1:
        st.caption(SUMMARIES[next(iter(kinds))])
    return kinds[choose_summaries(kinds) or next(iter(kinds))]


def provenance(study: stored.StoredStudy) -> None:
    st.caption(
        f"Stored results from {study.n:,} simulated data sets. Summaries are what a network reads of a "
        "field: it either learns them, or is given fixed statistics."
    )


def paper_tables() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        study = choose(stored.TABLES, "table")
        model, fits = MODELS[study.model], stored.fits_of(study)
        subsets = {
            f"{name}, as in the paper": chosen
            for name, chosen in model._experiment.subsets(truth_of(model, fits)).items()
        }
        if subsets:
            cases = st.segmented_control(
                "Cases",
                [*subsets, "All cases"],
                default=next(iter(subsets)),
                required=True,
                label_visibility="collapsed",
            )
            fits = fits[subsets[cases]] if cases in subsets else fits
        measure = st.segmented_control(
            "By parameter",
            ["Bias", "RMSE"],
            format_func="{} by parameter".format,
            default="Bias",
            required=True,
            label_visibility="collapsed",
        )
    scores = score(model, fits)
    scores_table(model, scores, with_paper=True, by_parameter=measure.lower())
    if apart := stored.departures(model.name, scores):
        cases_apart = [
            f"{NAMES[m]} with {PATTERNS[g].lower()} gives {ours:.3f} here and {theirs:.3f} there"
            for m, g, ours, theirs in apart
        ]
        st.info(
            f"Where the paper's figure does not reproduce: {'; '.join(cases_apart)}. Our networks are not "
            "the paper's" + (", though they have its design." if study.summaries == "resnet" else ".")
        )
    provenance(study)
    study_figures("stored", model, fits)
    study_downloads("stored", model, fits)


def missing_fraction() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        study = choose(stored.FRACTIONS, "fractions")
    model, fits = MODELS[study.model], stored.fits_of(study)
    chart(error_by_fraction(score(model, fits)), "by fraction", "Error against the missing fraction")
    trained = "Masking was trained with 10% to 50% of cells missing at random; neural EM saw no gaps at all. "
    st.markdown(trained * ("masking" in model._methods) + "Bars are one Monte Carlo standard error.")
    provenance(study)
    study_downloads("fractions", model, fits)


def calibration_panel(name: str, model: Model, rows: pd.DataFrame) -> None:
    chart(calibration_figure(rows), f"{name} calibration", "Coverage, and the ranks of the truth")
    st.markdown(
        "Sound intervals follow the diagonal, over all parameters together. Below it they are too narrow, "
        "and above it too wide. The lower row asks where the truth ranks among a fit's draws, which should "
        "be anywhere alike. Each parameter has a line, and one that leaves the shaded band is off by more "
        "than chance. The table gives how often each **95% interval** held the truth."
    )
    cells = []
    for (pattern, share, method), own in rows.groupby(["gaps", "missing", "method"], sort=False):
        held = [f"{value:.0%}" for value in own[own["level"] == 0.95]["coverage"]]
        label = [
            case_name(str(pattern), cast(float, share)),
            f"{own['n'].iloc[0]}",
            *held,
            judge(own).capitalize(),
        ]
        cells.append((series_name(str(method)) if method not in NAMES else str(method), label))
    verdict = {"Verdict": "Whether the 50% and 95% intervals miss their level by more than chance explains"}
    table({"Gaps": "", "Data sets": "", **symbols(model), **verdict}, cells)


def calibration() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        study = choose([study for study in stored.CALIBRATION if study.intervals is True], "calibration")
    model, fits = MODELS[study.model], stored.fits_of(study)
    calibration_panel("stored", model, stored.coverage_of(study.model, study.summaries))
    provenance(study)
    study_downloads("calibration", model, fits)


def ensembles() -> None:
    results = stored.stored_ensembles()
    st.markdown(
        "The supplement's experiment with our architectures: ten networks each learn the range θ of an "
        "exponential covariance from complete 16 × 16 fields, and are scored on 1,000 fresh ones. "
        "All get the same short training, which is far too little for the ResNet."
    )
    chart(ensembles_figure(results), "ensembles", "Error of single networks and of ensembles")
    rows = [
        (
            SHORT_NAMES[r["architecture"]],
            [
                f"{r['weights']:,}",
                f"{r['by_size'][0]:.4f}",
                f"{r['by_size'][-1]:.4f}",
                duration(r["seconds"]),
            ],
        )
        for r in results
    ]
    table({"Weights in a network": "", "RMSE of one": "", "RMSE of ten": "", "Time to train ten": ""}, rows)
    st.caption("Stored results from simulated data.")


def choose_model() -> Model:
    titles = by_title()
    return titles[st.selectbox("Model", list(titles), key="of", width=220, **IN_ADDRESS)]


def untrained() -> None:
    st.info("Your model has no network yet. Train one on the Training page, and it will be offered here.")


def check_sampler() -> None:
    st.markdown(
        "Neural EM rests on a **sampler**, which fills gaps at random in keeping with the observed cells. "
        "The check hides cells of simulated fields. If the sampler is right, those cells pass for one more "
        "of its draws."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        model = choose_model()
        estimator = own_estimators(model).get("em")
        if "em" not in ready_methods(model) and not has_sampler(model):
            return untrained()
        fitter = Fitter.choose(model, "em", estimator)
        learned = sampler_source(model, estimator) is not None
        samplers = {"usual": "Learned" if learned else "The model's own"} | FAULTS
        fault = st.segmented_control(
            "Its sampler, or one that is wrong on purpose",
            list(samplers),
            default="usual",
            required=True,
            format_func=samplers.__getitem__,
            key="sampler",
            **IN_ADDRESS,
        )
        key, job = (model.name, estimator and estimator.weights_id, fault), jobs.find("check")
        job = job if job and job.key == key and not job.cancelled else None
        checked = fitter if fault == "usual" else with_fault(fitter, fault)
        if job and not job.done:
            st.button("Cancel", icon=":material/stop:", on_click=job.stop)
        else:

            def start() -> None:
                jobs.launch("check", key, partial(check_record, checked, FIELDS, 1, 1))

            st.button(
                "Check",
                icon=":material/play_arrow:",
                type="primary",
                disabled=job is not None,
                on_click=start,
            )

    def draw() -> None:
        assert job is not None
        jobs.status(job)
        if job.result:
            show_verdict(job.result)
            show_tests(model, job.result)

    if job:
        jobs.live(draw, job, every=0.7)


def own_study() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        model = choose_model()
        if not (offered := in_order(ready_methods(model))):
            return untrained()
        methods = st.pills(
            "Methods",
            offered,
            selection_mode="multi",
            default=offered,
            format_func=NAMES.__getitem__,
            key=f"{model.name}-methods" + f"-{len(offered)}" * (model.name not in MODELS),
            **IN_ADDRESS,
        )
        gaps = st.pills(
            "Gaps",
            list(PRESETS),
            selection_mode="multi",
            default=["random", "block"],
            format_func=PRESETS.__getitem__,
            key="patterns",
            **IN_ADDRESS,
        )
        n = st.number_input(
            "Data sets", 5, 200 if shell.classroom() else 5000, 50, 5, key="n", width=140, **IN_ADDRESS
        )
    with st.container(horizontal=True, vertical_alignment="center"):
        buttons = st.container(horizontal=True, width="content")
        sweep = st.toggle("Vary the missing share from 0 to 90%", key="sweep", **IN_ADDRESS)
        intervals = (
            st.toggle("Check the intervals", key="intervals", disabled=sweep, **IN_ADDRESS) and not sweep
        )
        kind = choose_summaries(shipped_summaries(model.name))
    shares = SWEEP if sweep else None
    own = list(own_estimators(model).values())
    design = Design.choose(
        model, in_order(methods), gaps, 0, shares, None, own, summaries=kind, intervals=intervals
    )
    identity = hashlib.sha256(json.dumps(design.header()).encode()).hexdigest()[:16]
    journal, job = scratch_file(f"study-{identity}.jsonl"), jobs.find("study")
    if clicked("start study"):
        job = jobs.launch("study", (identity, n), lambda report: run_study(design, n, 1, journal, report))
    other = job is not None and job.key != (identity, n)
    if job and not job.done:
        buttons.button("Cancel", icon=":material/stop:", on_click=job.stop)
    else:
        finished = job is not None and not other and job.result is not None
        buttons.button(
            "Resume" if journal.exists() and not finished else "Run",
            icon=":material/play_arrow:",
            type="primary",
            key="start study",
            disabled=finished,
        )

    def explain() -> None:
        running = "A study with other settings is still running. " if job and not job.done else ""
        st.info(
            f"{running}Nothing has run with these settings on this visit. Every method will see the same "
            "simulated fields and gaps."
        )

    if job is None or other:
        return jobs.live(explain, job)

    def draw() -> None:
        jobs.status(job)
        fits: pd.DataFrame = study_table(model._prior.names, job.progress.detail if job.progress else [], n)
        if fits.empty:
            return
        st.caption(
            f"{fits['dataset'].nunique()} of {n} simulated data sets"
            + (", cancelled." if job.cancelled else ".")
        )
        if sweep:
            chart(
                error_by_fraction(score(model, fits)), "own by fraction", "Error against the missing fraction"
            )
        else:
            scores_table(model, score(model, fits))
            if intervals:
                calibration_panel("own", model, coverage(model, fits))
            study_figures("own", model, fits)
        if job.done:
            study_downloads("own", model, fits)

    jobs.live(draw, job, every=1.0)


VIEWS = {
    "Missing fraction": missing_fraction,
    "The paper's tables": paper_tables,
    "Calibration": calibration,
    "Ensembles": ensembles,
    "Your own study": own_study,
    "Check a sampler": check_sampler,
}

shell.heading("Study", "How far off is each method, over many simulated data sets?")
view = st.segmented_control(
    "View",
    list(VIEWS),
    default=next(iter(VIEWS)),
    required=True,
    key="view",
    bind="query-params",
    label_visibility="collapsed",
)
VIEWS[view]()
