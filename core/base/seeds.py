"""Independent random streams from one seed."""

import zlib

import numpy as np

from .errors import require_count


def fix_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return require_count("seed", seed, least=0)


def stream(seed: int | None, purpose: str, *index: int) -> np.random.Generator:
    """Streams differ by purpose, so no test field can repeat a training field, whatever the seeds."""
    key = (zlib.crc32(purpose.encode()), *index)
    return np.random.default_rng(np.random.SeedSequence(fix_seed(seed), spawn_key=key))
