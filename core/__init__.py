"""The engine. It never imports Streamlit, prints nothing, and leaves global random state alone."""
