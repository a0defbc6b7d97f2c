"""The small convolutional network, the NumPy twins of it and the compact one, and the forecast."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from support.toys import TINY, Normal, gappy

import polynya
from polynya.core.base.files import ROOT
from polynya.core.estimators.library import shipped
from polynya.core.grid.field import as_field
from polynya.core.models.registry import MODELS
from polynya.core.networks.deepsets import channels
from polynya.core.networks.forecast import Forecast
from polynya.core.networks.small import Convolutional
from polynya.core.networks.small_arrays import LearnedSummary


@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("masking", [False, True])
def test_summaries_ignore_the_units_and_every_weight_learns(masking, replicated):
    generator, network = torch.Generator().manual_seed(0), Convolutional(1 + masking, replicated)
    network.initialise(generator)
    fields = torch.randn((3, 24, 17), generator=generator, dtype=torch.float64).float()
    fields[torch.rand(fields.shape, generator=generator) < 0.2 * masking] = torch.nan
    found = []
    for values in (fields, 64 * fields):
        network.standardise(values)
        found.append(network.after_pooling(network(channels(values, masking))))
    assert found[0].shape == (1, 3, network.size)
    torch.testing.assert_close(*found)
    found[1].square().sum().backward()
    assert all(weights.grad.any() and weights.grad.isfinite().all() for weights in network.parameters())


@pytest.mark.parametrize(("name", "summaries"), [("gp", None), ("sea-ice", None), ("potts", "learned")])
def test_numpy_gives_what_torch_gives(name, summaries):
    estimator = shipped(MODELS[name], "em", summaries)
    looks = estimator.view(as_field(np.nan_to_num(gappy(name)))).look(None)
    looks = looks.inputs[None], looks.relations[None]
    by_torch = estimator.network.respond(*looks, torch.device("cpu"), False)
    for ours, theirs in zip(estimator.respond(*looks, "cpu"), by_torch, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("shape", [(16, 16), (37, 21), (9, 2)])
@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("masking", [False, True])
def test_numpy_learns_the_summaries_that_torch_does(masking, replicated, shape):
    generator, network = torch.Generator().manual_seed(0), Convolutional(1 + masking, replicated)
    for weights in network.parameters():
        weights.data = torch.randn(weights.shape, generator=generator) / 2
    network.standard.copy_(torch.tensor([0.3, 2.0]))
    sets = 3 * torch.randn((2, 3, *shape), generator=generator)
    sets[torch.rand(sets.shape, generator=generator) < 0.3 * masking] = torch.nan
    with torch.no_grad():
        by_torch = torch.cat([network.after_pooling(network(channels(s, masking)).mean(1)) for s in sets])
    twin = LearnedSummary({name: weights.numpy() for name, weights in network.state_dict().items()})
    np.testing.assert_allclose(twin(sets.numpy()), by_torch, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("summaries", ["fixed", "learned"])
def test_a_shipped_network_fits_and_gives_intervals_without_torch(summaries):
    code = (
        "import sys, polynya; z = polynya.simulate('gp', {'tau': 0.3, 'rho': 0.1}, 1, shape=(16, 16)); "
        f"z[:4] = None; polynya.fit(z, 'gp', summaries={summaries!r}).intervals(); "
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_first_screen_s_estimate_waits_for_no_library_that_it_does_not_use():
    code = (
        "import sys, polynya.pages.widgets.fits, polynya.pages.widgets.scene; "
        "from polynya.core.teaching.kernels import load_first; load_first(); "
        "sys.exit(', '.join({'torch', 'pandas', 'scipy.optimize'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_forecast_prices_each_kind_of_work_by_its_own_pace():
    forecast = Forecast({"simulation": 100, "head": 1000}, iter([0, 5, 6]).__next__)
    forecast.record("simulation", 50)
    forecast.record("head", 100)
    forecast.skip("head", 400)
    assert forecast.seconds_left() == pytest.approx(5 + 5)


def test_training_counts_down():
    reports = []
    polynya.train(Normal(), seed=1, progress=reports.append, **TINY | {"simulations": 3000, "epochs": 4})
    assert reports[-1].detail.seconds_left < reports[0].detail.seconds_left / 10
