"""The compiled summaries against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from polynya.core.grid.field import Field
from polynya.core.grid.variogram import semivariogram
from polynya.core.models.gh.variograms import variogram_summaries
from polynya.core.models.registry import MODELS

models = pytest.mark.parametrize("name", ["gp", "matern", "potts", "sea-ice", "gh"])


def example(name, shape, land, seed, count=1):
    model, inside = MODELS[name], np.ones(shape, bool)
    inside[: 5 * land, : 3 * land] = False
    theta = np.array([p.example for p in model.parameters], float)
    fields = model._fields(theta, inside, count, np.random.default_rng(seed))
    return inside, fields[:, :6] if model.replicates else fields


def features(name, inside, values):
    summary = MODELS[name]._training.statistics(np.ascontiguousarray(inside))
    return summary.features(summary.moments(np.ascontiguousarray(values)[None])[0])


@models
@given(
    shape=st.sampled_from([(16, 16), (17, 11), (9, 21)]),
    land=st.booleans(),
    share=st.sampled_from([0.01, 0.3, 0.9]),
    seed=st.integers(0, 1000),
)
def test_pooler_equals_the_mean_over_completed_fields(name, shape, land, share, seed):
    inside, fields = example(name, shape, land, seed, 4)
    field = Field(fields[0], inside).hide(np.random.default_rng(seed).random(fields[0].shape) < share)
    summary, draws = MODELS[name]._training.statistics(inside), fields[1:, field.missing]
    completed = field.complete(draws)
    expected = summary.moments(completed).mean(axis=0)
    if name == "matern":
        # Completions share one mean, so the spread of their own means joins the two raw second moments.
        own_means = np.nanmean(completed, axis=(1, 2))
        moments, extras = summary.split(expected)
        moments[:, [0, 7, 8]] = np.mean([patch_moments(z - own_means.mean()) for z in completed], 0)[
            :, [0, 7, 8]
        ]
        extras[1] += own_means.var()
    pool = summary.pooler(field)
    pool(draws[::-1][:2])  # nothing may be left over from an earlier call
    np.testing.assert_allclose(pool(draws), expected, rtol=2e-4, atol=2e-5)


@models
@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("turn", [lambda z: z[..., ::-1], lambda z: z[..., ::-1, :], lambda z: z.mT])
def test_features_ignore_flips_and_transposes(name, land, turn):
    inside, (values,) = example(name, (16, 16), land, 1)
    expected = features(name, inside, values)
    np.testing.assert_allclose(features(name, turn(inside), turn(values)), expected, rtol=1e-3, atol=1e-3)


def patch_moments(values):
    taps, levels = np.array([[1 / 3, 1 / 3, 1 / 3], [-0.5, 0, 0.5], [0.5, -1, 0.5]]), []
    while min(values.shape) >= 3:
        patches = sliding_window_view(values, (3, 3)).reshape(-1, 3, 3)
        patches = patches[~np.isnan(patches).any(axis=(1, 2))]
        if len(patches) < 2:
            break
        (flat, x, xx), (y, xy, xxy), (yy, xyy, fourth) = np.einsum("ai,bj,nij->abn", taps, taps, patches)
        bowl = xx + yy
        energies = [flat**2, bowl**2, fourth**2, x**2 + y**2, xyy**2 + xxy**2, (xx - yy) ** 2, xy**2]
        levels.append(np.mean([*energies, flat * bowl, flat * fourth, bowl * fourth, x * xyy + y * xxy], 1))
        rows, columns = values.shape[0] // 2, values.shape[1] // 2
        values = values[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
    return np.array(levels)


@pytest.mark.parametrize("name", ["gp", "matern"])
@pytest.mark.parametrize("land", [False, True])
def test_patch_moments(name, land):
    inside, fields = example(name, (37, 26), land, 2)
    summary = MODELS[name]._training.statistics(inside)
    expected = patch_moments(fields[0] - (np.nanmean(fields) if name == "matern" else 0))
    np.testing.assert_allclose(summary.split(summary.moments(fields)[0])[0], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["potts", "sea-ice"])
def test_pair_histograms(name):
    inside, (values,) = example(name, (9, 12), True, 3)
    values[7, 2:6] = np.nan
    summary = MODELS[name]._training.statistics(inside)
    position = np.where(np.isnan(values), summary.bins, summary.position(values))
    hats = np.maximum(1 - np.abs(position[..., None] - np.arange(summary.bins + 1)), 0) * inside[..., None]
    counts = np.einsum("yxa,yxb->ab", hats[1:], hats[:-1]) + np.einsum(
        "yxa,yxb->ab", hats[:, 1:], hats[:, :-1]
    )
    histogram, missing, joint = summary.split(summary.moments(values[None])[0])
    np.testing.assert_allclose(joint, (counts + counts.T) / (2 * counts.sum()), atol=1e-12)
    assert missing == pytest.approx(4 / inside.sum())
    fine = np.linspace(0, summary.bins - 1, len(histogram))
    assert histogram @ fine / histogram.sum() == pytest.approx(position[~np.isnan(values)].mean())


def test_replicate_energies():
    inside, (values,) = example("gh", (12, 14), True, 4)
    values[:3, 6:8, 5:9] = np.nan

    def energy(*responses):
        return np.nanmean(np.hstack([r.reshape(len(values), -1) for r in responses]) ** 2, axis=1)

    scale = (
        energy(np.diff(values, 2, 1), np.diff(values, 2, 2)) + energy(np.diff(np.diff(values), axis=1))
    ) / 2
    third = energy(np.diff(values, 3, 1), np.diff(values, 3, 2))
    far = energy(values[:, 7:] - values[:, :-7], values[..., 7:] - values[..., :-7])
    expected = np.mean([third / scale, far / scale, scale, np.nanmean(values, axis=(1, 2))], axis=1)
    pooled = MODELS["gh"]._training.statistics(inside).moments(values[None])[0]
    np.testing.assert_allclose(pooled[[1, 7, 16, 22]], expected, rtol=1e-4)


def test_abc_variograms():
    values = example("gh", (9, 10), False, 5)[1][0]
    values[:2, 3:5, 4:] = np.nan
    points = np.argwhere(np.ones((9, 10)))
    bins = np.rint(np.linalg.norm(points[:, None] - points, axis=-1) / 15 / 0.05)
    steps = np.abs(values.reshape(6, -1, 1) - values.reshape(6, 1, -1))
    expected = [[np.nanmean(steps[:, bins == k] ** power) / 2 for k in range(1, 11)] for power in (2, 1, 0.5)]
    np.testing.assert_allclose(variogram_summaries(values)[:3], np.log(expected), atol=1e-4)


def test_semivariogram_skips_gaps_and_lags_beyond_the_grid():
    estimate, pairs = semivariogram(np.array([[0, 1, 3], [2, np.nan, 7]]), np.array([1, 2, 3]))
    np.testing.assert_array_equal(pairs, [4, 2, 0])
    np.testing.assert_allclose(estimate, [(1 + 4 + 4 + 16) / 8, (9 + 25) / 4, np.nan])


def test_ice_positions_keep_the_end_bins_for_exactly_0_and_1():
    summary = MODELS["sea-ice"]._training.statistics(np.ones((4, 4), bool))
    one_up = 1 / (1 + np.exp(-4 * np.sinh(1 / 3.5)))
    values = np.array([[0, 1e-9, 0.5], [one_up, 1 - 1e-15, 1]])
    np.testing.assert_allclose(summary.position(values), [[0, 1, 6], [7, 14, 15]])
