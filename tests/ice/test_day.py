"""One day: amounts of ice, regions, the mixture, the trend and the map."""

import datetime

import numpy as np
import pytest
from scipy import stats

import polynya
from polynya.core.ice.check import mixture, statistics
from polynya.core.ice.day import EVERYTHING, ICE_MODELS, Day, amounts, fill_ice, region_window, regions_of
from polynya.core.ice.simulated import simulated_day
from polynya.core.ice.trend import trend
from polynya.core.io.nsidc.products import GAP_KINDS, POLE_HOLE
from polynya.core.models.potts.sea_ice import PAPER_WINDOW
from polynya.core.plots.ice.basemap import basemap
from polynya.core.plots.ice.maps import MapLayer, map_figure

DATE = datetime.date(2012, 9, 1)


@pytest.fixture(scope="module")
def day():
    return Day.of(simulated_day(DATE))


def test_amounts_use_true_areas_and_count_exactly_15_percent_as_ice():
    values, areas = np.array([0.14, 0.15, 1, np.nan]), 1e6 * np.array([1, 2, 4, 8])
    np.testing.assert_allclose(amounts(values, areas), [0.14 + 0.3 + 4, 6, 1.29])


@pytest.mark.parametrize("model", ICE_MODELS)
def test_filled_amounts_are_those_of_the_conditional_simulations(day, model):
    part = day.region(region_window("central", "north"))
    fit = polynya.fit(part.data, model, seed=1)
    filled, fields = fill_ice(fit, part.areas, 2, n=39), fit.impute(39, 2)
    area = np.nansum(fields * part.areas, axis=(1, 2)) / 1e6
    np.testing.assert_allclose(filled.amounts[:, 0], [area.mean(), area.min(), area.max()])
    assert np.nansum(filled.probability * part.areas) / 1e6 == pytest.approx(filled.amounts[0, 1])


def test_a_day_with_no_gaps_has_intervals_of_no_width(day):
    whole = Day.of(day.data.copy(data=day.published)).region(region_window("archipelago", "north"))
    filled = fill_ice(polynya.fit(whole.data, "sea-ice", seed=1), whole.areas, 1)
    np.testing.assert_allclose(filled.amounts, [amounts(whole.published.ravel(), whole.areas.ravel())] * 3)


@pytest.mark.parametrize("hemisphere", ["north", "south"])
def test_the_simulated_cap_says_so_and_has_ice_in_every_region(hemisphere):
    day = Day.of(simulated_day(DATE, hemisphere))
    assert day.hemisphere == hemisphere
    assert "Simulated" in day.data.attrs["source"]
    np.testing.assert_array_equal(day.field.missing, day.data["gap"] > 0)
    for name in regions_of(hemisphere):
        assert (day.field.values[region_window(name, hemisphere)] > 0).sum() > 100


def test_a_file_stored_bottom_row_first_gives_the_same_day(day):
    flipped = Day.of(day.data.isel(y=slice(None, None, -1)))
    np.testing.assert_array_equal(flipped.field.values, day.field.values)
    assert flipped.hemisphere == "north"


def test_what_cannot_be_fitted_is_named(day):
    with pytest.raises(polynya.InputError, match="does not hold sea-ice"):
        Day.of(day.data.assign_attrs(quantity="temperature"))
    with pytest.raises(polynya.InputError, match="No ice"):
        day.region(np.s_[:20, :20])
    with pytest.raises(polynya.InputError, match="whole, weddell"):
        region_window("archipelago", "south")


def test_statistics_by_hand_and_under_a_transpose(day):
    np.testing.assert_allclose(
        statistics(np.array([[0, 0.2, 0.6], [np.nan, 0.4, 1]])), [3 / 5, np.nan, 3 / 5, 0.4, 0.3]
    )
    np.testing.assert_allclose(statistics(day.field.values), statistics(day.field.values.T))


def test_the_mixture_finds_the_share_of_each_law():
    rng, theta = np.random.default_rng(1), np.array([1, 2, 40, 5, 2.0])
    values = np.concatenate([rng.beta(2, 5, 3000), rng.beta(40, 2, 7000)])
    counts = mixture(ICE_MODELS["sea-ice"], theta, values, np.array([0, 0.5, 1]))
    assert counts.sum() == pytest.approx(10_000)
    np.testing.assert_allclose(counts[0], 3000 * np.array([57, 7]) / 64, rtol=0.01)


def test_the_trend_is_least_squares_and_widens_only_with_correlated_years():
    years = np.arange(1979, 2024)
    zigzag, wave = -0.07 * years + (-1.0) ** years, -0.07 * years + np.sin(years / 3)
    for values, independent in ((zigzag, True), (wave, False)):
        found, exact = trend(years, values), stats.linregress(years / 10, values)
        ratio = (found.high - found.per_decade) / (stats.t.ppf(0.975, 43) * exact.stderr)
        assert found.per_decade == pytest.approx(exact.slope)
        assert ratio == pytest.approx(1) if independent else ratio > 2
    assert trend(years[:3], zigzag[:3]) is None


@pytest.mark.parametrize(("hemisphere", "view"), [("north", PAPER_WINDOW), ("south", EVERYTHING)])
def test_the_graticule_lies_where_the_cells_say(hemisphere, view):
    base = basemap(simulated_day(DATE, hemisphere), view)
    assert len(base.labels) > 8
    for column, row, name in base.labels:
        lat, lon = base.degrees[round(row) - base.view[0].start, round(column) - base.view[1].start]
        number, _, letter = name.partition("°")
        wanted = float(number) * (-1 if letter in ("S", "W") else 1)
        assert abs(((lat if letter in ("N", "S") else lon) - wanted + 180) % 360 - 180) < 0.6


def test_hovering_reads_values_land_and_kinds_of_gap(day):
    values, gap = day.field.values[PAPER_WINDOW], day.data["gap"].to_numpy()[PAPER_WINDOW]
    figure = map_figure(basemap(day.data, PAPER_WINDOW), [MapLayer("Observed", values, gap)])
    words = np.array(next(trace for trace in figure.data if trace.type == "heatmap").text)
    assert set(words[values == 0.87]) == {"87%"}
    assert set(words[gap == POLE_HOLE]) == {f"gap: {GAP_KINDS[POLE_HOLE]}"}
    assert set(words[~day.field.inside[PAPER_WINDOW]]) == {"land"}
    legend = {trace.name for trace in figure.data if getattr(trace, "showlegend", False)}
    assert legend == {"Pole hole", "Filled in space", "Filled from other days", "Land"}
