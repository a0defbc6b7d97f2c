"""One day: amounts of ice, regions, the mixture, the findings and the map."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polynya
from polynya.core.grid.field import bounds
from polynya.core.grid.geometry import lonlat
from polynya.core.ice.day import Day, amounts
from polynya.core.ice.diagnostics.potts import mixture
from polynya.core.ice.diagnostics.trends import standing, trend
from polynya.core.ice.regions import LANDS, PAPER_BOX, SEAS, WHOLE, regions_of
from polynya.core.ice.simulated import simulated_day
from polynya.core.io.nsidc.products import GAP_KINDS, POLE_HOLE
from polynya.core.models.potts.sea_ice import PAPER_WINDOW
from polynya.core.models.registry import ICE_MODELS
from polynya.core.plots.sea_ice.basemap import basemap
from polynya.core.plots.sea_ice.maps import MapLayer, Outlines, map_figure


@pytest.fixture(scope="module")
def day():
    return Day.of(simulated_day())


def cell_at(day, lon, lat):
    lons, lats = lonlat(day.data)
    distance = np.hypot(((lons - lon + 180) % 360 - 180) * np.cos(np.radians(lat)), lats - lat)
    return np.unravel_index(distance.argmin(), distance.shape)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_amounts_use_true_areas_and_count_exactly_15_percent_as_ice(precision):
    values, areas = np.array([0.14, 0.15, 1, np.nan], precision), 1e6 * np.array([1, 2, 4, 8])
    np.testing.assert_allclose(amounts(values, areas), [0.14 + 0.3 + 4, 6, 1.29], 1e-6)


@pytest.mark.parametrize("hemisphere", ["north", "south"])
def test_simulated_ice_says_so_and_has_no_date_and_nothing_published(hemisphere):
    day = Day.of(simulated_day(hemisphere))
    assert (day.hemisphere, day.date, "date" in day.data.attrs) == (hemisphere, None, False)
    assert "Simulated" in day.data.attrs["source"]
    assert np.isnan(day.published).all()
    np.testing.assert_array_equal(day.field.missing, day.data["gap"] > 0)


@pytest.mark.parametrize(("hemisphere", "sign"), [("north", 1), ("south", -1)])
def test_seas_are_named_on_water_and_lands_on_land(hemisphere, sign):
    day = Day.of(simulated_day(hemisphere))
    for places, wet in ((SEAS, True), (LANDS, False)):
        assert {day.field.inside[cell_at(day, lon, lat)] for lon, lat, _ in places if lat * sign > 0} == {wet}


@pytest.mark.parametrize("hemisphere", ["north", "south"])
def test_seas_share_out_the_polar_ocean(hemisphere):
    day = Day.of(simulated_day(hemisphere))
    count = sum(day.region(name).astype(int) for name in {*regions_of(hemisphere)} - {WHOLE, PAPER_BOX})
    polar = day.field.inside & (np.abs(lonlat(day.data)[1]) > 71)
    assert count.max() == 1 and count[polar].mean() > 0.999 and not count[~day.field.inside].any()


@pytest.mark.parametrize(
    ("lon", "lat", "sea"),
    [
        *((-140, 72, "beaufort"), (-170, 69, "chukchi"), (175, 72, "east-siberian"), (65, 74, "kara")),
        *((125, 76, "laptev"), (125, 76, "siberian"), (40, 74, "barents"), (-62, 48, "st-lawrence")),
        *((-10, 75, "greenland"), (-65, 72, "baffin"), (-85, 59, "hudson"), (-105, 74.2, "canadian")),
        *((0, 89, "central"), (179, 59, "bering"), (-172, 59, "bering"), (150, 55, "okhotsk")),
        *((-61, -72, "weddell"), (-70, -66, "amundsen"), (179, -75, "ross"), (-150, -72, "ross")),
    ],
)
def test_places_lie_in_their_seas(lon, lat, sea):
    day = Day.of(simulated_day("north" if lat > 0 else "south"))
    assert day.region(sea)[cell_at(day, lon, lat)]


def test_a_part_holds_its_region_alone_and_the_papers_box_is_unchanged(day):
    part = day.part(cells := day.region("beaufort"))
    assert part.inside.sum() == cells.sum() < part.inside.size
    assert np.nansum(part.values) == pytest.approx(np.nansum(day.field.values[cells]))
    assert bounds(day.region(PAPER_BOX)) == np.s_[249:350, 63:124]


def test_a_file_stored_bottom_row_first_gives_the_same_day(day):
    flipped = Day.of(day.data.isel(y=slice(None, None, -1)))
    np.testing.assert_array_equal(flipped.field.values, day.field.values)
    assert flipped.hemisphere == "north"


def test_what_cannot_be_fitted_is_named(day):
    with pytest.raises(polynya.InputError, match="does not hold sea-ice"):
        Day.of(day.data.assign_attrs(quantity="temperature"))
    with pytest.raises(polynya.InputError, match="No ice"):
        day.part(day.box(np.s_[:20, :20]))
    with pytest.raises(polynya.InputError, match="whole, weddell"):
        Day.of(simulated_day("south")).region("archipelago")


def test_statistics_by_hand_and_under_a_transpose(day):
    def statistics(values):
        return [function(values) for function in ICE_MODELS["sea-ice"]._rules.statistics(day.field).values()]

    by_hand = [3 / 5, np.nan, 0.4, 0.3]
    np.testing.assert_allclose(statistics(np.array([[0, 0.2, 0.6], [np.nan, 0.4, 1]])), by_hand)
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
    assert trend(years[:9], zigzag[:9]) is None


def test_anomalies_are_from_1981_to_2010_or_else_from_the_years_at_hand():
    years = np.arange(1979, 2024)
    rows = pd.DataFrame({"year": years, "area": 2100.0 - years})
    rows = rows.assign(area_low=rows.area - 1, area_high=rows.area + 2)
    found = standing(rows, "area")
    assert (found.usual, found.period) == (104.5, "1981–2010")
    assert found.table.loc[2023].tolist() == [77, -27.5, -28.5, -25.5, 1]
    assert standing(rows[-20:], "area").period == "2004–2023"


@pytest.mark.parametrize(("hemisphere", "view"), [("north", PAPER_WINDOW), ("south", np.s_[:, :])])
def test_the_graticule_and_the_names_lie_where_the_cells_say(hemisphere, view):
    day = Day.of(simulated_day(hemisphere))
    base, places = basemap(day.data, view), {name: place for *place, name in SEAS + LANDS}
    assert len(base.labels) > 8 and len(base.seas) > 5 and base.lands
    for column, row, name in base.labels:
        lat, lon = base.degrees[round(row), round(column)]
        number, _, letter = name.partition("°")
        wanted = float(number) * (-1 if letter in ("S", "W") else 1)
        assert abs(((lat if letter in ("N", "S") else lon) - wanted + 180) % 360 - 180) < 0.6
    for column, row, name in base.seas + base.lands:
        assert (row, column) == pytest.approx(cell_at(day, *places[name]), abs=1)


def test_hovering_reads_values_land_and_kinds_of_gap(day):
    values, gap = day.field.values, day.data["gap"].to_numpy()
    figure = map_figure(basemap(day.data, PAPER_WINDOW), [MapLayer("Observed", values, gap)])
    hover = next(trace for trace in figure.data if trace.type == "heatmap")
    words = np.array(hover.text)
    assert (hover.y0, hover.x0) == (PAPER_WINDOW[0].start, PAPER_WINDOW[1].start)
    assert set(words[values[PAPER_WINDOW] == 0.87]) == {"87%"}
    assert set(words[gap[PAPER_WINDOW] == POLE_HOLE]) == {f"gap: {GAP_KINDS[POLE_HOLE]}"}
    assert set(words[~day.field.inside[PAPER_WINDOW]]) == {"land"}
    legend = {trace.name for trace in figure.data if getattr(trace, "showlegend", False)}
    assert legend == {"Pole hole", "No value", "Names"}


def test_a_first_look_is_the_same_picture_at_a_fraction_of_the_size(day):
    base, layers = basemap(day.data, PAPER_WINDOW), [MapLayer("Observed", day.field.values)]
    whole, first = (map_figure(base, layers, readout=readout) for readout in (True, False))
    assert first.data[0] == whole.data[0] and first.data[1].colorbar == whole.data[1].colorbar
    assert len(first.to_json()) < len(whole.to_json()) / 4


def test_outlines_lie_on_their_cells_and_a_title_stays_text(day):
    probability = 1.0 * day.box(np.s_[200:220, 100:130]) + 0.3 * day.box(np.s_[220:225, 100:130])
    outlines = Outlines(gaps=day.box(np.s_[10:20, 30:50]), probability=probability)
    figure = map_figure(basemap(day.data, PAPER_WINDOW), [MapLayer("<a>{x}", probability)], outlines)
    spans = {
        trace.name: [end(axis) for axis in (trace.y, trace.x) for end in (np.nanmin, np.nanmax)]
        for trace in figure.data
        if trace.name in ("Gaps", "15% edge", "Edge's 95% range")
    }
    assert spans["Gaps"] == [9.5, 19.5, 29.5, 49.5]
    assert spans["Edge's 95% range"] == [219.5, 224.5, 99.5, 129.5]
    assert spans["15% edge"] == pytest.approx([199.5, 219 + 5 / 7, 99.5, 129.5])
    assert "&lt;a&gt;{x}" in figure.layout.annotations[0].text
