"""Each warning, on an ice field that must raise it and on one that must not."""

import numpy as np
import pytest

import polynya
from polynya.core.estimators.diagnostics import disagreement_warning

THETA = {"beta": 0.95, "a1": 3, "a2": 20, "b1": 3, "b2": 1.5}
SHAPE = (64, 64)


def ice(**changes):
    field = polynya.simulate("sea-ice", THETA | changes, seed=1, shape=SHAPE)
    field[30:34, 30:34] = np.nan
    return field


def says(warnings, words):
    return any(words in warning for warning in warnings)


def fit(field, model="sea-ice", method="em"):
    return polynya.fit(field, model, method, seed=1)


@pytest.fixture(scope="module")
def sound():
    return fit(ice())


def test_a_field_from_the_model_raises_none(sound):
    assert sound.warnings == []
    assert sound.fill(100, 1).warnings == []
    assert disagreement_warning(sound.model, sound.theta, fit(ice(), method="map").theta) == []
    assert sound.predictive_check().attrs["passed"]


def test_extrapolating():
    """No Beta mixture puts all its weight on three values."""
    field = np.random.default_rng(1).choice([0.001, 0.5, 0.999], SHAPE)
    field[0, 0] = np.nan
    assert says(fit(field).warnings, "extrapolating")


def test_at_the_bound():
    """The paper's prior stops a₂ at 5, and this field has 20."""
    assert says(fit(ice(), "sea-ice-paper", "map").warnings, "edge of the prior: a2")
    assert not says(fit(ice(), "sea-ice", "map").warnings, "edge of the prior")


def test_em_and_the_likelihood_disagree():
    """With no exact 0 or 1, the network's count of certain disagreements is empty, whatever the pattern."""
    rng = np.random.default_rng(1)
    field = np.where(np.indices(SHAPE).sum(axis=0) % 2, rng.beta(3, 3, SHAPE), rng.beta(40, 1.5, SHAPE))
    neural, likelihood = fit(field), fit(field, method="map")
    assert says(disagreement_warning(neural.model, neural.theta, likelihood.theta), "disagree on β")


def test_not_mixed():
    """Water bounds a wide hole on two sides and ice on the others. Chains settle on different answers."""
    y, x = np.abs(np.indices((100, 100)) - 49.5)
    field = (x > y).astype(float)
    field[0, :5] = np.linspace(0.3, 0.9, 5)
    field[np.maximum(x, y) < 30] = np.nan
    assert says(fit(field).fill(100, 1).warnings, "not mixed")


def test_a_day_with_large_regions_does_not_look_like_its_fit():
    rng = np.random.default_rng(1)
    bands = [np.zeros((16, 64)), rng.beta(3, 3, (16, 64)), rng.beta(20, 1.5, (16, 64)), np.ones((16, 64))]
    assert fit(np.vstack(bands)).predictive_check().loc["cells ten apart that differ in kind", "differs"]
