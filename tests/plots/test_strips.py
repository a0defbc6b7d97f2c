import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polynya.core.models.registry import MODELS
from polynya.core.plots.estimates import log_ticks
from polynya.core.plots.strips import strips, ticks
from polynya.core.plots.style import gloss


@given(st.floats(-100, 100), st.floats(-4, 3), st.sampled_from([3, 5]))
def test_every_axis_has_two_ticks_and_few_more(low, power, most):
    found = ticks(low, high := low + 10**power, most)
    assert 2 <= len(found) <= most + 1 and low - 1e-9 <= found[0] < found[-1] <= high + 1e-9


@given(st.floats(-8, 8), st.floats(0.3, 12))
def test_a_logarithmic_axis_has_few_ticks(power, decades):
    assert 2 <= len(log_ticks(10 ** np.array([power, power + decades]))) <= 6


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_marks_lie_where_their_axis_says(model):
    truth, *others = model._prior.sample(4, np.random.default_rng(1))
    low, estimate, high = np.sort(others, axis=0)
    html = strips(model, truth, ["em"], {"em": estimate}, {"em": np.array([low, high])})
    for k, panel in enumerate(html.split('class="panel"')[1:]):
        places, values = np.array(re.findall(r'<span style="left:([\d.]+)%">([^<]+)', panel), float).T
        read = np.poly1d(np.polyfit(places, values, 1))
        at = {kind: float(x) for kind, x in re.findall(r'class="(\w+)" style="left:([\d.]+)%', panel)}
        end = at["interval"] + float(re.search(r"width:([\d.]+)%", panel)[1])
        shown = read([at["truth"], at["estimate"], at["interval"], end])
        np.testing.assert_allclose(shown, [truth[k], estimate[k], low[k], high[k]], atol=0.6 * read[1])
        assert end <= 100


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_parameter_has_a_word_beside_its_symbol(model):
    assert [p.meaning for p in model.parameters if gloss(p) == p.label] == []
