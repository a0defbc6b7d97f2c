"""Between PyTorch's tensors and the arrays that files hold. Both ways make copies."""

import torch
from torch import Tensor

from ..base.store import Arrays


def as_arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def as_tensors(arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}
