"""A user's change reaches the page, whatever interrupts or overtakes it."""

from streamlit.testing.v1 import AppTest
from support.pages import PATIENCE


def interrupted_page():
    import streamlit as st

    from polynya.pages.runtime import changes

    def store(value):
        if st.session_state.pop("interrupt", False):
            st.stop()  # as the next rerun stops this one
        st.session_state.stored = value

    changes.deliver()
    st.slider("Bound", 0, 9, key=changes.bound("bound", st.session_state.setdefault("stored", 0), store))
    changes.watch("watched", store)
    st.number_input("Watched", value=None, step=1, key="watched")


def test_an_interrupted_change_is_stored_by_the_next_run():
    for widget in ("slider", "number_input"):
        app = AppTest.from_function(interrupted_page, default_timeout=PATIENCE).run()
        app.session_state["interrupt"] = True
        app.get(widget)[0].set_value(4)
        from_browser = app._tree.get_widget_states()
        app._run(from_browser)
        assert app.session_state["stored"] == 0
        app._run(from_browser)
        assert app.session_state["stored"] == 4 and app.slider[0].value == 4


def test_a_late_copy_of_an_old_value_is_no_choice_but_choosing_it_again_is():
    app = AppTest.from_function(interrupted_page, default_timeout=PATIENCE).run()
    app.slider[0].set_value(4).run()
    late = app._tree.get_widget_states()
    app.session_state["stored"] = 7
    app.run()
    app._run(late)
    assert app.session_state["stored"] == 7
    app.slider[0].set_value(4).run()
    assert app.session_state["stored"] == 4


def menu_page():
    import streamlit as st

    from polynya.pages.runtime import changes

    changes.deliver()
    chosen = st.session_state.setdefault("chosen", [])
    st.selectbox("Menu", ["a", "b"], None, key=changes.bound("menu", None, chosen.append))


def test_a_menu_that_empties_itself_stays_the_same_widget():
    app = AppTest.from_function(menu_page, default_timeout=PATIENCE).run()
    for _ in range(2):
        app.selectbox(key="menu").set_value("a").run()
    assert app.session_state["chosen"] == ["a", "a"] and app.selectbox[0].value is None
