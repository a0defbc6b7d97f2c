"""Made-up images and stacks with gaps, as `polynya.fill` meets them."""

import numpy as np
import xarray as xr
from scipy import ndimage


def smooth_noise(shape, width=3, seed=0, mode="reflect"):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width, mode=mode)
    return noise / noise.std() + 0.02 * np.random.default_rng(seed + 1).standard_normal(shape)


def cloudy(shape, share=0.25, seed=0):
    height = smooth_noise(shape, (0,) * (len(shape) - 2) + (2.5, 2.5), seed + 100)
    return height > np.quantile(height, 1 - share)


def labelled(values, times=None, **attrs):
    coords = {} if times is None else {"time": times}
    return xr.DataArray(values, coords, ("time", "y", "x")[-values.ndim :], attrs=attrs)


def rmse(result, truth, hidden):
    return float(np.sqrt(np.mean((np.asarray(result) - truth)[hidden] ** 2)))
