"""What a network is told of layers and known maps, against direct sums."""

import numpy as np
import pytest
from scipy import ndimage

from polynya.core.networks.encoding import relations
from polynya.core.networks.encoding.patterns import undeclared_maps
from polynya.core.networks.sampler import transport

RNG = np.random.default_rng(0)
MAP = ndimage.gaussian_filter(RNG.standard_normal((18, 18)), 1.5) * 5
THETA = RNG.uniform(-1, 1, (600, 2))
NOISE = RNG.standard_normal((600, 1, 18, 18))
FIRST = THETA[:, 0, None, None, None]
NONE = np.empty((600, 1, 0, 18, 18))


@pytest.mark.parametrize(
    "fields",
    [FIRST * MAP + NOISE, MAP + NOISE, np.exp(FIRST * MAP / 2) * NOISE],
    ids=["slope", "level", "spread"],
)
def test_a_map_is_found_unless_it_is_declared(fields):
    assert abs(np.corrcoef(undeclared_maps(fields, THETA, NONE)[0, 0].ravel(), MAP.ravel())[0, 1]) > 0.95
    assert not undeclared_maps(fields, THETA, np.broadcast_to(MAP, (600, 1, 1, 18, 18))).size


@pytest.mark.parametrize("mode", ["wrap", "reflect", "constant"])
def test_none_is_found_in_a_field_that_differs_only_at_its_edge(mode):
    smooth = ndimage.gaussian_filter(NOISE, 3, mode=mode, axes=(2, 3))
    counts = np.random.default_rng(1).poisson(np.exp(2 + FIRST + 9 * smooth))
    assert not undeclared_maps(np.log1p(counts), THETA, NONE).size


def test_mismatches_are_mean_squared_differences_over_the_cells_that_both_layers_have():
    values, seen = NOISE[:6, 0, :7, :9].reshape(2, 3, 7, 9), NOISE[6:9, 0, :7, :9] < 1
    squares, pairs = relations._mismatches(relations._padded(values), relations._padded(seen), 9)
    gappy = np.where(seen, values, np.nan)
    steps = gappy[:, 1:, 2:, :-3] - gappy[:, :-1, :-2, 3:]
    assert (squares / pairs)[4 + 2, 4 - 3] == pytest.approx(np.nanmean(steps**2), rel=1e-5)


def test_the_best_match_finds_a_shift_to_a_fraction_of_a_cell():
    first = ndimage.gaussian_filter(NOISE[:4].reshape(36, 36), 2, mode="wrap")
    frames = np.array([[first, ndimage.shift(first, (1.3, -2.4), mode="grid-wrap")]])
    np.testing.assert_allclose(relations._between(frames)[1], [1.3, -2.4], atol=0.25)


def test_the_log_linear_slope_solves_the_poisson_score():
    counts, design = np.random.default_rng(1).poisson(np.exp(1 - 0.6 * MAP)).ravel(), MAP.reshape(1, -1)
    slope, level = relations._log_linear(design - MAP.mean(), counts, np.array([MAP.mean()]))
    assert design @ np.exp(4 * level + slope * design[0]) == pytest.approx(design @ counts, rel=1e-3)


def test_more_layers_do_not_widen_the_network_and_an_empty_one_does_no_harm():
    fields = NOISE[:40].swapaxes(0, 1).copy()
    fields[:, 3] = np.nan
    found = [relations.relations(fields[:, :n], np.ones((n, 1, 1, 1)) * MAP, None, True) for n in (16, 40)]
    assert len(found[0]) == len(found[1]) and np.isfinite(found).all()


def test_transport_is_a_correlation_with_the_nearest_layer_and_a_blend_of_the_rest():
    others, taps = NOISE[:3].swapaxes(0, 1), np.random.default_rng(1).standard_normal((1, transport.TAPS))
    expected = ndimage.correlate(others[0, 0], taps[0, :81].reshape(9, 9), mode="nearest")
    expected += np.tensordot(taps[0, 81:83], others[0, 1:], 1)
    np.testing.assert_allclose(transport.predicted(others, taps)[0], expected, atol=1e-4)
