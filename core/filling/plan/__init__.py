"""Cuts a source into pieces. The plan depends on the data alone, so any workers give the same result."""
