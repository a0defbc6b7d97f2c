"""The true coasts of NSIDC's two polar grids."""

from functools import cache
from pathlib import Path

import numpy as np

from ..base.files import ASSETS
from .field import Array

COASTS_CREDIT = "Coasts: NOAA's GLOBE elevation model (1999), through the package global-land-mask."


def coasts_path(hemisphere: str) -> Path:
    return ASSETS / f"coasts-{hemisphere}.png"


@cache
def true_sea(hemisphere: str) -> Array:
    """(y, x) on NSIDC's grid, from NOAA's GLOBE, to which lakes are land."""
    from PIL import Image

    with Image.open(coasts_path(hemisphere)) as image:
        return np.array(image)
