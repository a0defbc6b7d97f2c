"""The pages without a browser: every model, link and switch."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.pages import button, settled, tables, widget
from support.simulators import HASTY, Ripples
from support.toys import TINY

import polynya
from polynya.core.estimators.intervals import interval_source
from polynya.core.models.registry import MODELS
from polynya.pages.runtime import jobs
from polynya.pages.widgets.brush import decode_mask, encode_mask
from polynya.pages.widgets.scene import Scenario
from polynya.pages.widgets.table import number


@pytest.fixture
def no_bootstrap(monkeypatch):
    monkeypatch.setenv("POLYNYA_CLASSROOM", "1")


@pytest.mark.parametrize("name", MODELS)
def test_the_playground_estimates_by_every_method_of_every_model(page, name, no_bootstrap):
    app = page("playground", model=name, gaps="clouds")
    own, methods = app.session_state["jobs"], MODELS[name]._methods
    assert [job.error for job in own.values() if job.error] == []
    for method in methods:
        fit = own[f"playground {method}"].result
        assert f"<td>{number(fit.theta[-1])}<" in tables(app)
        if interval_source(fit.fitter) != "bootstrap":
            low, high = own[f"playground {method} intervals"].result[:, -1]
            assert (f"{number(low)} to {number(high)}" if low < high else "no interval") in tables(app)
    words = tables(app) + " ".join(caption.value for caption in app.caption)
    assert ("Masking" in words) == ("masking" in methods)


def test_the_lesson_leaves_the_user_s_scene_as_it_was(page, no_bootstrap, monkeypatch):
    app = page("playground", model="matern", mask=encode_mask(np.tri(*MODELS["matern"].shape, -30, bool)))
    before = app.session_state["scene"].link()
    monkeypatch.setattr(jobs, "_LONGEST_FOLLOW", 0)
    button(app, "Show the paper's lesson").click().run()
    lesson = app.session_state["jobs"]["repeats"]
    assert "Masking" in tables(app) and app.session_state["scene"].link() == before
    button(app, "Back to my scene").click().run()
    assert lesson.cancelled and "Masking" not in tables(app) and app.session_state["scene"].link() == before


def test_a_run_that_is_still_drawing_keeps_its_model_when_the_next_run_changes_it(page, monkeypatch):
    def follow(update):
        (job,) = update()
        while not job.finished.wait(0.05) and not (job.latest or {}).get("block"):
            job.watch()
        job.cancel()
        jobs.st.session_state.scene.choose_model("cox")
        update()

    monkeypatch.setattr(jobs, "follow", follow)
    app = page("playground", settle=False, model="gh", show="lesson")
    assert not app.exception and app.session_state["scene"].name == "cox"


def test_a_warning_sits_under_its_estimate_with_no_advice_that_the_page_lacks(page, no_bootstrap):
    html = tables(page("playground", tau="1.8", gaps="block"))
    assert html.index('data-row="masking"') < html.index("edge of the prior") < html.index("polynya-strips")
    assert "wider prior" not in html


@pytest.mark.parametrize("name", ["gp", "potts"])
def test_convergence_steps_and_resets(page, name, no_bootstrap):
    app = page("convergence", model=name, starts=["Low", "High"], m=["3"])
    button(app, "Reset").click().run()
    assert app.session_state["iteration"] == 0
    start = tables(app)
    button(app, "Step").click().run()
    assert app.session_state["iteration"] == 1
    assert tables(app) != start and "High, m = 3" in start


def test_a_new_scene_drops_the_repeats_of_the_old_one(page, no_bootstrap, monkeypatch):
    app = page("playground", gaps="block")
    monkeypatch.setattr(jobs, "_LONGEST_FOLLOW", 0)
    button(app, "Repeat 100 times").click().run()
    repeats = app.session_state["jobs"]["repeats"]
    app.slider[0].set_value(0.7).run()
    assert repeats.cancelled and "repeats" not in app.session_state["jobs"]


@pytest.mark.parametrize("view", ["The paper's tables", "Missing fraction", "Ensembles", "Calibration"])
def test_the_study_page_opens_on_stored_results(page, view):
    assert any("Stored results" in caption.value for caption in page("study", view=view).caption)


def test_the_check_s_panel_fails_pasting_in_words(page, monkeypatch):
    monkeypatch.setattr("polynya.core.studies.checking.FIELDS", 20)
    app = page("study", view="Check a sampler", of="Cox counts")
    app.segmented_control(key="sampler").set_value("pasted").run()
    button(app, "Check").click()
    assert "fails" in tables(settled(app)) and "do not join up" in app.warning[0].value


def test_a_user_s_model_waits_for_a_network_and_then_joins_the_pages(page, tmp_path, monkeypatch):
    file, weights = tmp_path / "mine.py", tmp_path / "mine.safetensors"
    file.write_text("from support.simulators import Ripples\nmodel = Ripples()", encoding="utf-8")
    monkeypatch.setenv("POLYNYA_MODEL", str(file))
    assert "train a network" in page("playground").info[0].value
    assert page("training").selectbox(key="train").value == "ripples"
    polynya.train(Ripples(), seed=1, **TINY, **HASTY).save(weights)
    monkeypatch.setenv("POLYNYA_ESTIMATORS", str(weights))
    app = page("playground")
    assert f"<td>{number(app.session_state['jobs']['playground em'].result.theta[0])}<" in tables(app)
    assert "Usual start, m = 3" in tables(page("convergence", starts=["Usual start"], m=["3"]))
    app = page("study", view="Your own study", n="5")
    button(app, "Run").click()
    assert "Neural EM" in tables(settled(app))


def test_a_study_of_one_s_own_runs_and_is_hidden_once_its_settings_change(page):
    app = page("study", view="Your own study", n="5")
    button(app, "Run").click()
    assert "Neural EM" in tables(settled(app))
    app.number_input(key="n").set_value(10).run()
    assert "Neural EM" not in tables(app)
    assert button(app, "Resume")


def test_bad_prior_bounds_get_a_message(page):
    app = page("training")
    app.number_input(key="gp-rho-from").set_value(0.9).run()
    assert "lower bound" in app.error[0].value and not app.exception


def test_the_message_about_a_damaged_weights_file_names_it_and_goes_with_it(page):
    app = page("training")
    app.file_uploader[0].set_value(("mine", b"no weights", "application/octet-stream")).run()
    assert app.error[0].value.startswith("mine")
    assert not app.file_uploader[0].set_value(None).run().error


def test_the_classroom_switch_removes_training_and_uploads(page, monkeypatch):
    assert page("training").button and page("your_data").get("file_uploader")
    monkeypatch.setenv("POLYNYA_CLASSROOM", "1")
    assert not page("training").button
    assert not page("training").get("file_uploader") and not page("your_data").get("file_uploader")


@given(
    st.dictionaries(
        st.sampled_from(["model", "tau", "rho", "seed", "gaps", "mask", "percent"]),
        st.text() | st.floats().map(str),
    )
)
@example({"seed": ".1"})
def test_any_link_gives_a_scene_whose_own_link_restores_it(link):
    scene, again = Scenario(), Scenario()
    scene.follow(link)
    again.follow(scene.link())
    assert again.key == scene.key


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 40))
def test_a_mask_survives_a_link(seed, rows, columns):
    mask = np.random.default_rng(seed).random((rows, columns)) < 0.3
    np.testing.assert_array_equal(decode_mask(encode_mask(mask), mask.shape), mask)
    assert decode_mask(encode_mask(mask), (rows + 8, columns)) is None


def test_a_painted_drawing_outlasts_a_visit_to_a_model_with_another_grid():
    scene = Scenario()
    scene.follow({"mask": encode_mask(np.eye(64, dtype=bool))})
    for name in ("gh", "potts"):
        scene.choose_model(name)
        assert scene.drawing.mask.shape == MODELS[name].shape
    np.testing.assert_array_equal(scene.drawing.mask, np.eye(64))


def test_after_the_fit_shows_each_posterior_and_the_check_fails_a_wrong_model(page):
    app = page("playground", model="cox", gaps="clouds", show="after")
    assert set(app.session_state["jobs"]["after posteriors"].result) == {"em", "masking"}
    assert any("no contours" in part.value for part in app.caption)
    app = page("playground", model="cox", gaps="clouds", show="after", after="Check of the model")
    assert "look like simulations" in app.success[0].value
    settled(widget(app.selectbox, "Fit this field").set_value("matern").run())
    assert "unlike simulations" in app.warning[0].value
