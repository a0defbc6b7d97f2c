"""The studies that ship."""

import json

import pytest

from polynya.core.models.registry import MODELS
from polynya.core.studies import stored


@pytest.mark.parametrize("study", stored.STUDIES, ids=lambda study: study.name)
def test_each_is_whole_and_comes_from_its_design_and_the_shipped_weights(study):
    header, fits = study.load()
    wanted = json.loads(json.dumps(study.design().header()))
    assert {key: header.get(key) for key in wanted} == wanted
    assert len(fits) == study.n * len(header["weights"]) * len(header["gaps"])
    assert fits.notna().all(axis=None)


def test_nothing_else_ships():
    assert set(stored.RESULTS.glob("study-*")) == {study.path for study in stored.STUDIES}


@pytest.mark.parametrize(
    "study",
    [s for s in stored.STUDIES if s.name.endswith("-learned") and s.intervals != "bootstrap"],
    ids=lambda s: s.name,
)
def test_learned_summaries_are_set_beside_the_likelihood_on_the_same_data(study):
    fits, truth = stored.fits_of(study), f"true_{MODELS[study.model]._prior.names[0]}"
    assert set(fits["method"]) == set(MODELS[study.model]._methods)
    assert fits["method"].value_counts().nunique() == 1
    assert (fits.groupby("dataset")[truth].nunique() == 1).all()
