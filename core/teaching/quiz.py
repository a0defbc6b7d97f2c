"""Fields that a network is asked about while it trains. It never learns from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.gaps import draw_gaps
from ..models.observing import data_set
from ..networks.estimator import NeuralEstimator
from ..networks.forecast import History
from ..networks.settings import TrainingSettings

QUESTIONS = 200
FINISHED = "the end"
_SPACING = 1.4  # between the numbers of steps at which it is asked: it learns most at the start

Questions = tuple[Array, list[Field]]


def questions(model: Model, method: str, settings: TrainingSettings, n: int) -> Questions:
    """Parameters from the prior, and a field for each, with the gaps that the training has."""
    inside, thetas, fields = np.ones(model.shape, bool), [], []
    for index in range(n):
        rng = stream(1, "quiz", index)
        thetas.append(model._prior.sample(1, rng, model.shape)[0])
        field, gaps = data_set(model, thetas[-1], inside, rng), ~inside
        if method == "masking" and (field.lost is None or index % 2):
            gaps = draw_gaps(model, settings.gaps, model.shape, rng, rng.uniform(*settings.missing))
        fields.append(field.hide(gaps))
    return np.array(thetas), fields


@dataclass(frozen=True)
class Marks:
    """`guesses` has the answers (field, parameter) by when they were given, such as "step 17"."""

    truth: Array
    guesses: dict[str, Array]
    history: list[dict[str, Any]]
    seconds_left: float


class Quiz:
    """A reporter for `polynya.train`. It hands the progress on, with `Marks` as its detail."""

    def __init__(self, model: Model, method: str, settings: TrainingSettings, progress: Reporter) -> None:
        truth, self.fields = questions(model, method, settings, QUESTIONS)
        self.marks, self.progress = Marks(truth, {}, [], 0), progress
        self.steps: dict[str, int] = {}
        self.asked = 0

    def ask(self, estimator: NeuralEstimator, when: str) -> None:
        first = estimator.view(self.fields[0])
        views = [estimator.view(field, first.summary) for field in self.fields]
        found = estimator.estimate(views, [view.look(None) for view in views], "cpu")
        near = estimator.model._prior.near(found, self.marks.truth)
        self.marks = replace(self.marks, guesses=self.marks.guesses | {when: near})

    def __call__(self, report: Progress) -> None:
        if isinstance(history := report.detail, History):
            self.marks = replace(self.marks, history=list(history), seconds_left=history.seconds_left)
            if history.so_far:
                self.steps[report.stage] = report.done + 1
                if (steps := sum(self.steps.values())) > _SPACING * self.asked:
                    self.ask(history.so_far(), f"step {steps:,}")
                    self.asked = steps
        self.progress(replace(report, detail=self.marks))

    def finish(self, estimator: NeuralEstimator) -> None:
        self.ask(estimator, FINISHED)
        self(Progress("Trained", 1, 1))
