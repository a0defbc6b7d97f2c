"""NumPy's `.npy` files, of plain numbers only: an array of objects is a pickle."""

import io
import math

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import dataset_of, unnamed_dims
from ..files import InputFile
from ..messages import blaming, damaged

_HEADER_BYTES = 1 << 14


def is_npy(source: InputFile) -> bool:
    return source.content[:6] == b"\x93NUMPY"


def open_npy(source: InputFile) -> xr.Dataset:
    head = io.BytesIO(source.content[:_HEADER_BYTES])
    with blaming(source.name, "NumPy"):
        first = np.lib.format.read_magic(head) == (1, 0)
        reader = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = reader(head)
    if dtype.kind not in "biuf":
        raise InputError(f"{source.name} does not hold plain real numbers. Save it with array.astype(float).")
    if not 2 <= len(shape) <= 8 or min(shape) < 1:
        raise InputError(f"{source.name} has shape {shape}. Save an array of shape (y, x) or (time, y, x).")
    count = math.prod(shape)
    if len(source.content) < head.tell() + count * dtype.itemsize:
        raise damaged(source.name, "NumPy", f"it is too short for the shape {shape} that it declares")
    values = np.frombuffer(source.content, np.uint8 if dtype.kind == "b" else dtype, count, head.tell())
    values = values.reshape([int(size) for size in shape], order="F" if fortran else "C")
    return dataset_of({"value": xr.Variable(unnamed_dims(values.ndim), values)}, source=source.name)
