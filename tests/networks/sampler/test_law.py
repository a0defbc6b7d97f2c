"""The learned sampler, apart from any model."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from polynya.core.grid.masks import gap_mask
from polynya.core.networks.sampler import law as law_module
from polynya.core.networks.sampler.examples import Example, lessons
from polynya.core.networks.sampler.law import LearnedLaw, Noise
from polynya.core.networks.sampler.layout import GapLayout
from polynya.core.networks.sampler.network import SamplerNetwork, _log_normal_mass
from polynya.core.networks.sampler.settings import SamplerSettings
from polynya.core.networks.sampler.support import Support
from polynya.core.networks.sampler.training import SamplerTrainer, _cells, _on
from polynya.core.networks.tensors import as_arrays

CPU = torch.device("cpu")
KINDS = {
    "identity": lambda z: 3 * z - 40,
    "log": lambda z: np.exp(2 * z),
    "asinh": lambda z: np.sinh(3 * z),
    "counts": lambda z: np.floor(np.exp(z + 1)),
    "labels": lambda z: np.take([-1, 0.5, 7], np.digitize(z, [-0.4, 0.6])),
    "bounded": lambda z: np.clip(0.5 + z / 2, 0, 1),
}


def support_of(kind):
    return Support.of(KINDS[kind](np.random.default_rng(0).standard_normal(5000)))


def all_cells(example, support):
    table = lessons(example, support, example.gaps.size, np.random.default_rng(0))
    return _cells(_on(table, CPU), torch.arange(len(table.place)))


def untrained(kind, example):
    """A network whose every weight matters, and its twin."""
    support, generator = support_of(kind), torch.Generator().manual_seed(1)
    network = SamplerNetwork(support, all_cells(example, support), 8, generator).requires_grad_(False)
    for weights in network.parameters():
        weights += 0.04 * torch.randn(weights.shape, generator=generator)
    return network, LearnedLaw(support, as_arrays(network.state_dict()))


def scene(kind, shape=(19, 23), seed=0, share=0.5):
    rng = np.random.default_rng(seed)
    inside = rng.random(shape) < 0.9
    values = np.where(inside, KINDS[kind](rng.standard_normal(shape)), np.nan)
    gaps = gap_mask("clouds", shape, rng, share) & inside
    return Example(
        values[None],
        inside,
        gaps,
        rng.uniform(-1, 1, (1, 2)),
        rng.standard_normal((1, 2, *shape)),
        None,
        rng.standard_normal((1, 2, *shape)),
    )


def draw(law, example, noise):
    layout = GapLayout(example.inside & ~example.gaps, example.gaps)
    noise = Noise.fresh(layout, noise, np.random.default_rng(2)) if isinstance(noise, int) else noise
    hidden = np.where(example.gaps, np.nan, example.values)
    return (
        law.draw(layout, hidden, example.context[0], noise, example.guides[0], example.regressors),
        noise,
        layout,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_of_values_is_recognised_and_they_survive_the_standard_scale(kind):
    support = support_of(kind)
    values = KINDS[kind](np.linspace(-2, 2, 41))
    assert support.link == kind.replace("bounded", "identity")
    back = support.natural(support.standard(values).astype(np.float32))
    np.testing.assert_allclose(back, values, rtol=1e-4, atol=1e-6)
    assert (
        back[np.isin(values, (support.low, support.high))]
        == values[np.isin(values, (support.low, support.high))]
    ).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_kernel_draws_from_the_law_that_torch_trains(kind):
    example = scene(kind)
    network, law = untrained(kind, example)
    draws, noise, layout = draw(law, example, 18)
    completed = example.values.copy()
    completed[0, example.gaps] = draws[17]  # the second block of lanes
    cells = all_cells(Example(completed, *list(vars(example).values())[1:]), law.support)
    log_weights, means, log_deviations = (part.numpy()[layout.rank] for part in network.mixture(cells))
    picked = (np.exp(log_weights).cumsum(axis=1)[:, :-1] < noise.uniform[17, :, None]).sum(axis=1)
    if kind == "labels":
        expected = np.take(law.support.labels, picked)
    else:
        standard = (means + np.exp(log_deviations) * noise.normal[17, :, None])[range(len(picked)), picked]
        expected = law.support.natural(standard.clip(*law.support.limits))
    assert len(set(picked)) > 2
    np.testing.assert_allclose(draws[17], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("kind", ["counts", "labels", "bounded"])
def test_a_cell_s_probabilities_add_up_to_one(kind):
    example = scene(kind)
    network, law = untrained(kind, example)
    support, steps = law.support, 2000
    values = {
        "counts": np.arange(support.low, support.high + 1),
        "labels": np.array(support.labels),
        "bounded": np.array([0, *(np.arange(steps) + 0.5) / steps, 1]),
    }[kind]
    cells = all_cells(example, support)
    cells = type(cells)(*(part[40:41].expand(len(values), *part.shape[1:]) for part in cells))
    ends = torch.tensor(np.stack(support.intervals(values), 1), dtype=torch.float32)
    chances = network(cells._replace(ends=ends)).exp().numpy()
    if kind == "bounded":
        chances[1:-1] /= steps * support.scale
    assert chances.sum() == pytest.approx(1, abs=2e-3)


def test_the_mass_of_an_interval_is_right_far_into_a_tail():
    start = np.array([-30, -1, 0.5, 3, 6, 12.0])
    stop = np.array([-9, 2, 0.6, 30, 7, 30.0])
    exact = np.log(np.where(start > 0, norm.sf(start) - norm.sf(stop), norm.cdf(stop) - norm.cdf(start)))
    found = _log_normal_mass(torch.tensor(start).float(), torch.tensor(stop).float())
    np.testing.assert_allclose(found, exact, rtol=0.01)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(KINDS)),
    st.integers(1, 14),
    st.integers(2, 14),
    st.floats(0.1, 1),
    st.integers(0, 99),
)
def test_any_grid_gets_values_that_can_occur(kind, rows, columns, share, seed):
    law, example = untrained(kind, scene(kind))[1], scene(kind, (rows, columns), seed, share)
    if example.gaps.any():
        draws = draw(law, example, 3)[0]
        assert draws.shape == (3, example.gaps.sum())
        assert ((draws >= law.support.low) & (draws <= law.support.high)).all()
        assert kind != "counts" or (draws % 1 == 0).all()
        assert kind != "labels" or np.isin(draws, law.support.labels).all()


def test_a_draw_depends_on_its_own_noise_alone(monkeypatch):
    example = scene("log")
    law = untrained("log", example)[1]
    together, noise, _ = draw(law, example, 35)
    np.testing.assert_allclose(
        draw(law, example, Noise(*(part[20:21] for part in noise)))[0], together[20:21], 1e-5
    )
    monkeypatch.setattr(law_module, "_STATE", 1)  # as for a huge field
    np.testing.assert_allclose(draw(law, example, noise)[0], together, 1e-5)


def test_layers_that_do_not_fit_together_never_reach_the_kernel():
    law = untrained("log", scene("log"))[1]
    with pytest.raises(ValueError, match="do not fit"):
        LearnedLaw(law.support, law.weights | {"thresholds": law.weights["thresholds"][:, :1]})


def guided_examples(count, rng):
    """Each cell is its guide plus the context plus noise, seen from 0 to 1."""
    for _ in range(count):
        guides, context = rng.uniform(0, 1, (16, 1, 12, 12)), rng.uniform(-1, 1, (16, 1))
        latent = guides[:, 0] + 0.2 * context[..., None] + 0.1 * rng.standard_normal((16, 12, 12))
        yield Example(latent.clip(0, 1), np.ones((12, 12), bool), rng.random((12, 12)) < 0.5, context, guides)


def test_it_learns_from_guides_and_puts_the_right_mass_on_a_bound():
    rng = np.random.default_rng(0)
    trainer = SamplerTrainer(Support("identity", 0, 1, 0.5, 0.3), SamplerSettings(32, 64, 7, 16), 1, CPU)
    law = trainer.run(guided_examples(50, rng))
    example = next(guided_examples(1, rng))
    k = [example.context.argmin()]
    example = Example(example.values[k], example.inside, example.gaps, example.context[k], example.guides[k])
    draws, centre = draw(law, example, 400)[0], example.guides[0, 0][example.gaps] + 0.2 * example.context[0]
    assert np.abs((draws == 0).mean(axis=0) - norm.cdf(-centre / 0.1)).mean() < 0.04
    free = (centre > 0.3) & (centre < 0.7)
    assert np.abs(draws.mean(axis=0) - centre)[free].mean() < 0.03
    assert draws.std(axis=0)[free].mean() == pytest.approx(0.1, rel=0.15)
