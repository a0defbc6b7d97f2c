"""The conditional law against dense algebra."""

import numpy as np
import pytest
from support.directional import dense_covariance

from polynya.core.gaussian.covariance import Component, Covariance
from polynya.core.gaussian.kriging import Conditional, Kriging, Space
from polynya.core.gaussian.ordering import coarse_to_fine
from polynya.core.grid.masks import gap_mask

ONE = np.zeros(1)


def simulate(dense, nugget, shape, seed=0):
    root = np.linalg.cholesky(dense + (nugget + 1e-9) * np.eye(len(dense)))
    return (root @ np.random.default_rng(seed).standard_normal(len(dense))).reshape(shape)


def moments(law):
    mean = law.propagate(np.zeros((len(law.cells), 1)))
    root = law.propagate(np.diag(np.sqrt(law.variance))) - mean
    return mean[:, 0], root @ root.T


def exact_moments(dense, nugget, values, cells, noisy=0):
    known = np.flatnonzero(~np.isnan(values))
    cross = dense[np.ix_(known, cells)]
    weights = np.linalg.solve(dense[np.ix_(known, known)] + (nugget + 1e-9) * np.eye(len(known)), cross)
    own = dense[np.ix_(cells, cells)] + np.diag(nugget * (np.arange(len(cells)) < noisy))
    return values.ravel()[known] @ weights, own - cross.T @ weights


def errors(law, dense, nugget, values, noisy=0):
    """The RMS error of the means in deviations, and the worst error of a covariance as a correlation."""
    (mean, spread), (true_mean, true) = moments(law), exact_moments(dense, nugget, values, law.cells, noisy)
    deviation = np.sqrt(np.diag(true))
    mean_error = np.sqrt(np.mean(((mean - true_mean) / deviation) ** 2))
    return np.array([mean_error, np.abs((spread - true) / np.outer(deviation, deviation)).max()])


def gappy_law(covariance, space, gaps, dense):
    values = np.where(gaps | ~space.inside, np.nan, simulate(dense, covariance.nugget, gaps.shape))
    return Conditional.of(
        Kriging(covariance, space), values, np.zeros_like(gaps), gaps & space.inside
    ), values


def test_the_order_holds_each_cell_once_and_runs_from_coarse_to_fine():
    wanted = np.random.default_rng(0).random((3, 13, 22)) < 0.6
    cells, levels = coarse_to_fine(wanted)
    np.testing.assert_array_equal(np.sort(cells), np.flatnonzero(wanted))
    _, rows, columns = np.unravel_index(cells, wanted.shape)
    assert (np.diff(levels) <= 0).all() and not ((rows | columns) % 2 ** levels.astype(int)).any()


def test_a_grid_with_no_more_cells_than_neighbours_is_exact():
    covariance = Covariance((Component(2, 2, 1.2, 0.5, -0.7), Component(0.5, 1, 0.5)), 0.3, 1.4)
    dense, (noisy, smooth) = dense_covariance(covariance, (3, 3)), np.zeros((2, 1, 3, 3), bool)
    noisy[0, 0, 1:], smooth[0, 1:, :2] = True, True
    values = np.where(noisy | smooth, np.nan, simulate(dense, 0.3, noisy.shape))
    law = Conditional.of(Kriging(covariance, Space(np.ones((3, 3), bool), ONE)), values, noisy, smooth)
    assert set(law.cells[:2]) == {1, 2}
    np.testing.assert_array_less(errors(law, dense, 0.3, values, noisy=2), 1e-5)


CASES = {
    "plain": Covariance((Component(1, 4, 1),)),
    "smooth": Covariance((Component(1, 3, 2.5),), 1e-4),
    "direction": Covariance((Component(3, 4, 1.2, 0.6, 1.2),), 0.01),
    "oblong cells": Covariance((Component(1, 5, 0.8, -0.3, -0.5),), 0.01, 2.5),
    "nugget": Covariance((Component(1, 5, 1.5),), 0.3),
    "two components": Covariance((Component(1, 8, 2, 1.0, 0), Component(0.1, 1.5, 0.5, 0, -0.8)), 0.01),
}
# A mean that is e deviations off raises the RMSE by e² / 2. Near cells screen less well in these.
ALLOWED = dict.fromkeys(CASES, 0.15) | dict.fromkeys(["smooth", "direction", "nugget"], 0.35)


