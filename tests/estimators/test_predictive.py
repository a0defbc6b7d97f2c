"""The predictive check, with a passing and a failing control for each kind of difference."""

import copy
import json

import numpy as np
import pytest
from scipy import stats
from support.toys import cancel_when, gappy

import polynya
from polynya.core.estimators.discrepancies import Discrepancy, measure
from polynya.core.estimators.predictive import departures, judge
from polynya.core.grid.field import Field

SHAPE = (40, 40)
FIELD = gappy("matern", SHAPE, "clouds", rho=4, tau=0.1)


def fitted(values, model="matern", **options):
    return polynya.fit(values, model, seed=1, **options)


@pytest.fixture(scope="module")
def sound():
    return fitted(FIELD)


def test_a_field_from_the_model_passes_on_any_number_of_threads(sound):
    table = sound.predictive_check(executor=1)
    assert table.attrs["passed"] and not table["differs"].any() and table.attrs["warnings"] == "none"
    assert list(table)[:4] == ["observed", "low", "high", "p"] and table["p"].between(0, 1).all()
    assert table.equals(sound.predictive_check(executor=3)) and not table.equals(
        sound.predictive_check(seed=2)
    )
    shown = copy.deepcopy(table).attrs["examples"].grids
    assert (np.isnan(shown) == np.isnan(FIELD)).all() and np.array_equal(shown[0], FIELD, equal_nan=True)
    assert json.loads(json.dumps(table.attrs))["passed"] is True


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.exp(FIELD), "skewed towards high"),
        (-np.exp(FIELD), "skewed towards low"),
        (FIELD * (np.random.default_rng(0).random(SHAPE) > 0.1), "exactly one value"),
        (FIELD.round(), "rounded"),
        (gappy("directional", SHAPE, "clouds"), "stretched"),
        (FIELD * np.linspace(1, 4, SHAPE[1]), "one part of the grid"),
        (FIELD + 0.3 * np.random.default_rng(0).standard_t(2, SHAPE), "heavier tails"),
        (np.where(np.nanquantile(FIELD, 0.4) > FIELD, np.nan, FIELD), "lower beside the gaps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_misfit_is_named(values, words):
    with pytest.warns(polynya.PolynyaWarning, match=words) as raised:
        table = fitted(values).predictive_check()
    assert not table.attrs["passed"] and "misfit" in [warning.message.code for warning in raised]


def test_shuffled_cells_fail_and_digits_that_a_file_drops_do_not():
    shuffled = np.random.default_rng(0).permutation(FIELD.ravel()).reshape(SHAPE)
    assert not fitted(shuffled, "gp").predictive_check().attrs["passed"]
    assert fitted(FIELD.round(2)).predictive_check().attrs["passed"]


@pytest.mark.parametrize(
    ("model", "method"), [("gp", "masking"), ("gp", "map"), ("potts", "map"), ("gh", "abc")]
)
def test_every_method_has_a_check(model, method):
    assert fitted(gappy(model, (16, 16)), model, method=method).predictive_check().attrs["passed"]


def test_own_statistics_are_in_the_datas_units_and_can_fail_it():
    values = np.exp(FIELD)
    values[0, 0], values[-1, -1] = 0.7, 0.7
    own = {"highest": np.nanmax, "corners alike": lambda field: field[0, 0] == field[-1, -1]}
    table = fitted(values, transform="log").predictive_check(own)
    assert table.loc["highest", "observed"] == pytest.approx(np.nanmax(values))
    assert (
        list(table.index[table["differs"]]) == ["corners alike"] and "corners alike" in table.attrs["verdict"]
    )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([np.nanmax], "dict of functions"),
        ({"top": np.max}, "np.nanmean"),
        ({"rows": lambda field: np.nansum(field, 0)}, "one number"),
        ({"broken": lambda field: field[99, 99]}, "IndexError.*\n.*test_predictive.py"),
    ],
)
def test_a_mistaken_statistic_is_explained(sound, given, words):
    with pytest.raises(polynya.InputError, match=words):
        sound.predictive_check(given)


def test_it_can_be_cancelled(sound):
    with pytest.raises(polynya.Cancelled):
        sound.predictive_check(progress=cancel_when(lambda report: report.stage.startswith("Checking")))


def test_departures_are_from_the_other_rows():
    values = np.random.default_rng(0).standard_normal((9, 3))
    values[4, 1], values[:, 2] = np.nan, 0.1
    found = departures(values, np.zeros(3))
    assert found[0, 1] == pytest.approx(
        (values[0, 1] - np.nanmean(values[1:, 1])) / np.nanstd(values[1:, 1], ddof=1)
    )
    assert found[4, 1] == 0 and np.abs(found[:, 2]).max() < 1e-3


def test_false_alarms_keep_their_level_among_many_heavy_tailed_statistics():
    rng, statistics = np.random.default_rng(0), [Discrepancy(str(k), "", "", grain=0) for k in range(8)]
    verdicts = [judge(dict(zip(statistics, rng.standard_t(3, (8, 81)), strict=True)), "") for _ in range(400)]
    assert 3 <= sum(not table.attrs["passed"] for table in verdicts) <= 19  # 2 in 81 are expected


def measured(values, layered=False, **known):
    field = Field(values, np.ones(values.shape[-2:], bool), **known)
    return {statistic.name: own[0] for statistic, own in measure(values[None], field, layered).items()}


def test_statistics_by_hand():
    values = np.array([[1, 1, 1, 2], [2, 5, np.nan, 9.0]])
    found, seen = measured(values, covariates={"depth": 3 - 2 * np.nan_to_num(values)}), values[values > 0]
    expected = {
        "mean": 3,
        "deviation": seen.std(),
        "skewness": stats.skew(seen),
        "kurtosis": stats.kurtosis(seen, fisher=False),
        "share of the commonest value": 3 / 7,
        "ties among the other values": 1 / 6,
        "step between neighbours": 16 / 7,
        "level by depth": -1,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_only_level_and_size_follow_the_units_and_a_transpose_swaps_the_directions():
    plain, scaled, turned = measured(FIELD), measured(1e6 + 50 * FIELD), measured(FIELD.T)
    changed = [name for name in plain if scaled[name] != pytest.approx(plain[name], abs=1e-4)]
    assert changed == ["mean", "deviation", "step between neighbours"]
    assert turned["step down over across"] == pytest.approx(1 / plain["step down over across"], rel=1e-4)
    assert turned["roughness by row"] == pytest.approx(plain["roughness by column"], abs=1e-4)


def test_layers_keep_their_own_units_and_show_their_motion():
    frames = np.array([np.roll(FIELD, k, axis=1) + 100 * k for k in range(3)])
    found = measured(frames, layered=True)
    assert found["mean in layer 3"] - found["mean in layer 1"] == pytest.approx(200)
    assert found["motion across"] > 0.5 > 3 * abs(found["motion down"])
    assert measured(frames[::-1], layered=True)["motion across"] < -0.5
