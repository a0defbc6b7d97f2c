"""Networks, losses and training."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from support.toys import BRIEF, TINY, Normal, cancel_when, gappy

import polynya
from polynya import InputError
from polynya.core.base.files import ROOT
from polynya.core.models.parts import Experiment
from polynya.core.models.prior import Prior
from polynya.core.networks.deepsets import Ensemble
from polynya.core.networks.losses import LOSSES, Loss
from polynya.core.networks.settings import ARCHITECTURES, TrainingSettings

MODEL = Normal()


@pytest.mark.parametrize("d", [1, 2, 7])
def test_the_resnet_has_the_papers_weight_count(d):
    network = Ensemble(TrainingSettings("resnet", members=2), 1, d)
    assert sum(weights.numel() for weights in network.parameters()) == 2 * (389_808 + 513 * d)


@pytest.mark.parametrize("architecture", ["filters", "resnet"])
def test_networks_pool_a_set_in_any_order_and_keep_members_apart(architecture):
    generator = torch.Generator().manual_seed(0)
    network = Ensemble(TrainingSettings(architecture, members=2), 1, 2).allocate(torch.device("cpu")).eval()
    network.initialise(generator)
    sets = torch.randn((2, 3, 1, 9, 5), generator=generator)
    summaries = network.summarise(sets)
    torch.testing.assert_close(network.summarise(sets[:, [2, 0, 1, 1, 2, 0]]), summaries)
    torch.testing.assert_close(network.summarise(sets[1:]), summaries[:, 1:])
    network.infer(summaries)[0].sum().backward()
    first, second = network.head.weights[0].grad
    assert first.any()
    assert not second.any()


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (Loss("absolute"), 0.4),
        (Loss("squared"), 0.25),
        (Loss("tanh", kappa=2), np.tanh(0.25)),
        (Loss("power", beta=0.5, delta=0.14), 0.8 - np.sqrt(0.14)),
        (Loss("cauchy", rho=0.25, alpha=2), 0.8),
    ],
)
def test_losses(loss, expected):
    assert loss(torch.tensor([0.1, -0.7])).item() == pytest.approx(expected)


@pytest.mark.parametrize("name", LOSSES)
def test_losses_are_zero_and_differentiable_at_no_error(name):
    error = torch.zeros(3, requires_grad=True)
    value = Loss(name)(error)
    value.backward()
    assert value.item() == pytest.approx(0, abs=1e-6)
    assert not error.grad.any()


class Flat(Prior):
    def log_density(self, theta):
        return np.zeros(theta.shape[:-1])


class Unweighted(Normal):
    _prior = Flat(Normal.parameters)


@pytest.mark.parametrize(("model", "shrinkage"), [(MODEL, 1 / (1 + 4)), (Unweighted(), 4 / (4 + 4))])
def test_prior_weighting_gives_the_conjugate_answer(model, shrinkage):
    """Under π^m, m fields are shrunk as one field is under π. Without the weights they are shrunk less."""
    options = {"members": 1, "width": 16, "simulations": 12_000, "epochs": 8, "loss": "squared"}
    estimator = polynya.train(
        model, seed=1, prior_weighting=True, replicates=4, learning_rate=0.01, **options
    )
    for mean in (-1.5, 0, 1.5):
        field = mean + np.indices((8, 8)).sum(axis=0) % 2 - 0.5
        found = polynya.fit(field, model, estimator=estimator).estimate["mu"]
        # Four standard errors of a fitted line at ±1.5; the two answers are 0.45 apart there.
        assert found == pytest.approx(shrinkage * mean, abs=0.06)


@pytest.mark.parametrize("method", ["em", "masking"])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_architecture_trains_fits_and_reloads(architecture, method, tmp_path):
    options = TINY | {"architecture": architecture, "members": 1, "summary_epochs": 1, "gaps": "clouds"}
    estimator = polynya.train(MODEL, method, 1, bounds={"mu": (2, 3)}, **options)
    assert estimator.card["bounds"] == {"mu": [2, 3]}
    assert (estimator.card["architecture"], estimator.card["settings"]["gaps"]) == (architecture, "clouds")
    assert MODEL._prior.bounds == {"mu": (-5, 5)}
    estimator.save(tmp_path / "weights")
    field = gappy("gp", (5, 11))
    first, second = (
        polynya.fit(field, MODEL, seed=1, estimator=own, settings=BRIEF)
        for own in (estimator, polynya.load(tmp_path / "weights", MODEL))
    )
    assert first.method == method
    assert 2 <= first.estimate["mu"] <= 3
    assert first.estimate == second.estimate


@pytest.mark.parametrize(("name", "method"), [("gp", "em"), ("potts", "masking"), ("gh", "masking")])
def test_built_in_models_train_within_custom_bounds(name, method):
    parameter, shape = ("beta", (24, 24)) if name == "potts" else ("rho", (16, 16))
    options = TINY | {"architecture": "compact", "bounds": {parameter: (0.3, 0.34)}}
    estimator = polynya.train(name, method, 1, **options)
    fit = polynya.fit(gappy(name, shape), name, seed=1, estimator=estimator, settings=BRIEF)
    assert 0.3 <= fit.estimate[parameter] <= 0.34
    assert estimator.card["test"]["rmse"][parameter] < 0.04


def test_masking_trains_on_the_gaps_asked_for():
    seen = []

    class Watching(Experiment):
        def gaps(self, pattern, shape, rng, fraction=None):
            seen.append((pattern, fraction))
            return super().gaps(pattern, shape, rng, fraction)

    class Watched(Normal):
        _experiment = Watching(MODEL._prior)

    polynya.train(Watched(), "masking", 1, gaps="stripes", missing=(0.6, 0.7), **TINY)
    assert {pattern for pattern, _ in seen} == {"stripes"}
    assert all(0.6 <= fraction <= 0.7 for _, fraction in seen)


def test_training_stops_when_validation_stalls():
    options = TINY | {"epochs": 300, "patience": 2, "learning_rate": 0.3, "loss": "absolute"}
    risks = [epoch["validation"] for epoch in polynya.train(MODEL, seed=1, **options).card["history"]]
    assert len(risks) == np.argmin(risks) + 3 < 300


# Progress is reported every 16 steps, and these epochs take one step each.
LONGER = TINY | {"architecture": "filters", "summary_epochs": 18, "epochs": 18, "patience": 18}


@pytest.fixture(scope="module")
def unbroken():
    return polynya.train(MODEL, seed=3, **LONGER)


@pytest.mark.parametrize(
    "moment",
    [
        lambda report: len(report.detail) == 16,
        lambda report: len(report.detail) == 18,
        lambda report: len(report.detail) == 18 + 16,
        lambda report: report.stage == "Training (tanh)",
        lambda report: report.detail and report.detail[-1]["stage"] == "tanh",
    ],
    ids=["summary", "summary done", "absolute", "absolute done", "tanh done"],
)
def test_a_cancelled_run_resumes_to_the_same_weights(moment, unbroken, tmp_path):
    options = LONGER | {"checkpoint": tmp_path / "run"}
    with pytest.raises(polynya.Cancelled):
        polynya.train(MODEL, seed=3, progress=cancel_when(moment), **options)
    with pytest.raises(InputError, match="checkpoint, not a trained estimator"):
        polynya.load(tmp_path / "run", MODEL)
    reports = []
    resumed = polynya.train(MODEL, progress=reports.append, **options)
    assert reports[0].detail  # it did not start again
    assert resumed.weights_id == unbroken.weights_id
    assert resumed.card["history"] == unbroken.card["history"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["another run", "an estimator", "text"])
def test_a_foreign_checkpoint_is_refused_and_left_intact(kind, own_estimator, tmp_path):
    path = tmp_path / "run"
    if kind == "another run":
        stop = cancel_when(lambda report: report.detail)
        with pytest.raises(polynya.Cancelled):
            polynya.train(MODEL, seed=1, checkpoint=path, progress=stop, **TINY | {"width": 9})
    else:
        path.write_bytes(b"notes" if kind == "text" else own_estimator.to_bytes())
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"not a checkpoint|not saved by Polynya"):
        polynya.train(MODEL, checkpoint=path, **TINY)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "change", [{"noise": 15}, {"parameters": (polynya.Parameter("mu", -5, 5),)}], ids=["simulator", "prior"]
)
def test_a_checkpoint_of_an_edited_model_is_refused(change, tmp_path):
    options = TINY | {"seed": 1, "checkpoint": tmp_path / "run"}
    with pytest.raises(polynya.Cancelled):
        polynya.train(MODEL, progress=cancel_when(lambda report: report.detail), **options)
    with pytest.raises(InputError, match="model has changed"):
        polynya.train(type("Edited", (Normal,), change)(), **options)


def test_simulations_beyond_single_precision_are_named():
    with pytest.raises(InputError, match=r"values reach .*e\+40.* Rescale"):
        polynya.train(type("Vast", (Normal,), {"noise": 1e40})(), **TINY)


def test_numpy_numbers_serve_as_options():
    class Narrow(Normal):
        parameters = (polynya.Parameter("mu", np.int64(0), np.float32(1)),)

    options = {"learning_rate": np.float32(0.25), "loss_options": {"kappa": np.float32(0.5)}}
    options |= {"missing": tuple(np.float32([0.25, 0.5])), "prior_weighting": np.False_}
    card = polynya.train(Narrow(), seed=np.int64(1), **TINY, **options).card
    assert (card["bounds"], card["settings"]["loss_options"]) == ({"mu": [0, 1]}, {"kappa": 0.5})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "map"}, "needs no training"),
        ({"method": "abc"}, "em, masking, map"),
        ({"preset": "slow"}, "preset"),
        ({"epoch": 3}, "training option 'epoch'"),
        ({"architecture": "unet"}, "architecture"),
        ({"members": 0}, "members"),
        ({"loss": "huber"}, "loss"),
        ({"loss_options": {"kappa": 0}}, "kappa"),
        ({"loss_options": 0.1}, "loss_options"),
        ({"prior_weighting": "no"}, "prior_weighting"),
        ({"missing": (0.5, 0.1)}, "missing"),
        ({"method": "masking", "replicates": 2}, "one field at a time"),
        ({"bounds": {"range": (0, 1)}}, "parameter 'range'"),
        ({"bounds": {"rho": (0.3, 0.1)}}, "bounds of rho"),
        ({"bounds": {"rho": (-1, 0.1)}}, "bound of rho"),
        ({"device": "cpu:first"}, "device"),
    ],
    ids=str,
)
def test_bad_training_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        polynya.train("gp", progress=cancel_when(lambda _: True), **options)


def test_matern_names_bounds_that_are_not_pairs():
    with pytest.raises(InputError, match="bounds"):
        polynya.train("matern", bounds={"rho": 3})


@pytest.mark.parametrize(
    "options",
    [
        {"simulations": 10**9},
        {"members": 10**6},
        {"width": 10**6},
        {"architecture": "convolutional", "summary_simulations": 4 * 10**6, "replicates": 100},
        {"sampler": "learned", "sampler_simulations": 900_000},
    ],
)
def test_too_much_work_is_refused_before_any_is_done(options):
    with pytest.raises(polynya.InputError, match="over the limit of"):
        polynya.train(MODEL, progress=cancel_when(lambda _: True), **options)


@pytest.mark.parametrize(("first", "expected"), [("", "PASSIVE False"), ("import torch", "PASSIVE True")])
def test_threads_wait_passively_or_else_training_takes_one(first, expected):
    """OpenMP reads its policy when torch loads. A stand-in for torch spares the test seconds."""
    program = (
        f"import os, sys\nif {first!r}: sys.modules['torch'] = sys\n"
        "import polynya\nfrom polynya.core.base import compute\n"
        "print(os.environ['OMP_WAIT_POLICY'], compute._MAY_SPIN)"
    )
    plain = {name: value for name, value in os.environ.items() if name != "OMP_WAIT_POLICY"}
    assert (
        subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=plain, text=True).strip()
        == expected
    )
