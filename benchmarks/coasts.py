"""`python -m benchmarks.coasts` rasterises the coasts that the page A day shows for a day without a file.

They come from NOAA's GLOBE elevation model (1999), through the package global-land-mask. It needs 1 GB.
"""

import numpy as np
from global_land_mask import globe
from PIL import Image

from polynya.core.grid.coasts import coasts_path
from polynya.core.grid.geometry import CELL_METRES, POLAR_GRIDS, lonlat, polar_grid

_SAMPLES = 5  # along each side of a cell


def sea(hemisphere: str) -> np.ndarray:
    """The cells that are mostly sea."""
    grid, shifts = polar_grid(hemisphere), CELL_METRES * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
    share = np.zeros(grid.shape)
    for dy in shifts:
        for dx in shifts:
            degrees = lonlat(grid.assign_coords(x=grid["x"].values + dx, y=grid["y"].values + dy))
            assert degrees is not None
            share += globe.is_ocean(degrees[1], degrees[0]) / _SAMPLES**2
    return share > 0.5


if __name__ == "__main__":
    for name in POLAR_GRIDS:
        Image.fromarray(sea(name)).save(coasts_path(name), optimize=True)
        print(coasts_path(name))
