"""Saving and loading."""

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.toys import BRIEF, Normal, gappy

import polynya
from polynya import InputError
from polynya.core.base import store


def assert_same(loaded, fit):
    for name in ("estimate", "converged", "warnings", "seed", "method", "seconds", "weights_id"):
        assert getattr(loaded, name) == getattr(fit, name)
    pd.testing.assert_frame_equal(loaded.trace, fit.trace)
    pd.testing.assert_frame_equal(loaded.bootstrap(2, 1), fit.bootstrap(2, 1))
    np.testing.assert_array_equal(loaded.impute(2, 1), fit.impute(2, 1))


@pytest.mark.parametrize(
    ("name", "method", "transform"),
    [("gp", "masking", None), ("matern", "em", "log"), ("sea-ice", "map", None), ("gh", "abc", None)],
)
def test_a_fit_comes_back_whole(name, method, transform, tmp_path):
    data = xr.DataArray(gappy(name, (16, 17)) + (10 if transform else 0))
    data.coords["inside"] = data.dims[-2:], np.tri(16, 17, 13, bool)
    fit = polynya.fit(data, name, method, 1, settings=BRIEF, transform=transform)
    fit.save(tmp_path / "fit")
    assert_same(polynya.load(str(tmp_path / "fit")), fit)


def test_a_fit_carries_its_own_estimator_but_asks_for_the_model(own_estimator, tmp_path):
    settings = polynya.EMSettings(m=2, start={"mu": 1})
    fit = polynya.fit(gappy("gp"), Normal(), estimator=own_estimator, settings=settings)
    fit.save(tmp_path / "fit")
    assert_same(polynya.load(tmp_path / "fit", Normal()), fit)
    with pytest.raises(InputError, match="your own model 'normal'"):
        polynya.load(tmp_path / "fit")
    with pytest.raises(InputError, match="for the model 'normal', not 'gp'"):
        polynya.load(tmp_path / "fit", "gp")


def test_nothing_is_overwritten_unless_asked(own_estimator, tmp_path):
    path = tmp_path / "file"
    for saved in (own_estimator, polynya.fit(gappy("gp", (5, 5)), "gp", "map")):
        path.write_text("notes")
        with pytest.raises(InputError, match="already exists"):
            saved.save(path)
        assert path.read_text() == "notes"
        saved.save(path, overwrite=True)
        assert repr(polynya.load(path, saved.model)) == repr(saved)
        with pytest.raises(InputError, match="does not exist"):
            saved.save(tmp_path / "absent" / "file")
    assert list(tmp_path.iterdir()) == [path]


@given(where=st.integers(0, 999), cut=st.booleans())
def test_any_damage_is_noticed(own_estimator, where, cut):
    content = bytearray(own_estimator.to_bytes())
    index = where * len(content) // 1000
    content[index] ^= 0x41
    with pytest.raises(InputError, match="damaged"):
        store.unpack(bytes(content[:index] if cut else content))


def test_absent_foreign_and_newer_files(own_estimator, tmp_path, monkeypatch):
    safetensors.numpy.save_file({"weights": np.ones(3)}, tmp_path / "foreign")
    with monkeypatch.context() as patch:
        patch.setitem(store.FORMATS, "estimator", store.FORMATS["estimator"] + 1)
        own_estimator.save(tmp_path / "newer")
    causes = {"absent": "Could not open", "": "Could not open", "foreign": "not saved by", "newer": "Upgrade"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            polynya.load(tmp_path / name, Normal())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda card, arrays: card["settings"].update(width=9),
        lambda card, arrays: card["settings"].update(members=3),
        lambda card, arrays: card["settings"].update(architecture="filters"),
        lambda card, arrays: card.pop("bounds"),
        lambda card, arrays: card.update(method="abc"),
        lambda card, arrays: arrays.pop("shift"),
    ],
    ids=["width", "members", "architecture", "bounds", "method", "array"],
)
def test_weights_that_do_not_match_their_card(own_estimator, spoil, tmp_path):
    card, arrays = store.unpack(own_estimator.to_bytes())
    spoil(card, arrays)
    (tmp_path / "weights").write_bytes(store.pack(card, arrays))
    with pytest.raises(InputError, match="do not match its card"):
        polynya.load(tmp_path / "weights", Normal())
