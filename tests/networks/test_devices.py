"""Tensors stay on the chosen device. The meta device stands in for a GPU where there is none."""

import pickle

import numpy as np
import pytest
import torch
from support.simulators import HASTY, Ripples
from support.toys import BRIEF, TINY, Normal, gappy
from torch.overrides import TorchFunctionMode

import polynya
from polynya.core.base.compute import choose_device
from polynya.core.base.progress import silent
from polynya.core.estimators.library import shipped
from polynya.core.grid.field import as_field
from polynya.core.models.registry import MODELS
from polynya.core.networks.deepsets import channels
from polynya.core.networks.losses import Loss
from polynya.core.networks.sampler.examples import lessons
from polynya.core.networks.sampler.network import SamplerNetwork
from polynya.core.networks.sampler.simulated import simulated_groups, supports_of
from polynya.core.networks.sampler.training import Optimiser, _cells, _on
from polynya.core.networks.settings import ARCHITECTURES, TrainingSettings
from polynya.core.networks.training.trainer import Trainer, risk

META = torch.device("meta")
cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="This machine has no CUDA device.")


class OneDevice(TorchFunctionMode):
    """Some meta kernels accept a CPU operand that a GPU would refuse."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        operands = [x for arg in args for x in (arg if isinstance(arg, list | tuple) else [arg])]
        devices = {x.device for x in operands if isinstance(x, torch.Tensor) and x.ndim}
        assert len(devices) <= 1, f"{function} mixes devices"
        return function(*args, **kwargs or {})


class SinglePrecision(TorchFunctionMode):
    """Apple's MPS refuses double precision. Only what `.cpu()` has fetched, and its results, may have it."""

    def __init__(self):
        super().__init__()
        self.fetched = {}

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        tensors = [x for x in args if isinstance(x, torch.Tensor)]
        if function is torch.Tensor.cpu:
            result = result.clone()
        if function is torch.Tensor.cpu or (tensors and all(id(x) in self.fetched for x in tensors)):
            parts = result if isinstance(result, tuple) else [result]
            self.fetched.update((id(part), part) for part in parts)
            return result
        lists = [x for arg in args if isinstance(arg, list) for x in arg]
        if lists and all(id(x) in self.fetched for x in lists):
            self.fetched[id(result)] = result
            return result
        doubles = [x for x in (*tensors, result) if isinstance(x, torch.Tensor) and x.dtype == torch.float64]
        assert not doubles, f"{function} has double precision"
        return result


def test_double_precision_is_noticed():
    with SinglePrecision():
        torch.ones(2).cpu().double().mean()
        with pytest.raises(AssertionError, match="double precision"):
            torch.ones(2).double()


@pytest.mark.parametrize("architecture", ["convolutional", "filters"])
def test_all_of_training_is_in_single_precision(architecture):
    with SinglePrecision():
        estimator = polynya.train(Ripples(), seed=1, architecture=architecture, **TINY, **HASTY)
    assert {array.dtype.name for array in estimator.arrays().values()} == {"float32"}


def test_a_step_of_the_sampler_s_training_stays_on_the_device():
    groups = simulated_groups(Ripples(), 16, 1, silent)
    support = supports_of(groups)[0]
    table = lessons(groups[0].example(Ripples()._prior), support, 8, np.random.default_rng(0))
    sample = _cells(_on(table, torch.device("cpu")), torch.arange(16))
    network = SamplerNetwork(support, sample, 4, torch.Generator()).to(META)
    optimiser, table = Optimiser(network), _on(table, META)
    with OneDevice():
        network(_cells(table, torch.arange(8, device=META))).mean().backward()
        optimiser.step(0, 0.01)
    assert {tensor.device for tensor in optimiser.state().values()} == {META}


def test_a_stray_tensor_is_noticed():
    with OneDevice(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(2, 2, device=META) @ torch.ones(2, 2)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_training_step_stays_on_the_device(architecture):
    trainer = Trainer(Normal(), "masking", TrainingSettings(architecture, 1), 0, META, None, silent)
    network, learned = trainer.network, architecture != "compact"
    table, _ = trainer._tables("summary", 50, (lambda examples: examples))

    def forward(inputs):
        return network(channels(inputs.transpose(0, 1), True) if learned else inputs.T)

    with OneDevice():
        risk(forward, table, torch.arange(8, device=META), Loss()).backward()
    assert {tensor.device for tensor in (*table, *(p.grad for p in network.parameters()))} == {META}


@pytest.mark.parametrize(("name", "method"), [("gp", "em"), ("gp", "masking"), ("sea-ice", "em")])
def test_batched_estimation_stays_on_the_device(name, method):
    estimator = shipped(MODELS[name], method)
    look = estimator.view(as_field(np.nan_to_num(gappy(name)))).look(None)
    network = estimator.on(META)
    with OneDevice():
        white, outputs = network.respond(
            np.array([look.inputs] * 3), np.empty((3, 0)), META, method == "masking"
        )
    assert outputs.shape == (5, 3, len(MODELS[name].parameters))
    assert outputs.device == white.device == META
    assert {weights.device.type for weights in estimator.network.parameters()} == {"cpu"}
    assert pickle.loads(pickle.dumps(estimator))._copies == {}


def test_auto_prefers_a_gpu_and_an_absent_one_is_refused(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert (choose_device().type, choose_device("cuda:1").index) == ("cuda", 1)
    with pytest.raises(polynya.InputError, match="no cuda:2 device"):
        choose_device("cuda:2")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose_device().type == "cpu"
    with pytest.raises(polynya.InputError, match="no cuda device"):
        choose_device("cuda")


@cuda
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_an_estimator_trained_on_cuda_fits_alike_on_both_devices(architecture):
    estimator = polynya.train(Normal(), seed=1, device="cuda", architecture=architecture, **TINY)
    on_cpu, on_gpu = (
        polynya.fit(gappy("gp"), Normal(), seed=1, estimator=estimator, settings=BRIEF, device=device).theta
        for device in ("cpu", "cuda")
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=0.01)
