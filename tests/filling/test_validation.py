"""`polynya.validate`, and the scores behind it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.gappy import cloudy, labelled, smooth_noise

import polynya
from polynya.core.filling.request import Request
from polynya.core.filling.scores import coverage, crps, interval
from polynya.core.filling.synthetic_gaps import synthetic_gaps
from polynya.core.filling.validation.trials import run_trial
from polynya.core.filling.validation.verdict import is_clear_win, score, totals
from polynya.core.io.arrays import canonical

SHAPE = (40, 44)
TRUTH, GAPS, EXTRA = smooth_noise(SHAPE), cloudy(SHAPE, 0.15), cloudy(SHAPE, 0.2, 1)
DATA = canonical(np.where(GAPS, np.nan, TRUTH))
QUICK = Request(simulations=40)


@pytest.fixture(scope="module")
def trial():
    return run_trial(DATA, QUICK, EXTRA, weights=np.full(SHAPE, 2.0))


def test_crps_and_intervals_of_few_draws_are_unbiased_for_a_normal_law():
    rng, cells = np.random.default_rng(1), 20_000
    draws = rng.standard_normal((39, cells))
    scores = crps(draws, np.ones(cells))
    exact = 2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - 1 / np.sqrt(np.pi)
    assert abs(scores.mean() - exact) < 4 * scores.std() / np.sqrt(cells)
    held = coverage(*interval(draws), rng.standard_normal(cells))
    assert abs(held - 0.95) < 4 * np.sqrt(0.95 * 0.05 / cells)


@pytest.mark.parametrize("shift", [-50, 50])
def test_a_truth_beyond_either_end_is_a_miss(trial, shift):
    table = score([replace(trial, truth=trial.truth + shift)])
    assert table.loc["model", "coverage"] == 0 and "too narrow" in table.attrs["verdict"]


def test_no_filler_sees_the_hidden_values_and_old_gaps_are_not_scored(trial):
    changed = run_trial(DATA.where(~EXTRA, -DATA), QUICK, EXTRA)
    np.testing.assert_array_equal(trial.hidden, EXTRA & ~GAPS)
    np.testing.assert_array_equal(trial.upper, changed.upper)
    for filler in ("model", "harmonic", "nearest"):
        np.testing.assert_array_equal(trial.fills[filler], changed.fills[filler])
        error = trial.fills[filler] - TRUTH[trial.hidden]
        assert score([trial]).loc[filler, "rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
        assert totals(trial).loc[filler, "total_error"] == pytest.approx(2 * error.sum())


@pytest.mark.parametrize(
    ("factor", "words"),
    [(0.5, "fills best"), (1, "a simple filler does as well here"), (2, "The model loses")],
)
def test_the_verdict_follows_the_scores(trial, factor, words):
    own = trial.truth + factor * (trial.fills["harmonic"] - trial.truth)
    table = score([replace(trial, fills={"model": own, "harmonic": trial.fills["harmonic"]})])
    assert words in table.attrs["verdict"]


@pytest.mark.parametrize(("factor", "slight"), [(0.5, False), (0.95, True), (1.05, True), (2, False)])
def test_one_set_of_gaps_settles_no_small_difference(trial, factor, slight):
    own = trial.truth + factor * (trial.fills["harmonic"] - trial.truth)
    trial = replace(trial, fills={"model": own, "harmonic": trial.fills["harmonic"]})
    trial = replace(trial, lower=trial.truth - 1, upper=trial.truth + 1)
    assert ("can be luck" in score([trial]).attrs["verdict"]) == slight
    assert is_clear_win(score([trial])) == (factor == 0.5)
    assert "can be luck" not in score([trial, trial]).attrs["verdict"]


def test_the_verdict_says_when_the_sets_of_gaps_disagree(trial):
    lost = replace(trial, fills=trial.fills | {"model": trial.truth + 10})
    assert "won under 1 of the 2" in score([trial, lost]).attrs["verdict"]
    assert "uncertain" not in score([trial, trial]).attrs["verdict"]


def test_an_image_is_scored_beside_four_simple_fillers():
    table = polynya.validate(DATA, patterns=2, simulations=20)
    assert list(table.index) == ["model", "harmonic", "nearest", "fillnodata", "biharmonic"]
    assert list(table.columns) == ["rmse", "mae", "crps", "coverage"]
    assert table["rmse"].idxmin() == table["crps"].idxmin() == "model"


@pytest.mark.parametrize("model", [None, "matern"])
def test_a_stack_is_scored_beside_fillers_that_use_time(model):
    truth = smooth_noise((20, 20), 1) + 0.01 * smooth_noise((4, 20, 20))
    table = polynya.validate(
        labelled(np.where(cloudy(truth.shape), np.nan, truth)), model=model, patterns=1, simulations=10
    )
    assert table["rmse"][["linear in time", "pattern + harmonic"]].max() < table["rmse"]["harmonic"]
    assert table.notna().loc["model"].all()


def test_made_up_gaps_are_shaped_like_the_real_ones():
    stripes = np.zeros((1, 60, 60), bool)
    stripes[:, 5::20] = stripes[:, 6::20] = True
    hidden = synthetic_gaps(~stripes, stripes, ~stripes, np.random.default_rng(0))[0]
    assert set(hidden.mean(axis=1)) == {0, 1} and not (hidden & stripes).any() and 0.15 < hidden.mean() < 0.34


@pytest.mark.parametrize(
    ("extra", "cause"),
    [(np.zeros(SHAPE), "no observed cell"), (np.ones(SHAPE), "every observed"), (np.ones((3, 3)), "shape")],
)
def test_useless_gaps_are_refused(extra, cause):
    with pytest.raises(polynya.InputError, match=cause):
        run_trial(DATA, QUICK, extra)
