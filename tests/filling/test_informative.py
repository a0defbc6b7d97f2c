"""Gaps that depend on the values that they hide."""

import numpy as np
import pytest
from scipy import ndimage
from support.gappy import smooth_noise

import polynya
from benchmarks.informative import _case
from polynya.core.filling.adaptive import informative

SHAPE = (72, 80)
TRUTH = (smooth_noise(SHAPE, 1) + smooth_noise(SHAPE, 4, 2)) / np.sqrt(2)
COVER = smooth_noise(SHAPE, 4, 7)
COLD = np.sqrt(2) * COVER - TRUTH > np.median(np.sqrt(2) * COVER - TRUTH)


@pytest.mark.parametrize(("sign", "kind"), [(1, "low"), (-1, "high")])
def test_the_filling_allows_for_what_the_gaps_prefer(sign, kind):
    truth = sign * TRUTH
    with pytest.warns(polynya.PolynyaWarning, match=f"hide {kind} ones"):
        result = polynya.fill(np.where(COLD, np.nan, truth), simulations=40, keep=40)
    contrast = TRUTH[~COLD].mean() - TRUTH[COLD].mean()
    assert abs((result["filled"].values - truth)[COLD].mean()) < 0.25 * contrast
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).values[COLD].mean() > 0.88
    means = result["simulations"].values[:, COLD].mean(axis=1)
    assert means.min() < truth[COLD].mean() < means.max()


@pytest.mark.parametrize("rim", [0, 0.5])
@pytest.mark.parametrize("seed", [7, 9])
def test_indifferent_clouds_raise_no_alarm_though_they_cool_their_rims(rim, seed):
    hidden = smooth_noise(SHAPE, 4, seed) > 0
    values = TRUTH - rim * ndimage.binary_dilation(hidden, iterations=2)
    assert polynya.fill(np.where(hidden, np.nan, values), simulations=2).attrs["warnings"] == "none"


def test_a_cooled_rim_on_a_skewed_field_is_not_taken_for_clouds_over_high_values(real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data))
    gappy = _case("chlorophyll-peru", 0, "rim")[0]
    assert "informative" not in polynya.fill(gappy, simulations=2).attrs["warning_codes"]


def test_cold_specks_say_nothing_of_wide_clouds():
    hidden = (COVER > 0.3) | (smooth_noise(SHAPE, 0.6) < -1.3)
    assert polynya.fill(np.where(hidden, np.nan, TRUTH), simulations=2).attrs["warnings"] == "none"


def test_a_dependence_that_is_only_suspected_widens_the_intervals_and_shifts_nothing(monkeypatch):
    found = []
    for slope in (0.0, -0.5):
        monkeypatch.setattr(informative, "_slope", lambda *_, slope=slope: (slope, False))
        found.append(polynya.fill(np.where(COLD, np.nan, TRUTH), simulations=20, keep=20))
    plain, wary = (result["simulations"].values[:, COLD].mean(axis=1).std() for result in found)
    assert wary > 2 * plain and "may depend" in found[1].attrs["choices"]
    np.testing.assert_allclose(found[1]["filled"], found[0]["filled"], atol=1e-6)


def test_a_real_screening_for_cloud_is_not_taken_for_a_preference(real_data):
    data = polynya.read(real_data / "fields" / "sst-alboran.nc", "truth", mask="mask")[:4]
    assert "informative" not in polynya.fill(data, simulations=2).attrs["warning_codes"]


def test_validate_says_so_and_scores_its_own_gaps_as_indifferent():
    with pytest.warns(polynya.PolynyaWarning, match="depend on the values"):
        scores = polynya.validate(np.where(COLD, np.nan, TRUTH), patterns=1, simulations=10)
    assert "The real gaps depend on the values" in scores.attrs["verdict"]
    assert scores["rmse"]["model"] < 1.05 * scores["rmse"]["harmonic"]
