"""Maps and charts of sea ice."""