@pytest.mark.parametrize("pattern", ["clouds", "pole-hole"])
@pytest.mark.parametrize("case", CASES)
def test_an_image_matches_dense_algebra(case, pattern):
    covariance, shape = CASES[case], (18, 22)
    gaps, dense = (
        gap_mask(pattern, shape, np.random.default_rng(1), 0.35)[None],
        dense_covariance(covariance, shape),
    )
    law, values = gappy_law(covariance, Space(np.ones(shape, bool), ONE), gaps, dense)
    np.testing.assert_array_less(errors(law, dense, covariance.nugget, values), ALLOWED[case])


def test_the_comparison_notices_a_mirrored_direction():
    right, shape = CASES["direction"], (18, 22)
    wrong = Covariance((right.components[0]._replace(shear=-1.2),), right.nugget)
    gaps, dense = (
        gap_mask("clouds", shape, np.random.default_rng(1), 0.35)[None],
        dense_covariance(right, shape),
    )
    law, values = gappy_law(wrong, Space(np.ones(shape, bool), ONE), gaps, dense)
    assert (errors(law, dense, right.nugget, values) > 0.5).all()


@pytest.mark.parametrize("width", [40, 41])
def test_a_gap_across_the_seam_learns_from_both_sides(width):
    covariance, shape = Covariance((Component(1, 1.6, 1.5, 0.3, 0.4),), 0.01), (10, width)
    gaps, dense = np.zeros((1, *shape), bool), dense_covariance(covariance, shape, wraps=True)
    gaps[0, 2:9, :5] = gaps[0, 1:6, -2:] = True
    for wraps in (True, False):
        law, values = gappy_law(covariance, Space(np.ones(shape, bool), ONE, wraps), gaps, dense)
        assert (errors(law, dense, 0.01, values).max() < 0.15) == wraps


def test_a_barrier_makes_two_seas_independent():
    covariance, shape = Covariance((Component(1, 4, 1, 0.2, 0.3),), 0.01), (14, 25)
    inside, gaps = np.ones(shape, bool), np.zeros((1, *shape), bool)
    inside[:, 12:14], gaps[0, 3:11, 7:17] = False, True
    west = np.indices(shape)[1].ravel() < 12
    dense = dense_covariance(covariance, shape) * (west[:, None] == west)
    for barriers in (True, False):
        law, values = gappy_law(covariance, Space(inside, ONE, barriers=barriers), gaps, dense)
        assert (errors(law, dense, 0.01, values).max() < 0.15) == barriers


@pytest.mark.parametrize("step", [(0, 1), (1, 1), (1, -1)], ids=["straight", "diagonal", "other diagonal"])
def test_nothing_leaks_through_a_thin_wall(step):
    """The wall is one cell thick, and no path from cell to neighbouring cell crosses it."""
    rows, columns = np.indices((21, 21)) - 10
    side = step[0] * rows + step[1] * columns
    gaps = (np.hypot(rows, columns) < 6)[None] & (side != 0)
    values = np.where(gaps | (side == 0), np.nan, 1.0 * (side > 0))
    kriging = Kriging(CASES["plain"], Space(side != 0, ONE, barriers=True))
    law = Conditional.of(kriging, values, np.zeros_like(gaps), gaps)
    assert np.abs(moments(law)[0][side.ravel()[law.cells] < 0]).max() < 1e-9


@pytest.mark.parametrize("empty", [False, True], ids=["clouds", "an empty frame"])
def test_a_stack_with_uneven_unsorted_times_matches_dense_algebra(empty):
    parts = Component(1, 4, 1.2, 0.4, -0.5, 6, 1.0), Component(0.3, 1.5, 0.6, 0, 0.3, 1, 1.5)
    covariance, shape, rng = Covariance(parts, 0.01), (9, 11), np.random.default_rng(2)
    times = np.array([4.0, 0.0, 365.0, 1.0, 1.5])
    gaps = np.array([gap_mask("pole-hole", shape, rng, 0.25) | (rng.random(shape) < 0.2) for _ in times])
    gaps[3] |= empty
    dense = dense_covariance(covariance, shape, times)
    law, values = gappy_law(covariance, Space(np.ones(shape, bool), times), gaps, dense)
    np.testing.assert_array_less(errors(law, dense, 0.01, values), 0.15)

    # Each frame's total over its gap: small errors of one sign would add up here.
    totals = law.cells // gaps[0].size == np.arange(len(times))[:, None]
    found, true = (
        totals @ c @ totals.T for _, c in (moments(law), exact_moments(dense, 0.01, values, law.cells))
    )
    scale = np.sqrt(np.outer(np.diag(true), np.diag(true)))
    assert empty or (true / scale)[3, 4] > 0.6
    np.testing.assert_allclose(found / scale, true / scale, atol=0.1)
