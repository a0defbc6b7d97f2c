"""Each warning, with a fit that earns it and one that does not."""

import numpy as np
import pytest
import scipy.optimize
import xarray as xr
from support.toys import BRIEF, PLAIN, gappy

import polynya
from polynya.core.base.doubts import Doubt, doubt_attrs, doubts_in
from polynya.core.estimators.diagnostics import disagreement_warning
from polynya.core.models.registry import MODELS


def warned(phrase, data, model, method="em", **options):
    return any(phrase in warning for warning in polynya.fit(data, model, method, 1, **options).warnings)


@pytest.mark.parametrize("name", PLAIN)
def test_an_ordinary_field_earns_none(name):
    fit = polynya.fit(gappy(name, MODELS[name].shape), name, seed=1)
    assert fit.warnings == []
    assert fit.converged


def test_em_cut_short():
    assert warned("did not converge in 3 iterations", gappy("gp"), "gp", settings=BRIEF)


def test_a_search_cut_short(monkeypatch):
    assert not warned("did not converge", gappy("gp"), "gp", "map")
    search = scipy.optimize.minimize
    monkeypatch.setattr(
        scipy.optimize, "minimize", lambda *a, **k: search(*a, **k | {"options": {"maxiter": 1}})
    )
    assert warned("did not converge", gappy("gp"), "gp", "map")


@pytest.mark.parametrize("method", ["em", "map"])
def test_the_edge_of_the_prior(method):
    assert warned("edge of the prior: tau", gappy("gp", (32, 32), tau=1.4), "gp", method)
    assert not warned("edge of the prior", gappy("gp", (32, 32), rho=0.08), "gp", method)


@pytest.mark.parametrize("name", ["gp", "potts"])
def test_the_wrong_scale(name):
    assert warned("wrong scale", gappy(name) + 280, name, settings=BRIEF)
    assert warned("wrong scale", gappy(name) / 100, name, settings=BRIEF)


def test_a_field_unlike_the_simulations():
    ribbed = gappy("matern", (48, 48)) + 3 * (np.arange(48) % 2)
    assert warned("extrapolating", ribbed, "matern", settings=BRIEF)


def test_few_observed_cells():
    assert warned("Only 80 cells", gappy("gp", (10, 10)), "gp", "map")
    assert not warned("cells are observed", gappy("gp", (12, 12)), "gp", "map")


def test_chains_that_have_not_mixed():
    values = polynya.simulate("potts", MODELS["potts"]._prior.as_dict([1.4, -1, 0, 1, 0.1, 0.1, 0.1]), 1)
    values[:, 1:] = np.where(np.arange(63) % 4 == 0, values[:, 1:], np.nan)
    fit = polynya.fit(values, "potts", "map", 1)
    assert not any("not mixed" in warning for warning in fit.warnings + fit.fill(40, 1).warnings)

    class Stuck(type(MODELS["potts"])):
        def condition(self, field, rng):
            sampler = super().condition(field, rng)
            sampler._advance = lambda chains, likelihood, beta, sweeps, m: np.tile(
                chains, (m // len(chains), 1)
            )
            return sampler

    fit = polynya.fit(values, Stuck(), "map", 1)
    assert any("not mixed" in warning for warning in fit.warnings)
    assert "not mixed" in fit.fill(100, 1).warnings[0]


@pytest.mark.parametrize(("height", "expected"), [(1.2, False), (3, True), (0.25, True)])
def test_cells_far_from_square(height, expected):
    coordinates = {"y": 1000.0 * height * np.arange(24), "x": 1000.0 * np.arange(24)}
    data = xr.DataArray(gappy("gp"), coordinates, ("y", "x"))
    assert warned("far from square", data, "gp", settings=BRIEF) == expected


def test_the_network_and_the_likelihood_disagree():
    model, theta = MODELS["sea-ice"], np.array([1.3, 3, 20, 3, 2])
    assert disagreement_warning(model, theta * [1.02, 1.2, 1, 1, 1], theta) == []
    assert "β (1.43 against 1.3)" in disagreement_warning(model, theta * [1.1, 1, 1, 1, 1], theta)[0]


def test_stripes_and_outliers_which_the_network_cannot_see():
    values = gappy("matern", (32, 32))
    assert warned("faster in one direction", values + 3 * (np.arange(32) % 2), "matern", settings=BRIEF)
    values[9, 9:12] += 40
    assert warned("outliers", values, "matern", settings=BRIEF)


def test_a_fit_and_what_follows_from_it_raise_its_doubts_and_its_readings(tmp_path):
    attrs = doubt_attrs([Doubt("from-reading", "The file was odd.")])
    data = xr.DataArray(40 + gappy("gp"), dims=("y", "x"), attrs=attrs)

    def codes(call):
        with pytest.warns(polynya.PolynyaWarning) as raised:
            result = call()
        assert {warning.filename for warning in raised} == {__file__}
        assert {"from-reading", "wrong-scale"} <= {warning.message.code for warning in raised}
        return result

    codes(lambda: polynya.fit(data, "gp", "masking", 1)).save(tmp_path / "a.fit")
    fit = polynya.load(tmp_path / "a.fit")
    codes(lambda: fit.impute(2))
    of_intervals = ("no-interval", "grid-size")
    for table in (codes(fit.intervals), codes(lambda: fit.bootstrap(2))):
        assert [doubt for doubt in doubts_in(table.attrs) if doubt.code not in of_intervals] == fit.warnings
