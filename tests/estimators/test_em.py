"""The one EM loop."""

import numpy as np
import pytest
from support.oracles import assert_mean
from support.toys import BRIEF, Normal, gappy

import polynya
from polynya import EMSettings, InputError
from polynya.core.estimators.em import Run, iterate
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import as_field
from polynya.core.models.prior import Prior

MODEL = Normal()


class Script(polynya.Sampler):
    """Hands given iterates to an M-step that passes them on."""

    def __init__(self, values):
        self.values, self.asked = iter(values), []

    def draw(self, theta, m):
        self.asked.append((theta[0], m))
        return np.array([next(self.values)], float)


def scripted(*scripts, **settings):
    runs = [Run(Script(values), [np.array([-7.0])]) for values in scripts]
    list(iterate(runs, lambda active: [run.draws for run in active], MODEL._prior, EMSettings(**settings)))
    return runs


def test_the_defaults_are_the_papers_with_a_higher_limit():
    assert EMSettings() == EMSettings(m=30, burn_in=5, max_iterations=200, tolerance=0.001, patience=3)


def test_em_finds_the_posterior_mode_of_the_observed_cells():
    values = polynya.simulate(MODEL, {"mu": 4}, 0)
    values[:3] = np.nan
    field, variance = as_field(values), MODEL.noise**2
    runs = [Run(MODEL.condition(field, np.random.default_rng(k)), [np.array([50.0])]) for k in range(30)]

    def m_step(active):
        return [
            field.complete(run.draws).sum(axis=(1, 2)).mean(keepdims=True) / (64 + variance) for run in active
        ]

    list(iterate(runs, m_step, MODEL._prior, EMSettings()))
    assert_mean([run.estimate for run in runs], np.nansum(values) / (40 + variance))


def test_the_estimate_averages_the_iterates_after_the_burn_in():
    (run,) = scripted([900, 800, 1, 2, 6], burn_in=2, max_iterations=5, m=7)
    np.testing.assert_allclose(np.ravel(run.means), [1, 1.5, 3])
    assert run.estimate == 3
    assert not run.converged
    assert run.sampler.asked == [(-7, 7), (900, 7), (800, 7), (1, 7), (2, 7)]


@pytest.mark.parametrize(
    ("values", "settings", "iterations"),
    [
        ([2] * 50, {}, 9),
        ([2] * 50, {"burn_in": 0, "patience": 1}, 2),
        ([2, 2, 2, 6] + [3] * 46, {"burn_in": 0}, 7),  # the jump restarts the count
        ([1000, 1001] * 25, {"burn_in": 0}, 4),  # changes are relative
        ([1e-5, -1e-5] * 25, {"burn_in": 0}, 4),  # but not to a value near zero
        ([0] * 50, {"burn_in": 0}, 4),
    ],
)
def test_stopping_rule(values, settings, iterations):
    (run,) = scripted(values, **settings)
    assert run.converged
    assert len(run.iterates) - 1 == iterations


def test_a_drifting_run_goes_on_alone_to_the_limit():
    steady, drifting = scripted([2] * 50, np.arange(200) / 50)
    assert (len(steady.iterates), steady.converged) == (10, True)
    assert (len(drifting.iterates), drifting.converged) == (201, False)


def test_a_slow_start_is_left_out_of_the_estimate():
    values = 2 + 3 * 0.8 ** np.arange(200)
    (slow,), (cut,) = scripted(values), scripted(values, max_iterations=50)
    assert not cut.converged and cut.estimate == pytest.approx(values[5:50].mean())
    assert slow.converged and slow.estimate == pytest.approx(values[25 : len(slow.iterates) - 1].mean())


@pytest.mark.parametrize("missing", [0.2, 0.5, 0.7])
def test_a_fall_through_orders_of_magnitude_is_left_out_of_the_estimate(missing):
    """These are EM's exact iterates for the deviation of noise, from the mean of a log-uniform prior."""
    prior = Prior((polynya.Parameter("sigma", 1e-4, 100, log=True),))
    run = Run(Script(np.sqrt(1e-6 + 50 * missing ** np.arange(1, 201))), [np.array([7.0])])
    list(iterate([run], lambda active: [run.draws], prior, EMSettings()))
    assert run.converged and run.estimate == pytest.approx(0.001, rel=0.04)


@pytest.mark.parametrize(
    "settings",
    [
        {"m": 0},
        {"m": 2.5},
        {"burn_in": -1},
        {"burn_in": 200},
        {"patience": True},
        {"tolerance": np.nan},
        {"start": [1, 2]},
    ],
    ids=str,
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        EMSettings(**settings)


def test_the_start_is_the_prior_mean_unless_given():
    fitter = Fitter.choose("gp", settings=EMSettings(start={"tau": 0.9}))
    (run,), _, _ = fitter.begin([as_field(gappy("gp"))], [np.random.default_rng(0)])
    np.testing.assert_allclose(run.iterates, [[0.9, (0.03 + 0.35) / 2]])


@pytest.mark.parametrize(
    ("name", "method"),
    [("gp", "em"), ("gp", "masking"), ("matern", "em"), ("potts", "em"), ("potts", "map"), ("gh", "em")],
)
@pytest.mark.parametrize("whole", [False, True], ids=["all gappy", "one whole"])
def test_a_batch_gives_what_single_fits_give(name, method, whole):
    fitter = Fitter.choose(name, method, settings=BRIEF)
    grids = [gappy(name, (16, 16), pattern, seed) for seed, pattern in enumerate(["random", "block"])]
    fields = [as_field(values, name == "gh") for values in grids + [np.nan_to_num(grids[0])] * whole]
    together = fitter.run(fields, [np.random.default_rng(k) for k in range(len(fields))])
    for k, (field, outcome) in enumerate(zip(fields, together, strict=True)):
        (alone,) = fitter.run([field], [np.random.default_rng(k)])
        np.testing.assert_allclose(outcome.theta, alone.theta, rtol=1e-4, atol=1e-5)
        assert (outcome.converged, len(outcome.iterates)) == (alone.converged, len(alone.iterates))
