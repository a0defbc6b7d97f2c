import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polynya
from polynya.core.estimators.diagnostics import fit_warnings
from polynya.core.estimators.fitter import Estimation, Fitter
from polynya.core.grid.field import Field
from polynya.pages.widgets import cautions
from polynya.pages.widgets.table import number, table_html, with_interval


def every_warning():
    values = np.random.default_rng(0).normal(size=(8, 8))
    values[0, 0] = -9999
    field, worst = Field(values, np.ones((8, 8), bool)), np.array([1.0, 0.35])
    outcome = Estimation(worst, worst[None], converged=False, r_hat=2, extrapolating=True)
    return [w for method in ("em", "map") for w in fit_warnings(Fitter.choose("gp", method), field, outcome)]


@pytest.mark.parametrize("kind", cautions.KINDS)
def test_each_kind_of_warning_keeps_its_cause_and_takes_the_page_s_advice(kind):
    warning = next(warning for warning in every_warning() if warning.code == kind)
    shown = cautions.reworded(warning, {kind: "Press it."})
    assert shown.startswith(warning[:24]) and shown.endswith(". Press it.")
    assert not re.search(r"polynya\.|seed|NaN|Train on|more simulations", shown)


def test_a_page_names_parameters_as_its_columns_do():
    warning = next(warning for warning in every_warning() if "tau, rho" in warning)
    assert cautions.reworded(warning) == "At the edge of the prior: τ, ρ."


def test_an_interval_that_the_prior_squeezed_shut_is_not_shown_as_certainty():
    assert with_interval(0.35, [0.35, 0.35]) == "0.350\nno interval"
    assert with_interval(0.35, [0.3, 0.35]) == "0.350\n0.300 to 0.350"


def test_only_a_network_on_familiar_ground_blames_the_data_for_the_edge():
    field, worst = Field(np.eye(8), np.ones((8, 8), bool)), np.array([1.0, 0.35])
    for lost in (False, True):
        found = fit_warnings(Fitter.choose("gp"), field, Estimation(worst, worst[None], extrapolating=lost))
        assert ("The data may want" in " ".join(found)) != lost


def test_a_shared_warning_shows_once_and_as_text():
    rows = cautions.beside({"masking": ["<b>Odd."], "em": ["<b>Odd.", "Own."], "map": []})
    assert rows == {"em": ["Masking, Neural EM: <b>Odd.", "Own."]}
    html = table_html({"τ": ""}, [("em", ["1"]), ("map", ["2"])], warnings=rows)
    assert html.index('data-row="em"') < html.index("&lt;b&gt;Odd") < html.index('data-row="map"')


def test_a_likelihood_that_has_not_converged_is_not_to_be_trusted():
    em = polynya.fit(polynya.simulate("gp", {"tau": 0.4, "rho": 0.15}, seed=1), "gp", seed=1)

    def far(converged):
        outcome = replace(em.outcome, theta=em.theta * 2, converged=converged)
        return {"em": em, "map": polynya.Fit(em.fitter, em.field, None, outcome, [], 1, None)}

    assert "Trust the likelihood" in cautions.disagreement(far(True))[0]
    assert cautions.disagreement(far(False)) == []


@given(st.floats(-6, 8.9), st.sampled_from([-1, 1]))
def test_numbers_are_written_out_with_two_digits_or_more(power, sign):
    text = number(value := sign * 10**power)
    assert "e" not in text and float(text.replace(",", "")) == pytest.approx(value, rel=0.051)
