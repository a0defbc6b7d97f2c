"""Painting gaps for the sampler, and the game."""

import re

from support.pages import button, settled, tables, widget

SMALL = {"year": "2012", "region": "east-siberian", "show": "models"}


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
    for rival in ("the edge model", "the learned sampler"):
        settled(button(app, "Next round").click().run())
        assert any(f"**{rival}** drew" in part.value for part in app.markdown)
        assert list(pictures(app)) == list("ABCD") and not app.error


def test_the_edge_fit_comes_first_and_its_slider_moves_the_ice(page):
    app = page("arctic", year="2012")
    assert any("simulated from its stored fit" in part.value for part in (*app.caption, *app.info))
    (line,) = (part.value for part in app.caption if "The edge lay" in part.value)
    assert re.search("The edge lay [34].0 km poleward.*Potts", line)
    before = pictures(app)
    assert len(set(before.values())) == 5
    after = pictures(settled(widget(app.slider, "Edge").set_value(-200).run()))
    assert [title for title in before if before[title] != after[title]] == ["Simulated"]


def test_both_models_are_checked_and_compared(page):
    app = page("arctic", year="2012", region="central", show="check", checked="Potts")
    assert "unlike simulations" in app.warning[0].value
    settled(app.button_group(key="arctic checked").set_value("both").run())
    assert any(part.value.startswith("Ice edge predicts") for part in app.info)


def test_the_decades_say_which_parameters_follow_the_area(page):
    app = page("record", show="edge")
    assert re.search("shift δ.*?Merely follows the area", tables(app))
    settled(app.button_group(key="record fits").set_value("nasa-team").run())
    assert "Merely" not in tables(app) and not app.error
