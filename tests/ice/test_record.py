"""The record: failures, resuming, files, and the reference figures."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from pickle import dumps, loads

import pandas as pd
import pytest
from support.ice_days import write_binary, write_day

import polynya
from polynya.core import cli
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice import survey
from polynya.core.ice.filling import INTERPOLATED
from polynya.core.ice.record import Record, stored_record, warnings_by_year
from polynya.core.ice.regions import regions_of
from polynya.core.ice.survey import compute_record
from polynya.core.models.registry import ICE_MODELS

RELEASE = Path(__file__).parents[1] / "release"
SMALL = {"years": (2010, 2011, 2012), "regions": ["archipelago"], "refits": 2, "executor": 1}
REFERENCE_BETA = {"sea-ice": "beta_land_excluded", "sea-ice-paper": "beta_land_as_water"}


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    def command(flags):
        monkeypatch.setattr("sys.argv", ["polynya", "sea-ice", *flags.split(), "-o", f"{tmp_path}/days.csv"])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, capsys.readouterr().err

    return command


@pytest.fixture(scope="module")
def computed():
    return {}


@pytest.fixture
def whole(archive, computed):
    """The record of the made-up files, computed once."""
    if not computed:
        computed["record"] = compute_record(**SMALL)
    return computed["record"]


def test_a_bad_or_absent_file_costs_its_year_and_is_tried_again(archive, made_up_files, tmp_path):
    archive[2011].write_bytes(archive[2011].read_bytes()[:500])
    archive[2012].unlink()
    options = SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    record = compute_record(**options)
    assert (list(record.table.year), list(record.failures)) == ([2010], [2011, 2012])
    assert archive[2011].name in record.failures[2011]
    record.save(tmp_path / "saved.jsonl")
    assert Record.load(tmp_path / "saved.jsonl") == replace(record, header=record.header | {"format": 3})

    for year in (2011, 2012):
        archive[year].write_bytes(made_up_files[year].read_bytes())
    record = compute_record(**options)
    assert (list(record.table.year), record.failures) == ([2010, 2011, 2012], {})


def test_a_killed_run_resumes_to_the_same_table_on_workers_without_the_files(archive, whole, tmp_path):
    def stop(progress):
        if progress.stage == "Fitting days" and progress.done == 1:
            raise polynya.Cancelled

    class Remote(ThreadPoolExecutor):
        """The files are out of reach while a task runs, and it arrives as bytes."""

        tasks = 0

        def submit(self, *call):
            self.tasks += 1
            away = archive[2010].parent.rename(tmp_path / "away")
            (future := super().submit(*loads(dumps(call)))).result()
            away.rename(archive[2010].parent)
            return future

    checkpoint = tmp_path / "run.jsonl"
    with pytest.raises(polynya.Cancelled):
        compute_record(**SMALL, checkpoint=checkpoint, progress=stop)
    checkpoint.write_text(checkpoint.read_text() + '{"year":2011,"reg')
    with pytest.raises(polynya.InputError, match="differs in seed"):
        compute_record(**SMALL, checkpoint=checkpoint, seed=2)
    with Remote(2) as workers:
        resumed = compute_record(**SMALL | {"executor": workers}, checkpoint=checkpoint)
    assert workers.tasks == 2
    pd.testing.assert_frame_equal(resumed.table, whole.table)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "gp"}, "not a model of sea ice"),
        ({"day": (2, 30)}, "no day"),
        ({"years": []}, "at least one year"),
        ({"regions": ["atlantis"]}, "Unknown region"),
        ({"regions": ["archipelago"], "hemisphere": "south"}, "north grid"),
        ({"refits": -1}, "refits"),
    ],
)
def test_bad_choices_are_refused_before_any_work(options, cause):
    with pytest.raises(polynya.InputError, match=cause):
        compute_record(**options)


def test_a_record_of_no_readable_day_is_empty_and_says_why():
    record = compute_record(years=[1970, 2021], day=(2, 29))
    assert record.table.empty
    assert record.failures.keys() == {1970, 2021}


def test_a_file_of_format_1_still_opens():
    record = Record.load(RELEASE / "record-1.jsonl")
    assert (record.header["format"], list(record.failures)) == (1, [2012])
    assert list(record.table.year) == [2010, 2011]
    assert (record.table.area_low <= record.table.area_high).all()
    assert warnings_by_year(record, "archipelago") == {"Neural EM and the likelihood disagree": [2010]}
    assert warnings_by_year(record, "whole") == {}


def test_a_file_of_format_2_still_opens():
    record = Record.load(RELEASE / "record-2.jsonl")
    assert (record.header["format"], record.header["model"]) == (2, None)
    assert (list(record.table.date), list(record.failures)) == (["2016-03-01", "2016-03-02"], ["2016-03-03"])
    assert set(record.table.guide) == {"neighbouring days"} and set(record.table["product"]) == {"nasa-team"}


def test_a_checkpoint_of_format_1_keeps_its_fits_and_is_filled_anew(archive, whole, tmp_path):
    old, checkpoint = Record.load(RELEASE / "record-1.jsonl"), tmp_path / "run.jsonl"
    shutil.copy(RELEASE / "record-1.jsonl", checkpoint)
    resumed = compute_record(**SMALL | {"years": [2010], "refits": 5}, checkpoint=checkpoint)
    assert resumed.table.beta[0] == old.table.beta[0] != whole.table.beta[0]
    assert resumed.table.area[0] == whole.table.area[0] != old.table.area[0]
    assert {*old.table} < {*resumed.table}


def test_every_date_has_its_own_random_numbers(tmp_path, monkeypatch):
    """The two files hold the same ice, and are too far apart to guide each other."""
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    for date in ("1990-09-01", "2010-09-01"):
        write_day(tmp_path, date, seed=1)
    options = SMALL | {"years": (1990, 2010), "regions": ["siberian"], "refits": 0}
    first, second = compute_record(**options).rows
    assert (first["published_area"], first["guide"]) == (second["published_area"], second["guide"])
    assert first["beta"] != second["beta"] and first["area_low"] != second["area_low"]


def test_a_wholly_interpolated_day_gets_wide_intervals_and_a_sea_without_ice_gets_a_row(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    write_day(tmp_path, "1981-09-01", seed=1, whole_day=True)
    write_day(tmp_path, "2001-09-01", seed=1)
    record = compute_record(years=(1981, 2001), regions=["siberian", "okhotsk"], refits=0, executor=1)
    sea, bare = (record.table[record.table.region == name] for name in ("siberian", "okhotsk"))
    unseen, seen = sea.itertuples()
    assert INTERPOLATED in unseen.fill_warnings and INTERPOLATED not in seen.fill_warnings
    assert unseen.area_high - unseen.area_low > 2 * (seen.area_high - seen.area_low) > 0
    assert unseen.area == pytest.approx(unseen.published_area, rel=0.03) and unseen.beta > 0
    assert (bare.area == 0).all() and bare.beta.isna().all() and not record.failures


def test_the_command_gives_a_daily_series_of_the_product_on_disk(tmp_path, monkeypatch, run):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    write_binary(tmp_path, "2016-03-01")
    write_binary(tmp_path, "2016-03-02", lost=(slice(0), slice(0)))
    write_day(tmp_path, "2016-03-03", seed=2)
    code, errors = run("--from 2016-03-01 --to 2016-03-03")
    assert code == 1 and "Error on 2016-03-03: There is no NASA Team file" in errors
    gappy, complete = pd.read_csv(tmp_path / "days.csv").itertuples()
    assert (gappy.date, gappy.guide, complete.gaps) == ("2016-03-01", "neighbouring days", 0)
    # The ice is the same on both days, so the filling should recover nearly all that was lost.
    assert abs(gappy.area - complete.area) < 0.2 * (complete.area - gappy.published_area)


def test_any_error_in_a_fit_costs_only_its_own_day(archive, monkeypatch):
    real = survey.Day.seed
    monkeypatch.setattr(survey.Day, "seed", lambda day, seed: real(day, seed) // (day.date.year - 2011))
    record = compute_record(**SMALL | {"years": (2011, 2012), "refits": 0})
    assert list(record.table.year) == [2012] and "ZeroDivisionError" in record.failures[2011]


def test_the_record_is_the_amounts_of_its_days(whole):
    amounts = polynya.ice.amounts(
        polynya.ice.open([f"{year}-09-01" for year in SMALL["years"]]), "archipelago"
    )
    names = ["area", "area_low", "extent", "extent_high"]
    pd.testing.assert_frame_equal(whole.table[names], amounts[names], atol=2e-6)


def test_an_older_record_names_the_seas_that_it_measured(tmp_path):
    (path := tmp_path / "old.jsonl").write_text(
        (RELEASE / "record-2.jsonl").read_text().replace("whole", "barents")
    )
    assert set(Record.load(path).table.region) == {"barents-kara"}
    assert set(Record.load(RELEASE / "record-3.jsonl").table.region) == {"barents"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--from 2016-01-01", "both --from and --to"),
        ("--from 2016-01-01 --to 2016-01-02 --years 2016", "neither --years"),
        ("--from 2016-02-30 --to 2016-03-01", "Cannot read --from"),
        ("--from 2016-03-01 --to 2016-01-01", "earlier date first"),
        ("--from 2016-01-01 --to 9999-01-01", "to the present"),
        ("--product radar", "Unknown product"),
    ],
)
def test_bad_ranges_are_refused(flags, cause, tmp_path, run):
    code, errors = run(flags)
    assert code == 2 and cause in errors and not list(tmp_path.iterdir())


@pytest.mark.parametrize("model", ICE_MODELS)
def test_stored_results_are_whole_and_from_the_shipped_weights(model):
    record, weights = stored_record(model), Fitter.choose(model).estimator.weights_id
    assert (record.header["weights"], record.header["format"]) == (weights, 3)
    assert record.table.groupby("region").area.count().to_dict() == dict.fromkeys(regions_of("north"), 45)
    assert record.table.dropna(subset="beta").groupby("region").size().to_dict() == {
        "archipelago": 45,
        "whole": 45,
    }


@pytest.mark.parametrize("model", ICE_MODELS)
def test_real_years_meet_the_reference(model, real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data))
    reference = pd.read_csv(real_data / "sea-ice-v4" / "reference.csv", index_col="year")
    fresh = compute_record(model, [1999, 2023], refits=0).table.set_index("year")
    stored = stored_record(model).table.query("region == 'whole'").set_index("year")
    for own in (fresh, stored):
        known = reference.loc[own.index]
        assert list(own.missing) == list(known.missing_in_window)
        assert list(own.published_area) == pytest.approx(list(known.area_as_published), rel=0.001)
        assert list(own.published_extent) == pytest.approx(list(known.extent_as_published), rel=0.001)
        assert (own.likelihood_beta - known[REFERENCE_BETA[model]]).abs().max() < 0.03
        assert ((own.beta - own.likelihood_beta).abs() > 0.05).sum() <= 2 * len(own) // 45
        assert own.beta.min() > 1.099
    assert list(fresh.beta) == pytest.approx(list(stored.beta[fresh.index]), abs=0.01)
    assert list(fresh.area) == pytest.approx(list(stored.area[fresh.index]), abs=0.005)


def test_a_cluster_computes_the_local_record(archive, whole, client):
    remote = compute_record(**SMALL | {"executor": client})
    assert len(remote.table) == 3
    pd.testing.assert_frame_equal(remote.table, whole.table)
