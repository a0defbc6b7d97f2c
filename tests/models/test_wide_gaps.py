"""Deep in a wide gap, a sampler must keep the field as smooth as the model says."""

import numpy as np
import pytest
from support.oracles import krige, matern_covariance

import polynya
from polynya.core.grid.field import Field
from polynya.core.models.registry import MODELS


@pytest.mark.parametrize(("name", "theta"), [("gp", [0.9, 0.2]), ("matern", [0, 1, 12.6, 1, 0.9])])
def test_draws_in_a_wide_gap_have_the_exact_roughness(name, theta):
    inside, theta, rng = np.ones((32, 32), bool), np.array(theta), np.random.default_rng(0)
    values = MODELS[name]._fields(theta, inside, 1, rng)[0]
    values[:, 4:] = np.nan
    mean, covariance = krige(matern_covariance(inside, 12.6, 1, tau=0.9), values.ravel())
    draws = MODELS[name].condition(Field(values, inside), rng).draw(theta, 1500) - mean
    for side in (1, 4):
        # Differences between neighbouring blocks of cells: large blocks see past the noise.
        down, across = (np.kron(np.eye(n // side), np.ones(side)) for n in (32, 28))
        steps = np.kron(np.diff(down, axis=0), across)
        found, expected = np.mean((draws @ steps.T) ** 2), np.mean(np.sum(steps @ covariance * steps, axis=1))
        assert found == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("summaries", ["fixed", "learned"])
@pytest.mark.parametrize(("rho", "nu"), [(0.054, 1.15), (0.06, 0.6), (0.3, 1.9)])
def test_gh_finds_the_smoothness_of_a_field_that_is_mostly_gaps(rho, nu, summaries):
    values = polynya.simulate("gh", {"alpha": 0.1, "omega": 0.5, "lambda": 0, "rho": rho, "nu": nu}, 3)
    values[:, np.random.default_rng(5).random((16, 16)) < 0.6] = np.nan
    found = polynya.fit(values, "gh", seed=1, summaries=summaries).theta
    np.testing.assert_allclose(found[3:], [rho, nu], rtol=0.2)
