"""Painting gaps for the sampler, and the game."""

import re

from support.pages import button, settled, tables

SMALL = {"year": "2012", "region": "east-siberian"}


def pictures(app):
    return dict(re.findall(r'<img alt="([^"]+)" src="([^"]+)"', tables(app)))


def test_painted_gaps_are_drawn_in_several_ways_and_the_game_keeps_score(page, archive):
    app = page("arctic", **SMALL, draws="paint")
    shown = pictures(app)
    assert "Simulation 5" in shown and len(set(shown.values())) == 6
    settled(app.button_group(key="arctic draws").set_value("game").run())
    assert list(pictures(app)) == list("ABCD")
    settled(button(app, "It is B").click().run())
    (real,) = (title[0] for title in pictures(app) if title.endswith("real"))
    assert any(f"{int(real == 'B')} of 1 against the Potts model" in c.value for c in app.caption)
    settled(button(app, "Next round").click().run())
    assert any("**the learned sampler** drew" in part.value for part in app.markdown)
    assert list(pictures(app)) == list("ABCD") and not app.error
