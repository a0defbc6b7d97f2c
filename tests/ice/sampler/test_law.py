"""The sampler's draws: joint across days, the same by any path, and used only where they apply."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

import polynya
from polynya.core.filling.validation.trials import hide
from polynya.core.ice.day import Day, amounts
from polynya.core.ice.filling import fill_day, redrawn, with_guides
from polynya.core.ice.sampler import guides, law
from polynya.core.ice.sampler.anchoring import anchored
from polynya.core.ice.sampler.evidence import NEVER, Fill
from polynya.core.ice.sampler.noise import DAILY_WEATHER, LASTING, WEATHER, lasting_noise
from polynya.core.ice.simulated import simulated_ice
from polynya.core.io.nsidc.products import POLE_HOLE
from polynya.core.teaching.guessing_game import BORDER, disc_on_edge, game_round

EDGE = simulated_ice()[150:198, 100:148].drop_vars(["gap", "published", "gap_days"])
SQUARE = np.zeros(EDGE.shape, bool)
SQUARE[18:30, 18:30] = EDGE["inside"][18:30, 18:30]


def run_of(days, lost):
    stack = EDGE.expand_dims(time=pd.date_range("2016-03-01", periods=days))
    return hide(stack, np.isin(np.arange(days), lost)[:, None, None] & SQUARE)


def noise(day, since, until, hemisphere="south"):
    gaps = np.zeros((100, 2), bool)
    gaps[1::2, 1] = True
    return lasting_noise(7, day, gaps, np.tile([[since], [until]], 50), np.arange(400), hemisphere)


@pytest.mark.parametrize(("since", "until"), [(1, 1), (4, 4), (NEVER, NEVER)])
def test_a_days_noise_has_its_own_law_however_long_it_has_lasted(since, until):
    uniform, normal = (part.ravel() for part in noise(-3, since, until))
    assert stats.kstest(uniform, "uniform").pvalue > 0.001 and stats.kstest(normal, "norm").pvalue > 0.001
    assert abs(np.corrcoef(uniform, normal)[0, 1]) < 0.03


def test_noise_lasts_as_a_bridge_does_and_starts_anew_after_an_observation():
    kept = (noise(10, 3, 5).uniform == noise(11, 4, 4).uniform).mean()
    assert kept == pytest.approx(LASTING[0] * np.sqrt(3 * 4 / (4 * 5)), abs=0.01)
    assert (noise(10, 1, 1).normal == noise(12, 1, 1).normal).mean() < 0.001


@pytest.mark.parametrize("hemisphere", DAILY_WEATHER)
@pytest.mark.parametrize(("lag", "more"), [(1, 0), (4, 1.5**0.5 * WEATHER), (NEVER, 0)])
def test_the_cells_of_a_gap_share_their_weather(lag, more, hemisphere):
    means, shared = (
        noise(3, lag, lag, hemisphere).normal.mean(axis=1),
        (DAILY_WEATHER[hemisphere] + more) ** 2,
    )
    assert means.var() == pytest.approx(shared + (1 - shared) / 50, rel=0.2)


def test_a_gap_of_a_week_does_not_flicker_and_windows_leave_no_seam(monkeypatch):
    stack = run_of(9, range(1, 8))
    whole = polynya.fill(stack, simulations=48, keep=48)["simulations"].to_numpy()[..., SQUARE]
    changes, apart = np.diff(whole[:, 3:6], axis=1), np.diff(whole[:, 3:6], axis=0)
    assert np.mean(changes**2) < 0.5 * np.mean(apart**2)
    cut = guides.windows
    monkeypatch.setattr(guides, "windows", lambda *a: [cut(*a[:3], np.array([k]))[0] for k in range(9)])
    monkeypatch.setattr(law, "_MOST_HELD", 1)
    pieces = polynya.fill(stack, simulations=48, keep=48)["simulations"].to_numpy()[..., SQUARE]
    np.testing.assert_array_equal(pieces, whole)


def test_the_pages_and_the_public_call_give_the_same_draws():
    def on(date, seed, lost):
        day = simulated_ice(seed=seed)[150:198, 100:148].assign_coords(time=np.datetime64(date, "ns"))
        return Day.of(hide(day, SQUARE & lost))

    day, others = on("2016-03-02", 1, True), [on("2016-03-01", 2, False), on("2016-03-04", 1, False)]
    stack, index = with_guides(day, others)
    own = fill_day(day, others).filled.simulations
    np.testing.assert_array_equal(polynya.fill(stack)["simulations"][:, index], own)
    assert np.ptp(own[:, SQUARE], axis=0).max() > 0


def test_two_variables_of_ice_share_no_random_numbers():
    first, second = (
        polynya.fill(run_of(3, [1]).rename(name), simulations=32, keep=32)["simulations"].values[:, 1, SQUARE]
        for name in ("one", "other")
    )
    departures = (draws - draws.mean(axis=0) for draws in (first, second))
    assert abs(np.corrcoef(*map(np.ravel, departures))[0, 1]) < 0.2


@given(st.integers(0, 2**32 - 1))
def test_anchored_draws_have_the_producers_totals_on_average_and_in_any_batches(seed):
    rng = np.random.default_rng(seed)
    producers, areas = rng.uniform(-0.2, 1.1, 2000).clip(0, 1), rng.uniform(400, 660, 2000)
    drawn = (producers + rng.normal(rng.uniform(-0.02, 0.02), 0.05, (10, 2000))).clip(0, 1)
    fill, numbers = Fill(producers, np.full(2000, 0.5)), np.arange(10)
    found = anchored(drawn, fill, areas, seed, 3, numbers)
    totals = amounts(found, areas)[:, :2]
    np.testing.assert_allclose(totals.mean(axis=0), amounts(producers, areas)[:2], atol=3.4e-4)
    assert found.min() >= 0 and found.max() <= 1 and (totals.std(axis=0) > 0.002).all()
    np.testing.assert_allclose(anchored(drawn[3:6], fill, areas, seed, 3, numbers[3:6]), found[3:6])


def test_an_absent_day_is_filled_from_one_side():
    stack = run_of(2, []).copy()
    stack[1] = np.nan
    result = polynya.fill(stack, simulations=16)
    assert result.attrs["guide"] == "neighbouring days"
    assert abs(result["filled"][1] - result["filled"][0]).mean() < 0.04 < result["deviation"][1].max()


def test_a_filler_of_ice_fills_as_a_fresh_call_does(tmp_path):
    stack = run_of(3, [1])
    polynya.fit_filler(stack).save(tmp_path / "ice.filler")
    kept, fresh = (
        polynya.fill(stack, model, simulations=4) for model in (polynya.load(tmp_path / "ice.filler"), None)
    )
    np.testing.assert_array_equal(kept["simulations"], fresh["simulations"])


def test_other_cells_and_scales_get_the_general_filler_and_the_result_says_why():
    day = hide(EDGE, SQUARE)[8:40, 8:40]
    fine = day.assign_coords({axis: day[axis].copy(data=day[axis].values / 8) for axis in "xy"})
    for data, options, why in ((fine, {}, "serves cells of"), (day, {"transform": "sqrt"}, "plain")):
        attrs = polynya.fill(data, simulations=2, **options).attrs
        assert attrs["model"] == "adaptive" and why in attrs["choices"]


def test_painted_cells_are_drawn_without_a_sight_of_what_they_hide():
    day = simulated_ice()[150:198, 100:148]
    first, second = (redrawn(Day.of(own), (), SQUARE, 2) for own in (day, day.where(~SQUARE, 0.5)))
    np.testing.assert_array_equal(first.simulations, second.simulations)


@pytest.mark.parametrize("potts", [None, "sea-ice"])
def test_a_round_of_the_game_differs_only_within_its_square_and_has_one_original(potts):
    day = Day.of(simulated_ice()[140:220, 90:170])
    shown = game_round(day, day.field.inside, potts, 3)
    patches = np.nan_to_num(shown.patches)
    varied = np.ptp(patches, axis=0) > 0
    assert varied.sum() == varied[BORDER:-BORDER, BORDER:-BORDER].sum() > 100
    views = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(day.field.values), varied.shape)
    assert [at for at, one in enumerate(patches) if (views == one).all(axis=(2, 3)).any()] == [shown.original]
    with pytest.raises(polynya.InputError, match="another day or region"):
        game_round(day, day.field.missing, potts, 3)


def test_the_first_painted_gap_lies_on_the_edge_and_not_in_an_estuary():
    values = np.zeros((80, 80))
    values[40:] = 1
    values[:20] = np.nan
    values[10, 5:70] = 0.5
    disc = disc_on_edge(values, 8)
    assert 0.4 < values[disc].mean() < 0.6
    assert disc_on_edge(np.ones((40, 40)), 4)[20, 20]


@pytest.fixture
def interpolated(real_data):
    return lambda year: Day.of(polynya.read(next(real_data.rglob(f"*_{year}0901_*.nc")))[170:300, 90:220])


def test_the_pole_hole_of_an_interpolated_day_stays_pack_ice(interpolated):
    day = interpolated(1984)
    draws = polynya.fill(day.data, simulations=32, keep=32)["simulations"].to_numpy()
    assert draws[:, day.data["gap"].to_numpy() == POLE_HOLE].mean(axis=1).min() > 0.88


def test_other_years_leave_alone_what_the_producer_guides(interpolated):
    day = interpolated(1984)
    alone, beside = (fill_day(day, years) for years in ([], [interpolated(1982), interpolated(1988)]))
    away = day.field.inside & ~ndimage.binary_dilation(day.data["gap"].to_numpy() == POLE_HOLE, iterations=8)
    np.testing.assert_allclose(beside.amounts(away)[0, :2], alone.amounts(away)[0, :2], atol=0.01)
