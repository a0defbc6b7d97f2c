"""The course, taken step by step as a student would."""

import re
from ast import literal_eval

import pytest
from support.pages import button, settled, tables

from benchmarks.course import CLAIMS
from polynya.core.teaching import lessons
from polynya.core.teaching.playground import paired
from polynya.pages.course.steps import STEPS
from polynya.pages.course.views import experiment
from polynya.pages.widgets.scene import Scenario


def shown(run, *choices):
    """The very result that the page's figure and words are made from."""
    job = experiment(run, *choices)
    while not job.finished.wait(1):
        job.watch()
    return job.result


def used(term, words):
    return re.search(
        rf"(?<![\w-]){re.escape(term.removesuffix('s'))}", words, re.IGNORECASE * (not term.isupper())
    )


def test_each_step_tells_what_happened_only_afterwards_and_defines_its_terms_first(page):
    app, before = page("learn"), ""
    for name, step in STEPS.items():
        assert app.session_state["query"]["step"] == name
        assert not settled(app.radio[0].set_value(step.answers[step.right]).run()).success
        (outcome,) = settled(button(app, "Show me").click().run()).success
        assert outcome.value.startswith("**You predicted it") and not re.search(r"\bnan\b", outcome.value)
        assert not app.error and "polynya-problem" not in tables(app)
        words = " ".join([step.title, step.text, step.question, *step.answers, step.task, outcome.value])
        for term in re.findall(r"\*\*(.+?)\*\*", step.text):
            assert not used(term, before + step.text.partition(f"**{term}**")[0]), (name, term)
        before += words
        if name != "The Arctic":
            settled(button(app, "Next step").click().run())
    assert all(used(term, before) for term in ("prior", "field", "expectation–maximisation"))


@pytest.mark.parametrize("name", STEPS)
def test_each_claim_holds_for_the_numbers_on_show(name):
    verdicts = dict(CLAIMS[name](shown))
    assert verdicts and [claim for claim, holds in verdicts.items() if not holds] == []


def test_trying_without_a_prediction_tells_nothing_and_a_wrong_one_is_corrected(page):
    app = page("learn", step="2 Gaps break it")
    assert not settled(app.slider[0].set_value(45).run()).success and "Predict" in app.info[0].value
    settled(app.slider[0].set_value(5).run())
    (outcome,) = settled(app.radio[0].set_value("About right").run()).success
    rho = shown(lessons.by_share)["zeros"][6, 1]
    assert outcome.value.startswith("**The answer: too long") and f"ρ is {rho:.2f}" in outcome.value


def test_the_words_give_masking_s_training_as_its_card_does():
    settings = paired(lessons.MODEL, "masking").estimator.card["settings"]
    assert (settings["gaps"], settings["missing"]) == ("random", [0.1, 0.5])


def test_a_step_s_link_opens_its_own_field_with_the_shipped_networks(page):
    link = literal_eval(page("learn", step="7 When not to trust it").text[-1].value)
    scene = Scenario(networks={("gp", "masking"): "0123456789ab"})
    scene.follow(link)
    fit = page("playground", **link).session_state["jobs"]["playground em"].result
    assert fit.theta == pytest.approx(shown(lessons.by_case, "An ordinary field").fit.theta)
    assert not any(scene.networks.values())
