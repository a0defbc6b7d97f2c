"""The one list of steps that every input takes, whatever door it came by. None loads the field's values."""

import xarray as xr

from .cf.axes import arranged
from .cf.catalogue import chosen
from .cf.coordinates import placed
from .cf.dating import dated
from .cf.packing import unpacked
from .cf.subset import cropped, selected
from .options import ReadOptions
from .producers import mended


def normalise(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    return (
        dataset.pipe(chosen, options)
        .pipe(unpacked)
        .pipe(selected, options)
        .pipe(mended)
        .pipe(arranged)
        .pipe(dated)
        .pipe(placed)
        .pipe(cropped, options)
    )
