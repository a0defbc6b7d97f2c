"""Simulation studies, their scores and their journal."""

import numpy as np
import pandas as pd
import pytest
from support.toys import BRIEF, Normal, cancel_when

import polynya
from polynya import InputError
from polynya.core.models.registry import MODELS
from polynya.core.studies.assessment import score


@pytest.fixture
def study(own_estimator):
    def run(n=12, model=None, **options):
        options = {"estimators": [own_estimator], "settings": BRIEF, "executor": 1} | options
        return polynya.study(model or Normal(), n=n, **options).drop(columns="seconds")

    return run


def test_methods_share_their_data_sets_and_land_near_the_truth():
    table = polynya.study("gp", ["em", "masking"], ["random"], n=5, missing=[0.1, 0.3])
    assert table.groupby(["missing", "method"]).size().to_dict() == {
        (share, method): 5 for share in (0.1, 0.3) for method in ("em", "masking")
    }
    assert (table.groupby("dataset")["true_tau"].nunique() == 1).all()
    assert table["true_tau"].nunique() == 5
    assert (table["tau"] - table["true_tau"]).abs().max() < 0.06


def test_scores():
    table = pd.DataFrame({"tau": [1.0, 7, 0, 2], "rho": [-1.0, 1, 0, 2], "method": ["em"] * 3 + ["map"]})
    table = table.assign(
        true_tau=0, true_rho=0, gaps="block", missing=0.2, seconds=[1, 2, 6, 1], converged=True
    )
    em, single = score(MODELS["gp"], table).to_dict("records")
    expected = {"n": 3, "rmse": np.sqrt(52 / 6), "median_error": 1, "seconds": 3, "bias_tau": 8 / 3}
    assert {key: em[key] for key in expected} == pytest.approx(expected)
    assert (em["rmse_rho"], single["rmse"]) == pytest.approx((np.sqrt(2 / 3), 2))
    assert np.isnan(single["rmse_error"])


def test_the_scores_error_is_the_spread_between_repeated_studies():
    errors = np.random.default_rng(0).normal(0, 0.1, (200 * 100, 2))
    table = pd.DataFrame(errors, columns=["tau", "rho"]).assign(
        true_tau=0, true_rho=0, seconds=0, converged=1
    )
    scores = score(MODELS["gp"], table.assign(gaps="block", missing=0.2, method=table.index // 100))
    assert scores["rmse_error"].mean() == pytest.approx(scores["rmse"].std(), rel=4 / np.sqrt(2 * 200))


def test_results_depend_on_the_seed_but_not_on_the_threads_or_the_size(study):
    table = study()
    assert len(table) == 12 * 2
    pd.testing.assert_frame_equal(study(executor=3), table)
    pd.testing.assert_frame_equal(study(3), table[:6])
    assert not set(study(seed=1)["true_mu"]) & set(table["true_mu"])


def test_a_study_resumes_after_a_kill_and_extends(study, tmp_path):
    path, reports = tmp_path / "study.jsonl", []
    with pytest.raises(polynya.Cancelled):
        study(checkpoint=path, progress=cancel_when(lambda report: report.done == 10))
    path.write_bytes(path.read_bytes()[:-30])
    for n in (12, 22, 4):
        pd.testing.assert_frame_equal(study(n, checkpoint=path, progress=reports.append), study(n))
    assert [report.done for report in reports] == [5, 10, 12, 15, 20, 22, 4]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed"),
        ({"gaps": ["clouds"]}, "gaps"),
        ({"settings": polynya.EMSettings()}, "settings"),
        ({"model": Normal()._with_bounds({"mu": (0, 1)})}, "bounds"),
    ],
)
def test_another_studys_journal_is_refused_and_left_intact(study, change, cause, tmp_path):
    path = tmp_path / "study.jsonl"
    study(1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"differs in {cause}"):
        study(checkpoint=path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"a,b\n1,2\n", "not a Polynya"), (b"\xff\xfe", "not a Polynya"), (b'{"format":2}\n', "newer")],
)
def test_another_kind_of_file_is_refused_and_left_intact(study, content, cause, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        study(checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == content


def test_one_value_stands_for_a_list_of_one(study, own_estimator):
    listed = study(1, methods=["em"], gaps=["clouds"], missing=[0.5])
    pd.testing.assert_frame_equal(
        study(1, methods="em", gaps="clouds", missing=0.5, estimators=own_estimator), listed
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n": 0}, "n must"),
        ({"methods": []}, "methods"),
        ({"methods": ["abc"]}, "no method 'abc'"),
        ({"methods": [["em"]]}, "no method"),
        ({"gaps": ["fog"]}, "gap pattern 'fog'"),
        ({"missing": [20]}, "missing"),
        ({"law": "wide"}, "law"),
        ({"executor": 0}, "executor"),
        ({"estimators": [None]}, "estimator"),
    ],
    ids=str,
)
def test_bad_designs_are_named(study, options, cause):
    with pytest.raises(InputError, match=cause):
        study(**options)


def test_a_study_survives_a_data_set_with_no_neighbouring_pair():
    table = polynya.study("gh", ["abc", "masking"], ["random"], n=5, missing=[0.95])
    assert np.isfinite(table["rho"]).all()
    assert not table["converged"].all()
