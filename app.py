"""Polynya's app: `streamlit run app.py`. The server imports this file once, and runs it for every visit."""

import streamlit as st

if __name__ == "__main__":
    from polynya.pages.runtime.shell import navigate

    navigate()
else:
    from polynya.pages.runtime.startup import ROUTES, lifespan

    app = st.App(__file__, lifespan=lifespan, routes=ROUTES)
