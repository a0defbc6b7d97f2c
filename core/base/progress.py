"""The one callback through which the engine reports, and through which it is cancelled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps of `stage` are finished. `detail` is the newest partial result, if any."""

    stage: str
    done: int
    total: int
    detail: Any = None


Reporter = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """The reporter used when the caller gives none."""
