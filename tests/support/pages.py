"""Driving a page without a browser."""

import time


def settled(app):
    """Run the page until its jobs have finished."""
    while True:
        app.run()
        assert not app.exception
        waiting = [job for job in app.session_state.get("jobs", {}).values() if not job.done]
        if not waiting and not app.get("progress") and "<progress" not in tables(app):
            return app.run()
        for job in waiting:
            while not job.finished.wait(1):
                job.watch()
        time.sleep(0.1)


def tables(app):
    return " ".join(element.proto.body for element in app.get("html"))


def button(app, label):
    return next(button for button in app.button if button.label == label)


def filling(app):
    """What Your data holds of the files in view."""
    return app.session_state["jobs"][f"your data {app.session_state['query'].get('files', 1)}"].result
