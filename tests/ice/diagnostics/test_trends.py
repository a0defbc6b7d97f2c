"""The record's trend, by hand."""

import numpy as np
import pytest
from scipy import stats

from polynya.core.ice.diagnostics.trends import trend


def test_correlated_years_count_for_fewer():
    years, residuals = np.arange(2000, 2024), np.tile([1.0, 1, -1, -1, -1, -1, 1, 1], 3)
    found = trend(years, 0.3 * years + residuals)
    # Of 23 pairs of neighbours, 6 differ in sign, so r is 11 / 24 and n (1 - r) / (1 + r) is 24 × 13 / 35.
    freedom = 24 * 13 / 35 - 2
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(24 / freedom / (24 * np.var(years / 10)))
    assert (found.low, found.high) == pytest.approx((3 - reach, 3 + reach))
