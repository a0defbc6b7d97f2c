import numpy as np
import pytest
from support.toys import TINY, Normal

import polynya
from polynya.core.networks.settings import training_settings
from polynya.core.teaching.quiz import FINISHED, Quiz, questions


def test_the_guesses_improve_and_end_on_the_error_that_the_card_gives():
    model, reports = Normal(), []
    options = TINY | {"simulations": 6000, "epochs": 6, "width": 32}
    quiz = Quiz(model, "em", training_settings(model, "em", "full", options), reports.append)
    quiz.finish(estimator := polynya.train(model, seed=1, progress=quiz, **options))
    marks = reports[-1].detail
    errors = {when: np.sqrt(np.mean((own - marks.truth) ** 2)) for when, own in marks.guesses.items()}
    assert not reports[0].detail.guesses and len(errors) > 4
    assert errors[FINISHED] < errors["step 1"]
    assert errors[FINISHED] == pytest.approx(estimator.card["test"]["rmse"]["mu"], rel=0.15)
    fit = polynya.fit(quiz.fields[0].values, model, estimator=estimator)
    assert marks.guesses[FINISHED][0] == pytest.approx(fit.theta, abs=1e-5)


def test_the_fields_have_the_training_s_gaps_and_the_first_few_are_those_on_show():
    settings = training_settings(Normal(), "masking", "quick", {"missing": (0.3, 0.6)})
    (truth, fields), (first, shown) = (questions(Normal(), "masking", settings, n) for n in (20, 3))
    assert all(0.29 < field.missing.mean() < 0.61 for field in fields)
    np.testing.assert_array_equal(truth[:3], first)
    np.testing.assert_array_equal(fields[2].values, shown[2].values)
    assert not questions(Normal(), "em", settings, 1)[1][0].missing.any()
