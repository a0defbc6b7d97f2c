"""CF's flags: the cells that carry each, and which meanings are land."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..datasets import numbers, text
from .packing import half_step, holding

_NOT_SEA = re.compile(
    r"(\d+_)?((observation|pixel|cell|surface|type|is|over|on)_)*(land|(?P<shore>coast(al|line)?|shore|lakes?))"
    r"(_?(mask|pixel|cell|surface|flag|area|point)s?)?|outside_domain"
)


def means_land(meaning: str) -> bool:
    return _NOT_SEA.fullmatch(meaning) is not None


def means_shore(meaning: str) -> bool:
    """Lakes and coasts, which some products observe and others count as land."""
    found = _NOT_SEA.fullmatch(meaning)
    return bool(found and found["shore"])


def meanings(variable: xr.Variable) -> list[str]:
    words = text(variable, "flag_meanings") or text(variable, "flag_mask_meanings")
    return words.lower().replace(",", " ").split()[:256]


def marks_land(variable: xr.Variable) -> bool:
    return any(map(means_land, meanings(variable)))


def whole_numbers(variable: xr.Variable, values: np.ndarray) -> np.ndarray:
    """A mask's 0 and 1, after a tool has packed them with every other variable. Other values stay."""
    if not 0 < (slack := half_step(variable)) < 0.125:
        return values
    sample = values.ravel()[:: max(values.size // 1000, 1)]  # turns measurements away quickly
    near = not any((np.abs(part - np.round(part)) > 1.5 * slack).any() for part in (sample, values))
    return np.round(values) if near else values


def flags(variable: xr.Variable, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each declared flag's meaning, and the cells that carry it."""
    codes, masks = numbers(variable, "flag_values"), numbers(variable, "flag_masks")
    if masks.size:
        with np.errstate(invalid="ignore"):
            bits, masks = np.nan_to_num(values).astype(np.int64), masks.astype(np.int64)
        for at, (name, mask) in enumerate(zip(meanings(variable), masks, strict=False)):
            found = bits & mask == codes[at] if codes.size == masks.size else bits & mask != 0
            yield name, found & ~np.isnan(values)
    elif codes.size:
        whole = whole_numbers(variable, values)
        unpacked = whole is not values and np.isin(whole[~np.isnan(whole)], codes).all()
        for name, code in zip(meanings(variable), codes, strict=False):
            yield name, whole == code if unpacked else holding(variable, values, code)
