"""The law of a field that never varies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.doubts import Doubt
from ...base.progress import Reporter
from ...grid.field import Array
from ...models.links import Scale
from ..recipe import FillReport
from ..request import AUTOMATIC
from ..summaries import GapDraws, Sampled


@dataclass(frozen=True)
class Constant:
    value: float
    gaps: int
    simulations: int

    @property
    def report(self) -> FillReport:
        estimate = {"mean": self.value, "sigma": 0.0, "rho": np.nan, "nu": np.nan, "tau": 0.0}
        choice = (
            f"The field is constant: every observed cell is {self.value:g}, so the gaps are filled with that."
        )
        warning = Doubt(
            "constant-field",
            f"Every observed cell is {self.value:g}. The filling is that constant, with intervals of no "
            "width: nothing here shows what else a gap might hold.",
        )
        warnings: list[str] = [warning] if self.gaps else []
        return FillReport(AUTOMATIC, "constant", None, estimate, warnings=warnings, choices=[choice])

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws:
        def stream(size: int) -> Iterator[Array]:
            for done in range(0, self.simulations, size):
                yield np.full((min(size, self.simulations - done), self.gaps), self.value)

        return Sampled(stream, self.simulations, Scale())
