"""The fillers and their scores, against exact answers."""

import numpy as np
import pytest
from scipy import stats

import polynya
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.baselines import harmonic_fill, nearest_fill
from polynya.core.filling.holdout import crps, hold_out, interval
from polynya.core.grid.field import Field, as_field
from polynya.core.grid.masks import gap_mask

THETA = {"beta": 0.9, "a1": 3, "a2": 20, "b1": 3, "b2": 1}
NAN = np.nan


@pytest.fixture(scope="module")
def field():
    return as_field(polynya.simulate("sea-ice", THETA, seed=1, shape=(48, 48)))


@pytest.mark.parametrize("side", [20, 400], ids=["factorised", "multigrid"])
def test_harmonic_filling_recovers_a_harmonic_function(side):
    y, x = np.mgrid[:side, :side] / side
    truth, gaps = 1000 + x * x - y * y + x * y, gap_mask("pole-hole", (side, side), None)
    fill = harmonic_fill(Field(truth, np.ones_like(gaps)).hide(gaps))
    np.testing.assert_allclose(fill, truth[gaps], rtol=0, atol=1e-6)


def test_land_is_nobodys_neighbour_and_a_cut_off_gap_takes_the_nearest_value():
    values = np.array([[0, NAN, NAN, 3, NAN, NAN, 9, NAN, NAN]])
    field = Field(values, np.array([[1, 1, 1, 1, 1, 0, 1, 0, 1]], bool))
    np.testing.assert_allclose(harmonic_fill(field), [1, 2, 3, 9], atol=1e-9)
    np.testing.assert_array_equal(nearest_fill(field), [0, 3, 3, 9])


def test_crps_and_intervals_of_few_draws_are_unbiased_for_a_normal_law():
    rng, cells = np.random.default_rng(1), 20_000
    draws = rng.standard_normal((39, cells))
    scores = crps(draws, np.ones(cells))
    exact = 2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - 1 / np.sqrt(np.pi)
    assert abs(scores.mean() - exact) < 4 * scores.std() / np.sqrt(cells)
    (low, high), fresh = interval(draws), rng.standard_normal(cells)
    assert abs(np.mean((low <= fresh) & (fresh <= high)) - 0.95) < 4 * np.sqrt(0.95 * 0.05 / cells)


def test_no_filler_sees_the_hidden_values_and_old_gaps_are_not_scored(field):
    rng = np.random.default_rng(2)
    field, extra = field.hide(rng.random(field.shape) < 0.1), rng.random(field.shape) < 0.2
    weights, fitter = rng.uniform(1, 2, field.shape), Fitter.choose("sea-ice")
    result = hold_out(fitter, field, extra, 1, weights=weights)
    changed = hold_out(fitter, Field(np.where(extra, 1 - field.values, field.values), field.inside), extra, 1)
    np.testing.assert_array_equal(result.hidden, extra & field.observed)
    for filler, fill in result.fills.items():
        np.testing.assert_array_equal(fill, changed.fills[filler])
        error = fill - field.values[result.hidden]
        assert result.scores.rmse[filler] == pytest.approx(np.sqrt(np.mean(error**2)))
        assert result.scores.total_error[filler] == pytest.approx(error @ weights[result.hidden])
    assert "total_error" not in changed.scores
    # The field is the model's own, so the model must win, and be honest about its errors.
    assert result.scores.rmse.idxmin() == result.scores.crps.idxmin() == "model"
    assert result.scores.coverage["model"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / result.hidden.sum())


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (np.zeros((48, 48)), "no observed cell"),
        (np.ones((48, 48)), "every observed"),
        (np.ones((3, 3)), "shape"),
    ],
)
def test_useless_gaps_are_refused(field, extra, cause):
    with pytest.raises(polynya.InputError, match=cause):
        hold_out(Fitter.choose("sea-ice"), field, extra, 1)
