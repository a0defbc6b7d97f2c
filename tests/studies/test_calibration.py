"""The calibration view must tell sound intervals from narrow, wide and lopsided ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.toys import BRIEF, Normal

import polynya
from polynya.core.studies.assessment import score
from polynya.core.studies.calibration import chance_band, coverage, judge

MODEL = Normal()


def study_with(width=1.0, shift=0.0, n=500):
    """Errors are standard normal, and the intervals take them for `width` times that, about `shift`."""
    truth = np.random.default_rng(0).standard_normal(n)
    low, high = stats.norm.interval(0.95, shift, width)
    table = pd.DataFrame({"true_mu": truth, "rank_mu": stats.norm.cdf(truth, shift, width)})
    return table.assign(
        mu=0, low_mu=low, high_mu=high, gaps="block", missing=0.2, method="em", seconds=0, converged=1
    )


@pytest.mark.parametrize(
    ("width", "shift", "verdict"),
    [
        (1, 0, "within chance"),
        (0.75, 0, "too narrow"),
        (1.35, 0, "too wide"),
        (1, 1, "too narrow"),
        (1, -1, "too narrow"),
    ],
)
def test_faulty_intervals_are_detected(width, shift, verdict):
    table = study_with(width, shift)
    rows = coverage(MODEL, table)
    assert judge(rows) == verdict
    low, high = stats.norm.interval(rows["level"], shift, width)
    np.testing.assert_allclose(rows["coverage"], stats.norm.cdf(high) - stats.norm.cdf(low), atol=0.06)
    scores = score(MODEL, table).iloc[0]
    assert scores["coverage_mu"] == rows["coverage"].iloc[-1]
    assert scores["width_mu"] == pytest.approx(3.92 * width, abs=0.01)


@pytest.mark.parametrize("kind", [True, "bootstrap"])
def test_a_study_reports_intervals_on_request_and_leaves_the_estimates_alone(own_estimator, kind):
    options = {"gaps": "random", "n": 5, "estimators": [own_estimator], "settings": BRIEF, "executor": 1}
    plain, table = polynya.study(MODEL, **options), polynya.study(MODEL, intervals=kind, **options)
    assert set(table) - set(plain) == {"low_mu", "high_mu", "rank_mu"}
    assert table["mu"].equals(plain["mu"]) and (table["low_mu"] < table["high_mu"]).all()
    held = table["true_mu"].between(table["low_mu"], table["high_mu"])
    assert held.equals(table["rank_mu"].between(0.025, 0.975))
    assert (table["rank_mu"][table["true_mu"] > table["high_mu"]] > 0.9).all()


def test_an_unknown_kind_of_interval_is_named():
    with pytest.raises(polynya.InputError, match="intervals"):
        polynya.study("gp", intervals="yes")


@pytest.mark.parametrize(("power", "sound"), [(1, True), (1.5, False)])
def test_ranks_stay_within_their_band_unless_the_draws_are_biased(power, sound):
    ranks = np.random.default_rng(0).random(500) ** power
    fits = pd.DataFrame({"rank_mu": ranks, "true_mu": 0.0, "mu": 0.0, "low_mu": -1, "high_mu": 1})
    fits = fits.assign(dataset=fits.index, gaps="random", missing=0.2, method="em")
    below, (low, high) = coverage(Normal(), fits)["below"], chance_band(500, 1)
    assert below.between(low, high).all() == sound
    assert "What chance allows" in [trace.name for trace in polynya.plot(fits).data]
