"""Addresses that the first release's app wrote. Add to this file, and never change what it asks for."""

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from polynya.core.base.files import ROOT
from polynya.pages.widgets.scene import Scenario

DIAGONAL = "eNprYIAAByitAKUFoDQHlGaB0kxQmhFKMzSMGjCUDQAAn9QH-Q"


def opened(**link):
    scene = Scenario()
    scene.follow(link)
    return scene


@pytest.mark.parametrize(
    "name", ["learn", "convergence", "study", "training", "arctic", "record", "your_data"]
)
def test_each_address_has_its_page(name):
    assert (ROOT / "pages" / f"{name}.py").exists()


def test_a_link_restores_its_model_parameters_seed_and_share():
    scene = opened(model="potts", beta="1.1", seed="12", gaps="clouds", percent="40")
    assert (scene.name, scene.parameters["beta"], scene.seed) == ("potts", 1.1, 12)
    assert scene.drawing.mask.mean() == pytest.approx(0.4, abs=0.001)


def test_a_link_restores_its_drawing():
    np.testing.assert_array_equal(opened(model="gp", mask=DIAGONAL).drawing.mask, np.eye(64))


@pytest.mark.parametrize("gaps", ["random", "block", "clouds", "stripes", "pole-hole"])
def test_a_link_restores_its_preset(gaps):
    assert opened(model="gp", gaps=gaps).preset == gaps


@pytest.mark.parametrize("show", ["repeat", "lesson"])
def test_the_first_page_is_the_playground_and_follows_its_link(show):
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=200)
    app.query_params.update(model="gp", tau="0.3", rho="0.1", seed="5", gaps="block", show=show)
    app.run()
    assert not app.exception and not app.error
    assert {0.3, 0.1} <= {slider.value for slider in app.slider}
    assert any(show in name or "repeat" in name for name in app.session_state["jobs"])
    for job in app.session_state["jobs"].values():
        job.cancel()
