"""What `fit` and `simulate` accept, and how they refuse the rest."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.toys import BRIEF, PLAIN, Normal, NormalSampler, gappy

import polynya
from polynya import InputError
from polynya.core.grid.field import as_field
from polynya.core.grid.masks import PATTERNS, gap_mask
from polynya.core.models.registry import MODELS

WHOLE = np.random.default_rng(0).integers(-3, 4, (16, 18)).astype(float)
GAPS = gap_mask("random", WHOLE.shape, np.random.default_rng(0))
GAPPY = np.where(GAPS, np.nan, WHOLE)
MASKED = np.ma.array(np.where(GAPS, -9999, WHOLE).astype(np.int16), mask=GAPS)

FORMS = {
    "lists": GAPPY.tolist(),
    "lists with None": np.where(GAPS, None, WHOLE).tolist(),
    "float16": GAPPY.astype(np.float16),
    "float32": GAPPY.astype(np.float32),
    "big-endian": GAPPY.astype(">f8"),
    "read-only": np.frombuffer(GAPPY.tobytes()).reshape(GAPPY.shape),
    "column-major": np.asfortranarray(GAPPY),
    "strided": np.repeat(GAPPY, 2, axis=1)[:, ::2],
    "masked integers": MASKED,
    "masked infinities": np.ma.masked_invalid(np.where(GAPS, np.inf, WHOLE)),
    "list of masked rows": list(MASKED),
    "x before y": xr.DataArray(GAPPY.T, dims=("x", "y")),
    "Dask-backed": xr.DataArray(dask.array.from_array(GAPPY, chunks=8), dims=("lat", "lon")),
}


def quick_fit(data, model="gp", **options):
    return polynya.fit(data, model, **{"seed": 1, "settings": BRIEF} | options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_array_gives_the_same_fit(form):
    fit = quick_fit(FORMS[form])
    np.testing.assert_array_equal(fit.field.values, GAPPY)
    assert fit.estimate == quick_fit(GAPPY).estimate


def test_integers_fit_as_floats_do():
    assert quick_fit(WHOLE.astype(np.int8)).estimate == quick_fit(WHOLE).estimate


def test_the_input_is_neither_changed_nor_kept():
    values = GAPPY + 4
    data = xr.DataArray(values, dims=("y", "x"), coords={"inside": (("y", "x"), np.tri(16, 18, 12, bool))})
    fit = quick_fit(data, "matern", transform="log")
    fit.impute(2)
    np.testing.assert_array_equal(values, GAPPY + 4)
    assert not np.shares_memory(fit.field.values, values)
    assert not np.shares_memory(fit.field.inside, data.inside.values)


def with_inside(inside, dims=("y", "x")):
    return xr.DataArray(GAPPY, dims=("y", "x"), coords={"inside": (dims, inside)})


BAD_FIELDS = {
    "All cells are missing": [np.full((16, 16), np.nan), np.ma.masked_all((16, 16)), with_inside(GAPS)],
    "constant": [np.ones((16, 16)), GAPPY * 0],
    "infinite": [np.where(GAPS, -np.inf, WHOLE)],
    "too extreme": [GAPPY * 1e200, GAPPY * 1e-200],
    "shape": [WHOLE[0], np.array([WHOLE, WHOLE]), np.empty((0, 5)), 3.0],
    "equal length": [[[1, 2], [3]]],
    "real numbers": [WHOLE.astype(complex), WHOLE.astype(str), None, {"z": WHOLE}],
    r"polynya\.read": ["ice.nc"],
    "several variables": [xr.Dataset({"z": (("y", "x"), WHOLE), "w": (("y", "x"), WHOLE + 1)})],
    "4 × 4 cells or more": [WHOLE[:3]],
    "over the limit": [np.broadcast_to(1.0, (3000, 3000))],
    "'inside'": [with_inside(WHOLE), with_inside(GAPS[0], "x")],
}


@pytest.mark.parametrize(("cause", "data"), [(cause, x) for cause, some in BAD_FIELDS.items() for x in some])
def test_bad_fields_are_named(cause, data):
    with pytest.raises(InputError, match=cause):
        quick_fit(data)


@pytest.mark.parametrize("wrap", [xr.DataArray, lambda array: array], ids=["DataArray", "bare"])
def test_a_lazy_array_over_the_limit_is_not_computed(wrap):
    def fail(block):
        raise AssertionError("computed")

    lazy = dask.array.zeros((3000, 3000)).map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(InputError, match="over the limit"):
        as_field(wrap(lazy))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "kriging"}, "model 'kriging'.*gp, potts"),
        ({"model": Normal}, "instance"),
        ({"model": Normal()}, r"polynya\.train"),
        ({"model": "gh"}, r"\(layer or replicate, y, x\)"),
        ({"model": "sea-ice"}, "fraction from 0 to 1"),
        ({"model": "matern", "method": "abc"}, "methods are: em, map"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"estimator": "weights.safetensors"}, r"polynya\.load"),
        ({"settings": {"m": 3}}, "EMSettings"),
        ({"settings": polynya.EMSettings(start={"range": 1})}, "parameter 'range'"),
        ({"settings": polynya.EMSettings(start={"rho": -1})}, "rho must lie between"),
        ({"transform": "cube"}, "transform"),
        ({"transform": "log"}, "positive"),
        ({"device": "tpu"}, "device"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        quick_fit(GAPPY, **options)


def test_an_estimator_serves_only_its_own_model_and_method(own_estimator):
    for options in ({"model": "gp"}, {"model": Normal(), "method": "masking"}):
        with pytest.raises(InputError, match="is for em on normal"):
            quick_fit(GAPPY, estimator=own_estimator, **options)


@pytest.mark.parametrize(
    ("parameters", "shape", "cause"),
    [
        ({"tau": 0.1}, None, "No value for rho"),
        ({"tau": 0.1, "rho": 0.1, "nu": 1}, None, "parameter 'nu'"),
        ({"tau": np.nan, "rho": 0.1}, None, "tau must be a finite number"),
        ({"tau": 0.1, "rho": 0}, None, "rho must lie between"),
        ([0.1, 0.1], None, "dict"),
        ({"tau": 0.1, "rho": 0.1}, 64, "shape"),
        ({"tau": 0.1, "rho": 0.1}, (0, 5), "shape"),
        ({"tau": 0.1, "rho": 0.1}, (9000, 9000), "limit"),
    ],
)
def test_bad_simulations_are_named(parameters, shape, cause):
    with pytest.raises(InputError, match=cause):
        polynya.simulate("gp", parameters, shape=shape)


class Flattened(NormalSampler):
    def draw(self, theta, m):
        return super().draw(theta, m)[0]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"parameters": ("mu",)}, r"polynya\.Parameter"),
        ({"parameters": Normal.parameters * 2}, "two parameters with one name"),
        ({"simulate": lambda *_: np.zeros((8, 8))}, r"simulate returned shape \(8, 8\)"),
        ({"simulate": lambda *_: np.full((1, 8, 8), np.nan)}, "not finite"),
    ],
)
def test_mistakes_in_a_users_model_are_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        polynya.simulate(type("Mistaken", (Normal,), mistake)(), {"mu": 0})


def test_a_users_sampler_must_return_a_row_for_each_draw(own_estimator, tmp_path):
    class Mistaken(Normal):
        def condition(self, field, rng):
            return Flattened(field.missing.sum(), rng)

    own_estimator.save(tmp_path / "weights")
    with pytest.raises(InputError, match="draw returned shape"):
        quick_fit(GAPPY, Mistaken(), estimator=polynya.load(tmp_path / "weights", Mistaken()))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "method"), [(m.name, k) for m in PLAIN.values() for k in m._methods])
@pytest.mark.parametrize("trouble", ["two cells", "one row", "fill value"])
def test_hopeless_fields_give_a_warning_or_a_named_error(name, method, trouble):
    values = gappy(name, (16, 16), beta=0.3) if "sea" in name else gappy(name, (16, 16))
    values = values[:5] if name == "gh" else values
    if trouble == "fill value":
        values[..., 3, 3] = 9.97e36
    else:
        values[..., 1:, :] = np.nan
        values[..., 0, :2] = 0.2, 0.7
        values[..., 0, 2 if trouble == "two cells" else 16 :] = np.nan
    try:
        fit = quick_fit(values, name, method=method)
    except InputError:
        return
    assert np.isfinite(fit.theta).all()
    assert np.isfinite(fit.impute(2, 1)).all()
    phrase = "looks like a no-data code" if trouble == "fill value" else "cells are observed"
    assert any(phrase in warning for warning in fit.warnings)


@given(st.sampled_from(list(PATTERNS)), st.integers(1, 30), st.integers(1, 30), st.floats(0, 1))
def test_a_mask_hides_the_fraction_asked_for(pattern, rows, columns, fraction):
    mask = gap_mask(pattern, (rows, columns), np.random.default_rng(0), fraction)
    assert (mask.shape, mask.sum()) == ((rows, columns), round(fraction * (rows * columns)))


@pytest.mark.parametrize(("name", "share"), [("gp", np.pi / 16), ("potts", np.pi / 16 + np.pi * 0.15 / 4)])
def test_the_blocks_are_the_papers(name, share):
    mask = MODELS[name]._experiment.gaps("block", (200, 200), np.random.default_rng(0))
    assert mask.mean() == pytest.approx(share, abs=0.005)
    assert (mask[0, -1], mask[-1, 0], mask[0, 0]) == (True, name == "potts", False)


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat"), ("row", "column")])
def test_a_fit_keeps_the_names_of_its_dimensions(dims):
    values = gappy("gp", (20, 24))
    data = xr.DataArray(
        values, {dim: 0.1 * np.arange(n) for dim, n in zip(dims, (20, 24), strict=True)}, dims
    )
    fit = polynya.fit(data, "gp", "masking")
    assert fit.estimate == pytest.approx(polynya.fit(values, "gp", "masking").estimate)
    difference = fit.field.labelled() - data
    assert difference.dims == dims and difference.shape == (20, 24) and np.nanmax(abs(difference)) == 0


def test_replicates_are_found_along_time_wherever_it_lies():
    values = gappy("gh", (16, 16))
    data = xr.DataArray(values, {"time": pd.date_range("2020", periods=len(values))}, ("time", "lat", "lon"))
    fit = polynya.fit(data.transpose("lat", "lon", "time"), "gh", "masking")
    assert fit.estimate == polynya.fit(values, "gh", "masking").estimate
