"""Dates, polynyas and baselines, against answers found the slow way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support.ice_years import as_ice

import polynya
from polynya.core.ice.day import Day
from polynya.core.ice.diagnostics import texture
from polynya.core.ice.diagnostics.baseline import Baseline, day_of_year, usual_curves
from polynya.core.ice.diagnostics.dates import NEVER, Season
from polynya.core.ice.diagnostics.draws import DrawnDay, among_present
from polynya.core.ice.diagnostics.polynyas import Tracker, describe, enclosed
from polynya.core.ice.masks import SeaMasks, bare_grid
from polynya.core.ice.simulated import simulated_ice
from polynya.core.models.potts.sea_ice import PAPER_WINDOW
from polynya.core.models.registry import ICE_MODELS
from polynya.core.plots.sea_ice.cycles import curves_figure

SEEDS = st.integers(0, 2**32 - 1)


def masks_of(inside):
    return SeaMasks(bare_grid(as_ice(np.zeros((1, *inside.shape)), inside=inside)[0]))


def drawn_day(fields, gaps, hole=False):
    """`fields` (draw, y, x) differ only in `gaps`."""
    cells, flat = np.flatnonzero(gaps), fields.reshape(len(fields), -1)
    in_hole = np.broadcast_to(hole, gaps.shape)[gaps]
    return DrawnDay(np.where(gaps.ravel(), np.nan, flat[0]), cells, flat[:, cells], in_hole)


def slow_dates(series, days):
    first, last = np.flatnonzero(series == series.min())[[0, -1]]
    found = []
    for above in (series > 0.8, series >= 0.15):
        before, after = days[:first][above[:first]], days[last + 1 :][above[last + 1 :]]
        found.append([NEVER] * 2 if above.all() else [max(before, default=NEVER), min(after, default=NEVER)])
    (opening, closing), (retreat, advance) = found
    return opening, retreat, advance, closing, NEVER if NEVER in (retreat, advance) else advance - retreat


@given(SEEDS)
def test_dates_are_those_of_each_draw_whatever_the_order_of_the_days(seed):
    rng, days = np.random.default_rng(seed), 250 + np.arange(12)
    levels, gaps = [0, 0.14, 0.15, 0.5, 0.8, 0.81, 1], rng.random((12, 3, 4)) < 0.2
    fields = np.where(gaps, rng.choice(levels, (9, 12, 3, 4)), rng.choice(levels, (12, 3, 4)))
    season = Season(np.ones((3, 4), bool), days, "north")
    for frame in rng.permutation(12):
        season.add(frame, drawn_day(fields[:, frame], gaps[frame]))
    dates, percent = season.maps()
    slow = np.apply_along_axis(slow_dates, 1, fields, days)
    share, ends = among_present(np.moveaxis(slow, 0, -1), NEVER)
    np.testing.assert_array_equal(dates, np.where(share >= 0.5, ends, NEVER).swapaxes(0, 1))
    np.testing.assert_array_equal(percent, np.rint(100 * share))


def test_an_interval_leaves_out_the_absent_draws():
    share, ends = among_present(np.r_[np.arange(100.0), np.full(25, np.inf)], np.inf)
    assert (share, ends.tolist()) == (0.8, [49, 1, 98])


@given(SEEDS)
def test_polynyas_are_those_found_by_labelling_each_draw(seed):
    rng, masks = np.random.default_rng(seed), masks_of(np.ones((12, 14), bool))
    gaps = rng.random((12, 14)) < rng.choice([0, 0.1, 0.5])
    fields = np.where(gaps, rng.random((7, 12, 14)), rng.random((12, 14))) ** 0.8
    found = enclosed(drawn_day(fields, gaps), masks, 0.5)
    for draw, field in enumerate(fields):
        water, row = field < 0.5, draw % len(found.inside)
        slow = water & ~ndimage.binary_propagation(water & masks.border, mask=water)
        np.testing.assert_array_equal(found.cells[found.inside[row]], np.flatnonzero(slow))
        bodies = np.unique(found.bodies[row][found.inside[row]])
        assert len(bodies) == ndimage.label(slow)[1]
        assert found.areas[bodies].sum() == pytest.approx(masks.areas[slow].sum())


def test_a_doubtful_barrier_gives_its_probability():
    fields, gaps, masks = np.ones((10, 9, 9)), np.zeros((9, 9), bool), masks_of(np.ones((9, 9), bool))
    fields[:, 3:6, 3:6] = fields[:, 4, :2] = fields[:3, 4, 2] = 0
    gaps[4, 2] = True
    (row,), _, cells = describe(enclosed(drawn_day(fields, gaps), masks, 0.5), masks)
    assert row[2:7] == pytest.approx([*[masks.areas[3:6, 3:6].sum()] * 3, 0.7, 0]) and len(cells) == 9
    assert row[:2] == pytest.approx([angle[4, 4] for angle in masks.degrees[::-1]], abs=0.01)


def test_lakes_the_pole_hole_and_false_coastal_ice_make_no_polynya():
    picture = """
        ..........########
        ..........#~~~~~~#
        ..........########
        .......#########..
        .......*.......#..
        .......#########..
        ..................
        **********########
        **oo***..*..######
        **oo***..*..######
        **********########
    """
    cells = np.array([list(line) for line in picture.split()])
    cells[4, 7:9] = ".", "*"  # ice in the mouth of a fjord, which touches land on both sides
    masks, hole = masks_of(cells != "#"), cells == "o"
    fields = np.where(cells == "#", np.nan, cells == "*")[None]
    rows, sizes, found = describe(enclosed(drawn_day(fields, hole, hole), masks, 0.5), masks)
    assert sizes.tolist() == [4, 4] and rows[:, 6].tolist() == [0, 1]
    assert set(found % 18) == {7, 8, 10, 11}


def test_a_polynya_keeps_its_number_while_it_drifts_splits_and_briefly_closes():
    tracker = Tracker(50)
    days = {0: [[1, 2, 3]], 1: [[20], [3, 4, 5, 6]], 2: [[3], [5, 6]], 5: [[6, 7]], 9: [[7]]}
    tracks = [tracker.follow(day, list(map(np.array, cells))).tolist() for day, cells in days.items()]
    assert tracks == [[1], [2, 1], [3, 1], [1], [4]]


def test_the_baseline_has_the_quantiles_of_its_own_years():
    times = pd.date_range("1979-01-01", "1992-12-31")
    table = pd.DataFrame({"time": times, "area": times.year - 1981.0})
    baseline = Baseline.among(range(1981, 1992), times.year)
    assert (baseline.name, baseline.caution) == ("1981–1991", "")
    np.testing.assert_allclose(
        usual_curves(table, "area", baseline).loc[[59, 200]], [[1, 2.5, 5, 7.5, 9]] * 2
    )
    few = Baseline.among(range(1991, 2021), times.year)
    assert "2 of its 30" in few.caution and usual_curves(table, "area", few)[0.1].isna().all()
    assert Baseline.among(range(2001, 2011), [1979, 1980]).years == [1979, 1980]
    assert day_of_year(["2001-03-01", "2004-03-01", "2001-12-31"]).tolist() == [60, 60, 365]


def test_a_curve_breaks_at_absent_days_and_marks_a_change_of_product():
    times = pd.date_range("2001-10-01", "2002-01-31").delete(np.s_[20:40])
    table = pd.DataFrame({"time": times, "product": np.where(times.year == 2001, "Final", "Provisional")})
    rows = table.assign(area=1.0, area_low=1.0, area_high=1.0)
    figure = curves_figure({"2001": rows}, "area", "Area", None, "", 9)
    final, late = (trace for trace in figure.data if trace.showlegend)
    assert (final.name, late.name) == (
        "2001, Final",
        "2001, Provisional",
    ) and final.line.dash != late.line.dash
    assert np.isnan(final.y).sum() == 1 and list(final.x) + list(late.x) == sorted([*final.x, *late.x])


def test_stray_cells_move_neither_domain_of_beta():
    ice, rules = simulated_ice(), ICE_MODELS["sea-ice"]._rules
    strewn, water = ice.copy(), np.flatnonzero(ndimage.binary_erosion(ice == 0, iterations=2))
    strewn.values.flat[np.random.default_rng(1).choice(water, 20)] = 1
    days = Day.of(ice), Day.of(strewn)
    assert [rules.window(day.field) for day in days] == [PAPER_WINDOW] * 2
    assert "paper's window (219 × 199" in rules.window_name(days[1].field)
    np.testing.assert_array_equal(*map(texture.near_ice, days))
    before, after = (polynya.fit(field, "sea-ice", seed=1).estimate["beta"] for field in (ice, strewn))
    assert abs(after - before) < 0.02


def test_beta_near_the_ice_ignores_the_ocean_and_its_map_finds_the_rough_half():
    rng = np.random.default_rng(2)
    halves = [ndimage.gaussian_filter(rng.normal(size=(32, 32)), width) > 0 for width in (0.8, 3)]
    pack = np.where(np.hstack(halves), 1, rng.beta(8, 2, (32, 64)).round(2).clip(0.2, 0.99))
    images = [as_ice(np.pad(pack, ((4, more), (4, 4)))[None])[0] for more in (4, 60)]
    days = [
        Day.of(polynya.read(image.to_dataset().assign_attrs(crs_wkt=image.attrs["crs"]))) for image in images
    ]
    near, far = (texture.fit_near_ice(day, "whole", 1).estimate["beta"] for day in days)
    assert near == far
    beta = texture.local_beta(days[0])[0]
    assert np.nanmean(beta[:, :24]) + 0.1 < np.nanmean(beta[:, -24:])


def test_the_stored_texture_comes_from_the_shipped_weights():
    header, table = texture.stored_texture()
    assert header["weights"] == polynya.fit(simulated_ice(), "sea-ice", seed=1).weights_id
    assert len(table.query("region == 'whole'")) == 45
