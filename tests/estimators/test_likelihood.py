"""The search for the likelihood's peak."""

import pytest

import polynya


def test_the_search_does_not_stall_where_the_noise_vanishes():
    """From the prior's mean, this field's first step lands on a plateau near the lowest tau."""
    (fit,) = polynya.study("gp", ["map"], ["block"], n=1, seed=20_262, executor=1).to_dict("records")
    assert (fit["tau"], fit["rho"]) == pytest.approx((fit["true_tau"], fit["true_rho"]), abs=0.03)
