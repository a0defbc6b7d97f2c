"""The composite likelihood, against dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from support.gappy import cloudy, smooth_noise

from polynya.core.filling.adaptive.cross_validation import all_terms, make_folds
from polynya.core.filling.adaptive.frames import LatentFrames
from polynya.core.filling.adaptive.local_scale import LocalScale
from polynya.core.filling.adaptive.scoring import Dependence, Predictor
from polynya.core.filling.adaptive.single_matern import single_matern
from polynya.core.filling.stages.pattern import Pattern, lasting_pattern
from polynya.core.gaussian.covariance import Component, Covariance, lag_of, matern_correlation
from polynya.core.gaussian.kriging import Space
from polynya.core.grid.smoothing import local_mean

SHAPE, TIMES = (5, 14, 16), np.array([0, 1, 3, 4, 9.0])
PARTS = Component(1, 5, 1.3, 0.4, -0.3, 2, 1.4), Component(0.3, 1.5, 0.6, -0.2, 0.1, 0.7, 0.8)
DEPENDENCE = Dependence(Covariance(PARTS, 0.05, 1.5), np.array([0.8, 0.4]))


@pytest.fixture(scope="module")
def predictor():
    space = Space(np.ones(SHAPE[1:], bool), TIMES)
    frames = LatentFrames(np.where(cloudy(SHAPE), np.nan, smooth_noise(SHAPE, 1)), space, np.ones(5, bool))
    folds = make_folds(replace(frames, stages=(Pattern(),)), 60, np.random.default_rng(0))
    return Predictor(all_terms(folds, DEPENDENCE.covariance, False)[0], SHAPE[1:], TIMES)


def test_each_term_is_the_kriging_of_its_target(predictor):
    terms, errors = predictor.terms, predictor(DEPENDENCE)
    for n, size in enumerate(terms.counts + 1):
        dy, dx = (np.subtract.outer(axis, axis) for axis in lag_of(terms.codes[n, :size], SHAPE[2]))
        products, matrix = np.stack([dx * dx, 1.5 * dx * dy, 2.25 * dy * dy], -1), 0.05 * np.eye(size)
        for part in PARTS:
            in_space = matern_correlation(np.sqrt(products @ part.metric()), 1, part.nu)
            matrix += part.variance * in_space * part.in_time(TIMES[terms.frames[n, :size]])
        row = np.linalg.inv(matrix)[0]
        values = terms.columns[n, :size] @ [1, *-DEPENDENCE.weights]
        assert (errors.error[n], errors.variance[n]) == pytest.approx(
            (row @ values / row[0], 1 / row[0]), abs=1e-5
        )


def test_slopes_match_finite_differences(predictor):
    point, errors = DEPENDENCE.vector(), predictor(DEPENDENCE)
    for k, step in enumerate(1e-4 * np.eye(len(point))):
        up, down = predictor(DEPENDENCE.at(point + step)), predictor(DEPENDENCE.at(point - step))
        np.testing.assert_allclose(errors.error_slopes[:, k], (up.error - down.error) / 2e-4, atol=2e-3)
        np.testing.assert_allclose(
            errors.variance_slopes[:, k], (up.variance - down.variance) / 2e-4, atol=2e-3
        )


@pytest.mark.parametrize("limit", [-np.inf, -0.3])
def test_the_local_scale_is_recovered_also_from_censored_errors(limit):
    rng = np.random.default_rng(0)
    clue, variance = rng.uniform(-2, 2, (6000, 1)), rng.uniform(0.5, 2, 6000)
    truth = np.exp(0.5 * clue[:, 0])
    error = truth * np.sqrt(variance) * rng.standard_normal(6000)
    side = np.where(error < limit, -1, 0)
    scale = LocalScale.fit(clue, variance, np.maximum(error, limit), side, np.ones(6000, bool))
    ratio = scale(clue, variance) / truth
    assert ratio.std() < 0.06 and 0.9 < ratio.mean() < 1.15


def test_one_component_is_its_own_single_matern():
    found, nugget = single_matern(Covariance(PARTS[:1], 0.05, 1.5), 200)
    assert (*found[:5], nugget) == pytest.approx((*PARTS[0][:5], 0.05), rel=0.1)


def test_the_pattern_shows_no_edges_of_clouds():
    pattern, weather = smooth_noise((50, 50), 0.6), 2 * smooth_noise((8, 50, 50), (0, 14, 14), 3)
    values = np.where(cloudy(weather.shape, 0.4), np.nan, pattern + weather)
    steps = [
        np.nanstd(np.diff(found - pattern)) for found in (lasting_pattern(values), np.nanmean(values, 0))
    ]
    assert steps[0] < 0.4 * steps[1]


def test_a_local_mean_keeps_a_constant_across_any_gap_and_stays_local():
    values = np.full((33, 70), np.nan)
    values[3, 4] = 7
    np.testing.assert_allclose(local_mean(values, 1), 7, rtol=1e-5)
    values[:, 35:] = 1
    assert local_mean(values, 0)[3, 4] > 6.9 and np.abs(local_mean(values, 1)[:, 50:] - 1).max() < 0.01
