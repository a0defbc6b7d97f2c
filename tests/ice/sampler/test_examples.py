"""What the sampler is trained on."""

import datetime
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import ice_examples
from polynya.core.ice.sampler.evidence import Evidence
from polynya.core.ice.sampler.maps import first_guess, guide_maps

DATES = [datetime.date(2016, 1, 1) + datetime.timedelta(k) for k in range(41)]


@pytest.mark.parametrize("kind", ["days", "producer", "whole", "alone", "years"])
def test_no_guide_depends_on_the_hidden_truth(kind):
    days = dict(zip(DATES, np.random.default_rng(0).random((41, 20, 20), np.float32), strict=True))
    gaps = np.zeros((20, 20), bool)
    gaps[5:15, 5:15] = True
    blank = Evidence(np.zeros((20, 20), np.float32), gaps | True, gaps & False)

    def maps(days, seed):
        rng = np.random.default_rng(seed)
        evidence = ice_examples._with_gaps(kind, days, DATES[20], blank, np.s_[:, :], gaps, rng)[1]
        return guide_maps(evidence, first_guess(evidence))

    other = days | {DATES[20]: np.where(gaps, 1, days[DATES[20]])}
    for seed in range(5):
        np.testing.assert_array_equal(maps(days, seed), maps(other, seed))
        assert np.isfinite(maps(days, seed)).all()


def test_a_cell_takes_its_guess_from_the_nearest_days_that_saw_it_or_else_the_next_guide():
    nan, row = np.nan, lambda *values: np.array([values])
    days = {-3: row(0.1, 0.1, nan), -1: row(0.2, nan, nan), 1: row(0.4, 0.5, nan)}
    evidence = Evidence(row(nan, nan, nan), row(True, True, True), row(False, False, False), days=days)
    np.testing.assert_allclose(first_guess(evidence).value, [[0.3, 0.4, nan]], 1e-6)
    years = [row(1, 1, 0.6), row(1, 1, 0.8), row(1, 1, nan)]
    np.testing.assert_allclose(first_guess(replace(evidence, years=years)).value, [[0.3, 0.4, 0.7]], 1e-6)
