"""Driving a page without a browser."""

import time

PATIENCE = 900  # seconds. It ends a test that hangs, and no passing test comes near it on a busy machine.


def settled(app):
    """Run the page until it has been drawn with all its jobs finished."""

    def jobs():
        return list(app.session_state["jobs"].values()) if "jobs" in app.session_state else []

    while True:
        finished = [job for job in jobs() if job.done]
        app.run()
        assert not app.exception
        waiting = [job for job in jobs() if job not in finished]
        if not waiting and not app.get("progress") and "<progress" not in tables(app):
            return app
        for job in waiting:
            while not job.finished.wait(1):
                for other in waiting:
                    other.watch()
        if not waiting:  # for a job that outlasts the tab
            time.sleep(0.1)


def tables(app):
    return " ".join(element.proto.body for element in app.get("html"))


def button(app, label):
    return next(button for button in app.button if button.label == label)


def widget(widgets, label):
    return next(one for one in widgets if one.label.startswith(label))


def fillings(app):
    """What Your data holds of the files in view, by variable."""
    return app.session_state["jobs"][f"your data {app.session_state['query'].get('files', 1)}"].result


def filling(app):
    return fillings(app)[None]


def show(app, view):
    """One of the views of Your data."""
    app.query_params["view"] = view
    assert not settled(app.segmented_control[0].set_value(view).run()).error
