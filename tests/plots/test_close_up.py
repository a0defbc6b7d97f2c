import numpy as np
import pytest

from polynya.core.plots.maps import Map, close_up


def test_one_patch_is_shown_whole_with_a_margin():
    errors = np.full((300, 400), np.nan)
    errors[100:190, 50:200] = 1
    assert close_up([Map("", errors)]) == np.s_[97:193, 47:203]


@pytest.mark.parametrize("worst", [(0, 0), (150, 201), (297, 399)])
def test_specks_are_shown_where_the_errors_are_largest(worst):
    errors = np.full((300, 400), np.nan)
    errors[::3, ::3], errors[worst] = 0.001, -50
    shown = errors[close_up([Map("", errors)])]
    assert np.nanmin(shown) == -50 and 60 <= min(shown.shape) <= max(shown.shape) <= 64
