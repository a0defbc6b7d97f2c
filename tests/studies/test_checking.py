"""The check of a sampler passes sound ones, and names the fault of those that are not."""

import numpy as np
import pytest
from support.simulators import Ripples
from support.toys import TINY, Normal, NormalSampler

import polynya
from polynya.core.base.progress import silent
from polynya.core.estimators.fitter import Fitter
from polynya.core.models.registry import MODELS
from polynya.core.studies.checking import check_sampler, judge
from polynya.core.studies.faults import with_fault


def small(name, side=24):
    model = MODELS[name]._with_bounds({})
    model.shape = side, side
    return model


@pytest.mark.parametrize("name", ["gp", "potts", "cox"])
def test_shipped_samplers_pass(name):
    table = polynya.check(small(name), n=60)
    assert table.attrs["passed"] and f"passed all {len(table)} tests" in table.attrs["verdict"]
    assert {f"estimate of {p.name}" for p in MODELS[name].parameters} < set(table["test"])


@pytest.mark.parametrize(
    ("fault", "words"), [("pasted", "do not join up"), ("mean", "vary too little"), ("noisy", "too rough")]
)
def test_each_fault_is_put_in_words(fault, words):
    table = check_sampler(
        with_fault(Fitter.choose(small("gp")), fault), 200 if fault == "noisy" else 40, 1, 1, silent
    )
    assert not table.attrs["passed"] and words in table.attrs["verdict"]


def test_a_sampler_at_the_very_edge_of_what_is_allowed_seldom_fails():
    rng = np.random.default_rng(0)

    def fails(departure):
        measured = [{"ranks": (value, 1.0)} for value in rng.normal(departure, 0.05, 200)]
        return not judge(measured)["passed"].all()

    assert np.mean([fails(0.015) for _ in range(200)]) <= 0.05
    assert np.mean([fails(0.04) for _ in range(50)]) >= 0.95


class Shifted(Normal):
    def condition(self, field, rng):
        sampler = NormalSampler(field.missing.sum(), rng)
        draw = sampler.draw
        sampler.draw = lambda theta, m: draw(theta + 20, m)
        return sampler


def test_training_checks_a_hand_written_sampler_and_a_corrected_one_passes():
    estimator = polynya.train(Shifted(), seed=1, **TINY)
    assert "draws are too high" in estimator.card["check"]["verdict"]
    assert polynya.check(Normal(), estimator).attrs["passed"] and polynya.check(Normal()).attrs["passed"]


def test_a_model_with_nothing_to_check_says_so():
    with pytest.raises(polynya.InputError, match="Train an estimator"):
        polynya.check(Ripples())
