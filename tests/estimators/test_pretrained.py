"""The estimators that ship."""

import json

import numpy as np
import pytest
from support.toys import PLAIN, gappy

import polynya
from polynya.core.base.files import PRETRAINED
from polynya.core.estimators.library import shipped_summaries
from polynya.core.models.registry import MODELS

PAIRS = [(model.name, method) for model in MODELS.values() for method in model._methods]
TRAINED = [pair for pair in PAIRS if pair[1] != "map"]
NAMED = [
    (*pair, kind)
    for pair in TRAINED
    for kind, stem in shipped_summaries(*pair).items()
    if stem.endswith(kind)
]
STEMS = ["-".join(parts) for parts in TRAINED + NAMED]

# Two truths for each model, and how far an estimate may miss: about four of the likelihood's standard errors.
# The first parameter's two ranges do not meet, so an estimator that ignores the data fails.
CASES = {
    "gp": ([0.2, 0.06], [0.7, 0.14], [0.05, 0.06]),
    "potts": (
        [0.4, -1.2, 0.1, 0.9, 0.1, 0.2, 0.15],
        [0.85, -0.8, 0, 1.1, 0.2, 0.1, 0.25],
        [0.1] + [0.06] * 6,
    ),
    "gh": ([-0.2, 0.3, -0.5, 0.1, 0.8], [0.2, 0.7, 0.5, 0.25, 1.5], [0.15, 0.4, 0.6, 0.07, 0.2]),
    "matern": ([-5, 1, 2, 1.5, 0.1], [20, 2, 3, 0.8, 0.5], [1.2, 0.6, 1.8, 0.6, 0.3]),
    "directional": (
        [-5, 1, 2, 1.5, 0.1, 3, 30],
        [20, 2, 3, 0.8, 0.5, 2, -50],
        [1.2, 0.6, 3.3, 0.6, 0.37, 0.8, 10],
    ),
    "censored": (
        [-0.1, 0.5, 2, 1.5, 0.05, 3, 30, 1],
        [2, 2, 3, 0.8, 0.4, 2, -50, 4],
        [0.9, 0.7, 3.3, 0.6, 0.37, 0.9, 12, 0.01],
    ),
    "cox": ([0.3, 0.5, 2], [3, 1.1, 3], [0.9, 0.4, 2.5]),
    "schlather": ([1.3, 0.7], [6, 1.6], [2.3, 0.55]),
    "cloudy": ([-5, 1, 2, 0], [20, 2, 3, 0], [1, 0.6, 1.3, 0.5]),
    "drift": ([-5, 1, 2, 2, -1, 0.6], [20, 2, 3, -0.5, 1.5, 0.9], [1.4, 0.6, 1.3, 0.4, 0.4, 0.12]),
    "sea-ice": ([0.4, 2, 20, 4, 1], [0.9, 3, 30, 3, 2], [0.1, 1.2, 12, 1.8, 0.8]),
    "sea-ice-paper": ([0.4, 2.5, 4.5, 4, 0.3], [0.9, 3, 4, 4.5, 0.5], [0.1, 1.2, 1.8, 1.8, 0.2]),
}


@pytest.mark.parametrize(
    ("name", "method", "summaries"), [(*pair, None) for pair in PAIRS if pair[0] in PLAIN] + NAMED
)
def test_every_method_recovers_the_parameters(name, method, summaries):
    model, (*truths, allowed) = MODELS[name], CASES[name]
    for truth, pattern in zip(truths, ["random", "random" if method == "masking" else "block"], strict=True):
        fit = polynya.fit(
            gappy(name, model.shape, pattern, **model._prior.as_dict(truth)),
            name,
            method,
            1,
            summaries=summaries,
        )
        np.testing.assert_array_less(np.abs(fit.theta - truth), allowed)
        assert summaries is None or (fit.fitter.estimator.card["architecture"] == "compact") == (
            summaries == "fixed"
        )


@pytest.mark.parametrize("parts", TRAINED + NAMED, ids=STEMS)
def test_each_card_describes_its_weights(parts):
    name, method, *_ = parts
    path, model = PRETRAINED / f"{'-'.join(parts)}.safetensors", MODELS[name]
    card = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    assert card == polynya.load(path).card
    assert (card["model"], card["method"]) == (name, method)
    assert card["bounds"] == {p.name: [p.low, p.high] for p in model.parameters}
    assert card["architecture"] in (*model._training.architectures, "reference table")
    assert isinstance(card["seed"], int)
    assert 0 < card["training_seconds"] < 45 * 60
    assert list(card["test"]["rmse"]) == model._prior.names
    assert name in card["command"]


def test_nothing_ships_that_no_method_uses():
    assert {path.stem for path in PRETRAINED.glob("*.safetensors")} == {*STEMS, "gp-sampler"}
    assert sum(path.stat().st_size for path in PRETRAINED.iterdir()) < 55e6


@pytest.mark.parametrize("name", sorted({name for name, _, kind in NAMED if kind == "learned"}))
def test_the_learned_pair_had_one_budget(name):
    em, masking = (
        polynya.load(PRETRAINED / f"{name}-{m}-learned.safetensors").card for m in ("em", "masking")
    )
    assert em["settings"] == masking["settings"] and masking["settings"]["gaps"] == "random"


def test_a_saved_fit_keeps_its_kind_of_summaries(tmp_path):
    fit = polynya.fit(gappy("gp"), "gp", "masking", summaries="learned")
    fit.save(tmp_path / "a.fit")
    assert polynya.load(tmp_path / "a.fit").intervals().equals(fit.intervals())
    assert fit.weights_id != polynya.fit(gappy("gp"), "gp", "masking").weights_id == "98430b7d25fd"


@pytest.mark.parametrize(("name", "kind"), [("gp", "clever"), ("matern", "learned")])
def test_summaries_that_do_not_ship_are_named(name, kind):
    with pytest.raises(polynya.InputError, match="summaries"):
        polynya.fit(gappy(name), name, summaries=kind)
