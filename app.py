"""Polynya's app: `streamlit run app.py`."""

if __name__ == "__main__":
    from polynya.pages.runtime.shell import navigate

    navigate()
