"""Finds the maps that a simulator holds without declaring them.

If a model is the same everywhere, no parameter says which cells are high. So fields are regressed on their
parameters, and a leading pattern is kept if it is there in fields that had no part in finding it.
"""

import numpy as np

from ...grid.field import Array

_MOST = 4
_PLAIN = 0.4  # the correlation at which one field shows a pattern plainly


def undeclared_maps(fields: Array, context: Array, declared: Array) -> Array:
    """(layer, map, y, x) from complete `fields` (n, layer, y, x) and their parameters (n, ·), near 0.

    `declared` is (n, layer, map, y, x).
    """
    first, second = np.triu_indices(min(context.shape[1], 6))
    basis = np.hstack([np.ones((len(context), 1)), context, context[:, first] * context[:, second]])
    # Many simulators behave otherwise at the grid's edge, which should not tie them to one grid.
    rows, columns = (slice(side // 6, side - side // 6) for side in fields.shape[-2:])
    found: list[Array] = []
    centred = _residuals(fields, declared)
    for source in (centred, _residuals(np.abs(centred), declared)):  # a map may set the spread alone
        for pattern in found:
            source = source - np.multiply.outer(np.tensordot(source, pattern, 3) / pattern.size, pattern)
        inner = source[..., rows, columns]
        steps = np.concatenate([np.diff(inner, axis=axis).reshape(len(inner), -1) for axis in (-2, -1)], 1)
        inner = (inner - inner.mean((2, 3), keepdims=True)).reshape(len(inner), -1)
        count = min(max(_plain_patterns(basis, own) for own in (inner, steps)), _MOST - len(found))
        if count:
            leading = _leading(basis, source.reshape(len(source), -1))[:count]
            found += [pattern.reshape(fields.shape[1:]) / pattern.std() for pattern in leading]
    return np.reshape(found, (-1, *fields.shape[1:])).swapaxes(0, 1).astype(np.float32)


def _residuals(fields: Array, declared: Array) -> Array:
    """Each layer less its level and what the declared maps explain, with a spread of 1."""
    left = (fields - fields.mean((2, 3), keepdims=True)).reshape(*fields.shape[:2], -1)
    for index in np.ndindex(fields.shape[:2]) if declared.shape[2] else ():
        maps = declared[index].reshape(declared.shape[2], -1)
        design = np.vstack([np.ones(maps.shape[1]), maps, maps**2, maps**3]).T
        left[index] -= design @ np.linalg.lstsq(design.T @ design, design.T @ left[index])[0]
    return (left / (left.std(2, keepdims=True) + 1e-12)).reshape(fields.shape)


def _leading(basis: Array, values: Array) -> Array:
    return np.linalg.svd(np.linalg.qr(basis)[0].T @ values, full_matrices=False)[2][:_MOST]


def _plain_patterns(basis: Array, values: Array) -> int:
    half = len(values) // 2
    patterns = _leading(basis[:half], values[:half]).T
    expected = basis[half:] @ np.linalg.lstsq(basis[:half], values[:half] @ patterns)[0]
    met = values[half:] @ patterns
    agreement = (expected * met).sum(0) / (
        np.linalg.norm(expected, axis=0) * np.linalg.norm(met, axis=0) + 1e-12
    )
    return int(np.cumprod(agreement > max(_PLAIN, 4.5 / np.sqrt(half))).sum())
