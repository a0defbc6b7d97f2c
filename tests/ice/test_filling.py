"""Guides from the files on disk, totals over regions, and the benchmark's own scoring."""

import datetime
import json

import numpy as np
import pytest
from support.ice_days import write_binary, write_day

from benchmarks.ice_examples import producers_fill
from benchmarks.ice_filling import cases, hidden, textures, total_scores
from polynya.core.base.journal import read_journal
from polynya.core.ice.data.local import LocalFiles, load
from polynya.core.ice.day import Day, amounts, is_ice, published_amounts
from polynya.core.ice.diagnostics.trends import ice_frequency, reference_files
from polynya.core.ice.filling import (
    STUDY,
    fill_day,
    guide_files,
    load_guides,
    measured_coverage,
    with_guides,
    without_fills,
)
from polynya.core.ice.sampler.evidence import Evidence
from polynya.core.ice.sampler.law import SHIPPED, weights_id
from polynya.core.ice.simulated import simulated_day, simulated_ice

DATE = datetime.date(2016, 3, 10)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    return tmp_path


def test_guides_are_near_days_or_else_near_years_of_the_same_product(folder):
    names = [f"nt_{date}_f17_nrt_n.bin" for date in (20160304, 20160305, 20160310, 20160311, 20150310)]
    names += [f"N_{year}0310_concentration_v3.0.tif" for year in (2011, 2012, 2016, 2017)]
    names += ["S_20160309_concentration_v3.0.tif", "nt_20160399_f17_nrt_n.bin"]
    for name in [*names, "NSIDC0081_SEAICE_PS_N25km_20160315_v2.0.nc"]:
        (folder / name).touch()
    local = LocalFiles.on_disk("north")
    days, years = (guide_files(local, local.file(DATE, product)) for product in local.products(DATE))
    assert [file.date.day for file in days] == [4, 5, 11, 15]
    assert [file.date.year for file in years] == [2011, 2012, 2017]
    assert load_guides(days) == []  # damaged guides are left out


def test_totals_are_those_of_the_simulations_and_add_up_over_regions():
    day = Day.of(simulated_day())
    filling, cells = fill_day(day, keep=100), day.region("beaufort-chukchi")
    fields = np.nan_to_num(filling.filled.simulations)
    area, extent = ((layer * day.areas)[:, cells].sum(axis=1) / 1e6 for layer in (fields, is_ice(fields)))
    np.testing.assert_allclose(filling.totals(cells)[:, :2], np.c_[area, extent], 1e-6)
    mean, low, high = filling.amounts(cells)[:, 0]
    assert (mean, (area < low).sum(), (area > high).sum()) == (pytest.approx(area.mean()), 2, 2)
    assert (filling.probability * day.areas)[cells].sum() / 1e6 == pytest.approx(extent.mean())
    np.testing.assert_allclose(filling.totals(cells) + filling.totals(~cells), filling.totals(cells | ~cells))
    assert np.ptp(filling.amounts(day.region("canadian")), axis=0) == pytest.approx(0, abs=1e-9)  # no gaps


def test_no_interpolated_value_passes_for_an_observation_and_a_hold_out_sees_no_fill(folder):
    write_day(folder, "2016-03-09", seed=1, whole_day=True)
    write_day(folder, "2016-03-10", seed=2)
    local = LocalFiles.on_disk("north")
    day, guides = load(file := local.file(DATE, "record")), load_guides(guide_files(local, file))
    frames, index = with_guides(day, guides)
    assert index == 1 and frames[0].max() == 0 < frames["published"][0].max()
    np.testing.assert_array_equal(frames[1], day.field.values)
    frames, _ = with_guides(without_fills(day), [*map(without_fills, guides)])
    np.testing.assert_array_equal(frames["published"], frames)


