"""What a training run tells its watcher: the epochs so far, the estimator as it stands, the time left."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

# Seconds for an example, until measured.
_GUESSES = {"simulation": 2e-3, "summary": 1e-3, "head": 2e-5, "sampler": 1.2e-5}


class History(list[dict[str, Any]]):
    """The finished epochs. It is the `detail` of training's progress."""

    seconds_left: float = 0.0
    so_far: Callable[[], Any] | None = None  # while the weights are changing, gives them as an estimator


class Forecast:
    """Times each kind of work as it is done, and prices what remains of the `plan`, in examples, by that."""

    def __init__(self, plan: Mapping[str, int], clock: Callable[[], float] = time.perf_counter) -> None:
        self.remaining, self.clock, self.since = Counter(plan), clock, clock()
        self.done: Counter[str] = Counter()
        self.seconds = dict.fromkeys(_GUESSES, 0.0)

    def record(self, kind: str, examples: int) -> None:
        """All the time since the last record went into these."""
        now = self.clock()
        self.seconds[kind] += now - self.since
        self.done[kind] += examples
        self.since = now
        self.skip(kind, examples)

    def skip(self, kind: str, examples: int) -> None:
        self.remaining[kind] -= examples

    def seconds_left(self) -> float:
        return sum(
            max(left, 0) * (self.seconds[kind] / self.done[kind] if self.done[kind] else _GUESSES[kind])
            for kind, left in self.remaining.items()
        )
