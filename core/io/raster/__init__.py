"""Plain rasters: GeoTIFF, ESRI ASCII grids and NumPy arrays."""