def test_the_pole_hole_of_a_wholly_interpolated_day_is_recovered_from_its_rim(folder):
    write_day(folder, "2016-03-10", seed=1, whole_day=True, hole_radius=23)  # as wide as before 1987
    day = load(LocalFiles.on_disk("north").file(DATE, "record"))
    filling, hole = fill_day(day), day.field.missing
    filled, truth = filling.filled.mean[hole], simulated_ice(seed=1).values[hole]
    assert filled.mean() == pytest.approx(truth.mean(), abs=0.02)
    assert filling.amounts(day.field.inside)[0, 0] == pytest.approx(published_amounts(day)[0], rel=0.01)
    np.testing.assert_allclose(filling.draws[:8], filling.filled.simulations[:, filling.gaps], 1e-6)


def test_the_median_edge_needs_most_of_the_reference_years(folder):
    for year in range(1981, 2005):
        assert reference_files(LocalFiles.on_disk("north"), DATE) == ()
        write_binary(folder, f"{year}-03-10", seed=1 + (year > 1986), lost=np.s_[:0, :0])
    files = reference_files(LocalFiles.on_disk("north"), DATE)
    early, late = (is_ice(load(file).published) for file in (files[0], files[-1]))
    np.testing.assert_array_equal(np.nan_to_num(ice_frequency(files)), 0.25 * early + 0.75 * late)


@pytest.mark.parametrize(("truth", "held"), [(0.1, False), (0.3, True), (0.5, False)])
def test_an_area_interval_fails_on_either_side(truth, held):
    draws = np.linspace(0.2, 0.4, 100)[:, None] * np.ones(5)

    def scored(draws, truth):
        return total_scores(
            amounts(draws, np.full(5, 1000.0)) - amounts(np.full(5, truth), np.full(5, 1000.0))
        )

    scores = scored(draws, truth)
    assert scores["area_held"] is held and scores["area_error"] == pytest.approx(5 * (0.3 - truth), abs=1e-6)
    assert scores["extent_held"] is (truth > 0.15)
    assert not scored(0 * draws, 0.2)["extent_held"]


def test_the_producers_rule_and_a_hidden_day_by_hand():
    nan, days = np.nan, {-1: [0.2, np.nan, np.nan], 3: [0.6, 0.5, np.nan], 4: [1.0, 1, 1]}
    values, reach = producers_fill(
        Evidence(*np.zeros((3, 1, 3)), days={k: np.array([x]) for k, x in days.items()})
    )
    np.testing.assert_allclose(values, [[0.3, 0.5, nan]], 1e-6)
    np.testing.assert_allclose(reach[0, :2], [0.75, 3])
    day = Day.of(simulated_day())
    day = Day.of(day.data.assign_coords(published=day.data.variable))
    given = hidden(day, cells := day.region("barents"))
    assert np.isnan(given.published[cells]).all() and given.field.missing[cells].all()


def test_textures_by_hand():
    values = np.array([[0, 0.5, 1], [0.1, 0.5, 0.3]])
    np.testing.assert_allclose(textures(values, np.array([[1, 1, 1], [1, 1, 0]], bool)), [2, 3, 1.5])


def test_the_benchmark_scores_no_month_that_training_saw():
    card = json.loads((SHIPPED / "card.json").read_text())
    trained = {(product, day[:7]) for product, days in card["training_days"].items() for day in days.split()}
    assert len(trained) > 20 and not trained & {(case.product, str(case.date)[:7]) for case in cases()}
    assert sum(case.kind == "days" for case in cases()) >= 100


def test_the_coverage_that_the_pages_quote_comes_from_every_case():
    guides = ("neighbouring days", "the producer's fill", "nearby years", "the day alone")
    counts = [measured_coverage(guide, whole_day)[1] for guide in guides for whole_day in (False, True)]
    assert sum(counts) == len(cases()) and all(counts[::2])
    years = [case["area_held"] for case in read_journal(STUDY)[1] if case["kind"] == "years"]
    assert measured_coverage("nearby years", False) == (sum(years), len(years))
    assert read_journal(STUDY)[0]["weights"] == weights_id()
