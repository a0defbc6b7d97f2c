"""The engine. It never imports Streamlit, prints nothing, and leaves global random state alone."""

from .base import kernel_cache

kernel_cache.install()
