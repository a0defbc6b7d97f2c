"""`polynya.compare`: its scores against exact ones, and its verdict where the answer is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special
from support.toys import BRIEF, gappy

import polynya
from polynya.core.grid.field import Field
from polynya.core.studies.comparison import cell_scores, folds_of

SHAPE = (24, 24)


def fitted(values, model="matern", **options):
    return polynya.fit(values, model, seed=1, **options)


def test_a_field_with_a_direction_prefers_that_model():
    values = gappy("directional", SHAPE, ratio=4)
    table = polynya.compare([fitted(values), fitted(values, "directional")])
    assert list(table.index) == ["directional", "matern"] and table.attrs["winner"] == "directional"
    assert list(table["passed"]) == [True, False] and "stretched" in table.loc["matern", "differences"]
    assert table["behind"].iloc[1] == pytest.approx(np.ptp(table["score"])) and table["error"].min() > 0
    assert "more than chance" in table.attrs["verdict"] and table.attrs["cells"] == np.isfinite(values).sum()
    assert polynya.plot(table).data[0].x == tuple(table["behind"])


def test_the_same_model_twice_has_no_winner_and_all_may_fail():
    fit = fitted(gappy("gp", SHAPE).round(), "gp")
    with pytest.warns(polynya.PolynyaWarning, match="could be chance. Every model fails"):
        table = polynya.compare({"one": fit, "other": fit}, executor=2)
    assert table.attrs["winner"] is None and table["behind"].max() == 0


def test_transforms_are_scored_on_one_scale_whatever_the_units():
    values = np.exp(gappy("matern", SHAPE, rho=2, sigma=1.5))
    table = polynya.compare([fitted(values), fitted(values, transform="log")])
    assert table.attrs["winner"] == "matern, log"
    scaled = polynya.compare([fitted(1000 * values), fitted(1000 * values, transform="log")])
    assert list(scaled["score"]) == pytest.approx(list(table["score"]), rel=0.01)


def test_what_cannot_be_compared_is_refused():
    fit, other = (fitted(gappy("gp", (8, 8), seed=seed), "gp", settings=BRIEF) for seed in (0, 1))
    few = fitted(gappy("gp", (5, 5)), "gp", settings=BRIEF)
    cases = {"two or more": fit, "results of": ["gp", "matern"], "different data": [fit, other]}
    for words, fits in (cases | {"both gp, em": [fit, fit], "too few": {"a": few, "b": few}}).items():
        with pytest.raises(polynya.InputError, match=words):
            polynya.compare(fits)


def test_scores_of_a_normal_forecast_are_the_exact_ones_from_few_draws():
    """Lone cells of value 0 among neighbours of 0, each drawn 8 times from a standard normal."""
    values, hidden = np.zeros((2, 300, 300))
    hidden[1::3, 1::3] = 1
    draws = np.random.default_rng(0).standard_normal((8, 10_000))
    root = 2**0.25 * special.gamma(0.75) / np.sqrt(np.pi)  # the mean of √|Z|
    exact = [(np.sqrt(2) - 1) / np.sqrt(np.pi), 8 * root**2]
    assert cell_scores(draws, values, hidden > 0).mean(axis=1) == pytest.approx(exact, rel=0.02)


def test_the_variogram_score_sees_texture_that_crps_cannot():
    rng, hidden = np.random.default_rng(0), np.ones((6, 6), bool)
    rough, smooth = rng.standard_normal((4000, 36)), rng.standard_normal((4000, 1)).repeat(36, 1)
    apart, together = (cell_scores(own, np.full((6, 6), 0.5), hidden).mean(axis=1) for own in (rough, smooth))
    assert apart[0] == pytest.approx(together[0], rel=0.05) and together[1] == 0 < apart[1]


@given(st.integers(1, 40), st.integers(16, 40), st.booleans(), st.integers(0, 99))
def test_folds_hide_each_observed_cell_once_in_small_blocks(rows, columns, layered, seed):
    rng = np.random.default_rng(seed)
    field = Field(np.where(rng.random((2, rows, columns)) < 0.2, np.nan, 1), np.ones((rows, columns), bool))
    folds = folds_of(field, layered, rng)
    assert (np.sum(folds, axis=0) == field.observed).all()
    assert np.bincount(ndimage.label(folds[0][0], np.ones((3, 3)))[0].ravel())[1:].max(initial=0) <= 9
