"""The simple fillers, against exact answers."""

import numpy as np
import pytest
from support.gappy import cloudy, smooth_noise

from polynya.core.filling.validation.baselines import (
    gdal_fill,
    harmonic_fill,
    linear_in_time,
    nearest_fill,
    pattern_and_harmonic,
)
from polynya.core.grid.field import Field
from polynya.core.grid.masks import gap_mask

NAN = np.nan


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


def test_gdal_keeps_the_digits_of_large_values():
    truth, gaps = 1e9 + smooth_noise((20, 20)), cloudy((20, 20))
    assert np.abs(gdal_fill(Field(truth, np.ones_like(gaps)).hide(gaps)) - truth[gaps]).mean() < 0.5


def test_linear_in_time_takes_uneven_unsorted_times():
    values = np.array([[8, NAN, NAN], [0, 5, NAN], [NAN, NAN, NAN]])[:, None]
    filled = linear_in_time(Field(values, np.ones((1, 3), bool)), np.array([4.0, 0, 1]))
    np.testing.assert_array_equal(filled[:, 0], [[8, 5, NAN], [0, 5, NAN], [2, 5, NAN]])


def test_a_pattern_plus_levels_is_recovered_exactly():
    truth, gaps = smooth_noise((12, 12), 0.5) + np.arange(6)[:, None, None] ** 2, cloudy((6, 12, 12))
    gaps[0] = False
    np.testing.assert_allclose(
        pattern_and_harmonic(Field(truth, np.ones((12, 12), bool)).hide(gaps)), truth, atol=1e-6
    )
