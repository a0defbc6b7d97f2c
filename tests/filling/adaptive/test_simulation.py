"""The draws of a known member, against dense algebra and closed forms."""

import numpy as np
import pytest
from scipy import stats
from support.gappy import smooth_noise

import polynya
from polynya.core.filling.adaptive.estimation import Member
from polynya.core.filling.adaptive.frames import LatentFrames
from polynya.core.filling.adaptive.scoring import Dependence
from polynya.core.filling.adaptive.simulation import GapSimulator
from polynya.core.filling.noise import JointNoise
from polynya.core.gaussian.covariance import Component, Covariance, matern_correlation
from polynya.core.gaussian.kriging import Space

DRAWS = 4000


def simulated(values, nugget, limits=(-np.inf, np.inf), wide=0.0, rho=3.0, given=None):
    """(gap, draw), with a local scale of 1."""
    frames = LatentFrames(
        values[None], Space(np.ones(values.shape, bool), np.zeros(1)), np.ones(1, bool), limits
    )
    dependence = Dependence(Covariance((Component(1, rho, 1),), nugget), np.empty(0))
    member = Member(dependence, lambda found, variance: np.ones(len(found)), False, wide=wide)
    gaps = frames.gaps if given is None else frames.gaps & ~given[0]
    simulator = GapSimulator(frames, member, gaps, given, lambda *_: None)
    rng = np.random.default_rng(0)
    return np.hstack(list(simulator.batches(DRAWS, 500, rng, JointNoise.of(rng))))


def dense(shape, nugget):
    cells = np.indices(shape).reshape(2, -1).T
    return matern_correlation(np.linalg.norm(cells[:, None] - cells, axis=-1), 3, 1) + nugget * np.eye(
        len(cells)
    )


def test_draws_have_the_conditional_variance_with_its_nugget():
    values = smooth_noise((7, 7))
    values[2:5, 2:5] = np.nan
    gap, matrix = np.isnan(values).ravel(), dense(values.shape, 0.2)
    exact = np.linalg.inv(np.linalg.inv(matrix)[np.ix_(gap, gap)])
    np.testing.assert_allclose(np.cov(simulated(values, 0.2)), exact, atol=0.04)


def test_draws_that_carry_on_from_others_are_joint_with_them():
    values = smooth_noise((7, 8))
    values[2:5, 2:6] = np.nan
    whole, first = simulated(values, 0.05), np.isnan(values) & (np.arange(8) < 4)
    own = first[np.isnan(values)]
    mean = whole[own].mean(axis=1)
    rest = simulated(values, 0.05, given=(first[None], mean, (whole[own] - mean[:, None])[:, ::-1]))
    np.testing.assert_allclose(np.cov(whole[own][:, ::-1], rest), np.cov(whole[own], whole[~own]), atol=0.025)


def test_a_censored_neighbour_is_drawn_from_beyond_its_limit():
    draws, matrix = simulated(np.array([[0.5, np.nan]]), 0.01, (0.5, np.inf))[0], dense((1, 2), 0.01)
    beyond, slope = stats.truncnorm(-np.inf, 0.5 / np.sqrt(1.01), scale=np.sqrt(1.01)), matrix[0, 1] / 1.01
    assert draws.mean() == pytest.approx(slope * beyond.mean(), abs=0.05)
    assert draws.var() == pytest.approx(slope**2 * beyond.var() + 1.01 - slope * matrix[0, 1], rel=0.1)


def test_the_wide_error_widens_a_gap_s_mean_and_not_its_cells():
    values = smooth_noise((16, 16))
    values[2:14, 2:14] = np.nan
    plain, wide = (simulated(values, 1e-4, wide=size, rho=0.5) for size in (0, 0.5))
    assert wide.var(axis=1).mean() == pytest.approx(plain.var(axis=1).mean(), rel=0.08)
    shared = 0.2 * plain.var(axis=1).mean()  # 0.5² / (1 + 0.5²) of each cell's variance
    assert wide.mean(axis=0).var() == pytest.approx(0.8 * plain.mean(axis=0).var() + shared, rel=0.2)


def test_bounds_are_95_percent_of_the_draws():
    values = smooth_noise((20, 20))
    values[5:15, 5:15] = np.nan
    result = polynya.fill(values, simulations=400, keep=400).isel(y=slice(5, 15), x=slice(5, 15))
    reach = (result["upper"] - result["lower"]) / 2 / result["deviation"]
    np.testing.assert_allclose(reach, stats.t.ppf(0.975, 399), 1e-4)
    inside = (result["lower"] <= result["simulations"]) & (result["simulations"] <= result["upper"])
    assert inside.mean() == pytest.approx(0.95, abs=0.01)


def test_a_dry_spell_in_the_frames_around_a_gap_keeps_it_dry():
    rain = np.maximum(smooth_noise((40, 48)) + 0.1 * smooth_noise((5, 40, 48), (0, 3, 3), 3), 0)
    rain[:, :, 20:] = 0
    values = rain.copy()
    values[:, 3:6, 3:6] = values[2, 2:38, 22:] = np.nan
    assert polynya.fill(values, simulations=20)["filled"][2, :, 24:].mean() < 0.003
