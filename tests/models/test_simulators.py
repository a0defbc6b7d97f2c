"""The two models that have only a simulator, against their closed forms."""

import numpy as np
import pytest
from scipy.special import gamma, kv
from scipy.stats import gumbel_r, kstest
from support.toys import gappy

import polynya
from polynya.core.models.registry import MODELS

GRID = np.ones((12, 12), bool)


def correlation(distance, rho, nu):
    return 2 ** (1 - nu) / gamma(nu) * (distance / rho) ** nu * kv(nu, distance / rho)


@pytest.mark.parametrize(("rho", "nu"), [(1.0, 0.5), (4.0, 1.8)])
def test_schlather_has_gumbel_margins_and_its_extremal_coefficient(rho, nu):
    fields = MODELS["schlather"]._fields(np.array([rho, nu]), GRID, 2500, np.random.default_rng(1))
    assert kstest(fields[:, 5, 6], gumbel_r.cdf).pvalue > 0.01
    for lag in (1, 3, 9):
        # The larger of two unit Fréchet values has an exponential reciprocal, at the coefficient's rate.
        reciprocals = np.exp(-np.maximum(fields[:, :, lag:], fields[:, :, :-lag])).mean(axis=(1, 2))
        coefficient = 1 + np.sqrt((1 - correlation(lag, rho, nu)) / 2)
        assert abs(reciprocals.mean() - 1 / coefficient) < 3.5 * reciprocals.std() / 50 < 0.05


def test_cox_counts_have_the_moments_of_a_lognormal_rate():
    mean, sigma, rho = 1.0, 0.5, 2.0
    fields = MODELS["cox"]._fields(np.array([mean, sigma, rho]), GRID, 6000, np.random.default_rng(1))
    rate = np.exp(mean + sigma**2 / 2)
    assert fields.mean() == pytest.approx(rate, rel=0.015)
    assert fields.var() == pytest.approx(rate + rate**2 * np.expm1(sigma**2), rel=0.04)
    covariance = np.mean(fields[:, 2:] * fields[:, :-2]) - fields.mean() ** 2
    assert covariance == pytest.approx(rate**2 * np.expm1(sigma**2 * correlation(2, rho, 1)), rel=0.06)


def test_counts_are_filled_with_counts_and_other_values_are_refused():
    values = gappy("cox", pattern="clouds")
    filled = polynya.fill(values, "cox", simulations=8, keep=2)["simulations"].to_numpy()
    assert (filled % 1 == 0).all() and filled.min() >= 0
    with pytest.raises(polynya.InputError, match="is for counts"):
        polynya.fit(values + 0.5, "cox")


def test_maxima_in_their_own_units_earn_a_warning():
    warnings = polynya.fit(40 + 12 * gappy("schlather"), "schlather", "masking").warnings
    assert any("standard Gumbel" in warning for warning in warnings)
