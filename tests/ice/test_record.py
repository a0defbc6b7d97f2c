"""The record: failures, resuming, files, and the reference figures."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from pickle import dumps, loads

import pandas as pd
import pytest

import polynya
from polynya.core.base.journal import read_journal
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice import filling_study as filling
from polynya.core.ice.day import ICE_MODELS
from polynya.core.ice.record import Record, compute_record, stored_record, warnings_by_year

SMALL = {"years": (2010, 2011, 2012), "regions": ["archipelago"], "refits": 2, "executor": 1}
REFERENCE_BETA = {"sea-ice": "beta_land_excluded", "sea-ice-paper": "beta_land_as_water"}


def test_a_bad_or_absent_file_costs_its_year_and_is_tried_again(archive, made_up_files, tmp_path):
    archive[2011].write_bytes(archive[2011].read_bytes()[:500])
    archive[2012].unlink()
    options = SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    record = compute_record(**options)
    assert (list(record.table.year), list(record.failures)) == ([2010], [2011, 2012])
    assert archive[2011].name in record.failures[2011]
    record.save(tmp_path / "saved.jsonl")
    assert Record.load(tmp_path / "saved.jsonl") == replace(record, header=record.header | {"format": 1})

    archive[2010].unlink()  # a finished year needs its file no more
    for year in (2011, 2012):
        archive[year].write_bytes(made_up_files[year].read_bytes())
    record = compute_record(**options)
    assert (list(record.table.year), record.failures) == ([2010, 2011, 2012], {})


def test_a_killed_run_resumes_to_the_same_table_on_workers_without_the_files(archive, tmp_path):
    def stop(progress):
        if progress.stage == "Fitting days" and progress.done == 1:
            raise polynya.Cancelled

    class Remote(ThreadPoolExecutor):
        """The files are gone by the time a task arrives, and it arrives as bytes."""

        tasks = 0

        def submit(self, *call):
            self.tasks += 1
            for path in archive.values():
                path.unlink(missing_ok=True)
            return super().submit(*loads(dumps(call)))

    whole, checkpoint = compute_record(**SMALL), tmp_path / "run.jsonl"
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
    record = Record.load(Path(__file__).parents[1] / "release" / "record-1.jsonl")
    assert (record.header["format"], list(record.failures)) == (1, [2012])
    assert list(record.table.year) == [2010, 2011]
    assert (record.table.area_low <= record.table.area_high).all()
    assert warnings_by_year(record, "archipelago") == {"Neural EM and the likelihood disagree": [2010]}
    assert warnings_by_year(record, "whole") == {}


@pytest.mark.parametrize("model", ICE_MODELS)
def test_stored_results_are_whole_and_from_the_shipped_weights(model):
    record, weights = stored_record(model), Fitter.choose(model).estimator.weights_id
    assert record.header["weights"] == read_journal(filling.STORED)[0]["weights"][model] == weights
    assert record.table.groupby("region").size().to_dict() == {"archipelago": 45, "whole": 45}
    assert filling.measured_coverage(model)[1] == len(filling.GAP_YEARS) * len(filling.YEARS["held out"])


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


def test_a_cluster_computes_the_local_record(archive, client):
    remote = compute_record(**SMALL | {"executor": client})
    assert len(remote.table) == 3
    pd.testing.assert_frame_equal(remote.table, compute_record(**SMALL).table)
