"""The views that follow a fill, without a browser."""

import json

import numpy as np
from streamlit.testing.v1 import AppTest
from support.gappy import smooth_noise
from support.pages import PATIENCE, button, settled, show, tables

import polynya
from polynya.pages.runtime import visitor
from polynya.pages.runtime.scheduler import Job
from polynya.pages.runtime.storage import LARGE, Visitor


def test_each_view_gives_the_library_s_answer_under_the_name_of_its_dates(page, offered, tmp_path):
    values = 9 + smooth_noise((6, 32, 32), (0, 2, 2))
    values[0, 3:8, 2:9] = np.nan
    for year, image in enumerate(values, 2000):
        np.save(tmp_path / f"sst_{year}-07-01.npy", image)
    app, paths = page("your_data"), sorted(tmp_path.iterdir())
    settled(app.file_uploader[0].set_value([(path.name, path.read_bytes(), "") for path in paths]).run())
    app.select_slider[0].set_value(2).run()
    show(app, "Local fits")
    assert "This window" in tables(app) and "sst_2002-07-01-local-fits.nc" in offered
    settled(button(app, "Fill all dates").click().run())

    show(app, "Series")
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [20, 0], [0, 20], [0, 0]]]}
    for content in (json.dumps(outline).encode(), b"[]"):  # a bad file loses nothing
        settled(app.main.file_uploader[0].set_value(("bay.geojson", content, "application/json")).run())
    row = offered["sst-2000-07-01-to-2005-07-01-series.csv"]().decode().splitlines()[1].split(",")
    np.testing.assert_allclose(
        np.array(row[2:], float), polynya.series(paths, outline).iloc[0, 2:].astype(float)
    )

    show(app, "Trend")
    (tmp_path / "trend.nc").write_bytes(offered["sst-2000-07-01-to-2005-07-01-trend.nc"]())
    np.testing.assert_array_equal(polynya.read(tmp_path / "trend.nc", "low"), polynya.trend(paths)["low"])
    show(app, "Take it away")
    assert "sst-2000-07-01-to-2005-07-01-filled.nc" in offered


def lasting_script():
    import streamlit as st

    from polynya.pages.runtime import jobs

    st.session_state.job = jobs.lasting("slot", st.query_params["key"], lambda _: "done")
    st.session_state.job.finished.wait()


def test_a_lasting_job_is_taken_up_by_its_own_browser_for_the_same_inputs(monkeypatch):
    def job(browser, key):
        monkeypatch.setattr(visitor, "visitor_id", lambda: browser)
        app = AppTest.from_function(lasting_script, default_timeout=PATIENCE)
        app.query_params["key"] = key
        return app.run().session_state["job"]

    first = job("one", "a")
    assert job("one", "a") is first
    assert job("another", "a") is not first and job("one", "b") is not first


def test_lasting_results_are_weighed_and_go_before_files():
    job = Job(0, lambda _: np.zeros(LARGE))
    assert job.finished.wait(PATIENCE)
    own = Visitor({"file": bytes(2 * LARGE)}, {"slot": job})
    own.reweigh()
    assert own.weight == (8 + 2) * LARGE
    own.lose_results()
    assert not own.lasting and own.locker and not own.lost
