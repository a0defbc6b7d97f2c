"""The Potts samplers against full enumeration."""

import numpy as np
import pytest
from scipy import stats
from support.oracles import assert_mean, enumerate_potts, neighbour_agreement

from polynya.core.grid.field import Field
from polynya.core.models.potts import sweeps as potts
from polynya.core.models.potts.hidden import Lattice, beta_for_agreement
from polynya.core.models.registry import MODELS

DOMAINS = {
    "square": np.ones((3, 3), bool),
    "line": np.ones((1, 7), bool),
    "land": np.array([[1, 1, 1], [1, 0, 1], [1, 1, 0]], bool),
}
THETAS = {"potts": np.array([0.9, -1, 0, 1, 0.7, 0.5, 0.9]), "sea-ice": np.array([0.9, 2, 5, 3, 1.5])}
domains = pytest.mark.parametrize("inside", DOMAINS.values(), ids=DOMAINS)


def statistics(labels, q):
    each = labels.reshape(len(labels), -1, 1) == np.arange(q)
    return np.hstack([each.reshape(len(labels), -1), neighbour_agreement(labels)])


def assert_law(draws, inside, beta, likelihood):
    states, probabilities = enumerate_potts(inside, beta, likelihood)
    q = likelihood.shape[1]
    assert_mean(statistics(draws, q), probabilities @ statistics(states, q), batches=100)


def chain(start, sweep, length=10_000):
    labels, width = potts.bordered(start.astype(np.int8), -1), start.shape[1] + 2
    states = []
    for _ in range(length):
        sweep(labels, width)
        states.append(labels.copy())
    return np.reshape(states, (length, -1, width))[:, 1:-1, 1:-1]


@domains
def test_gibbs_with_point_masses(inside):
    rng = np.random.default_rng(0)
    likelihood = rng.uniform(0.2, 1, (inside.sum(), 3))
    likelihood[0], likelihood[3, 0], likelihood[4, 2] = (0, 1, 0), 0, 0
    cells = np.flatnonzero(potts.bordered(inside))
    draws = chain(inside - 1, lambda labels, width: potts.gibbs(labels, width, cells, likelihood, 0.8, rng))
    assert_law(draws, inside, 0.8, likelihood)


@domains
@pytest.mark.parametrize("beta", [0, 1.2])
@pytest.mark.parametrize("frozen", [{}, {0: 2, 5: 1}, {1: 0, 3: 0, 6: 1}], ids=["free", "two", "three"])
def test_swendsen_wang(inside, beta, frozen):
    rng, likelihood = np.random.default_rng(1), np.ones((inside.sum(), 3))
    start, free = inside - 1, inside.copy()
    for cell, label in frozen.items():
        where = np.flatnonzero(inside)[cell]
        start.flat[where], free.flat[where], likelihood[cell] = label, False, np.eye(3)[label]
    cells, parent = np.flatnonzero(potts.bordered(free)), potts.forest(potts.bordered(free))

    def sweep(labels, width):
        potts.swendsen_wang(labels, width, cells, parent, 3, float(beta), 1, rng)

    assert_law(chain(start, sweep, 5000), inside, beta, likelihood)


def test_the_check_notices_a_wrong_beta():
    inside, flat = DOMAINS["square"], np.ones((9, 3))
    states, probabilities = enumerate_potts(inside, 1.1, flat)
    draws = np.random.default_rng(2).choice(states, 5000, p=probabilities)
    assert_law(draws, inside, 1.1, flat)
    with pytest.raises(AssertionError):
        assert_law(draws, inside, 1.2, flat)


def emission(name, values):
    """(cell, label) likelihoods, and each label's mean value."""
    theta, column = THETAS[name], values[:, None]
    if name == "potts":
        likelihood, means = stats.norm.pdf(column, theta[1:4], theta[4:]), theta[1:4]
    else:
        laws = stats.beta(theta[1:3], theta[3:])
        likelihood, means = np.hstack([column == 0, laws.pdf(column), column == 1]), np.r_[0, laws.mean(), 1]
    return np.where(np.isnan(column), 1, likelihood), means


@domains
@pytest.mark.parametrize("name", THETAS)
@pytest.mark.parametrize("settled", [False, True])
def test_conditional_sampler(inside, name, settled):
    values = np.full(inside.shape, np.nan)
    values[inside] = [0, np.nan, 0.55, np.nan, np.nan, 1, 0.7, np.nan, 0.4][: inside.sum()]
    field, theta = Field(values, inside), THETAS[name]
    sampler = MODELS[name].condition(field, np.random.default_rng(3))
    if settled:
        sampler.settle(theta)
    draws = sampler.draw(theta, 40_000)
    likelihood, means = emission(name, values[inside])
    assert_law(sampler.labels, inside, theta[0], likelihood)
    states, probabilities = enumerate_potts(inside, theta[0], likelihood)
    assert_mean(draws, probabilities @ means[states[:, field.missing]], batches=100)
    assert sampler.r_hat() < 1.05


@domains
def test_the_model_simulates_its_own_law(inside):
    theta = np.array([0.7, -1, 0, 1, 0.01, 0.01, 0.01])
    fields = MODELS["potts"]._fields(theta, inside, 3000, np.random.default_rng(4))
    assert_law(np.where(inside, np.rint(fields) + 1, -1), inside, 0.7, np.ones((inside.sum(), 3)))


@domains
def test_agreeing_pairs_skips_land(inside):
    labels = np.where(inside, np.random.default_rng(5).integers(2, size=(20, *inside.shape)), -1)
    counts = [potts.agreeing_pairs(potts.bordered(z.astype(np.int8), -1), z.shape[1] + 2) for z in labels]
    np.testing.assert_array_equal(counts, neighbour_agreement(labels).sum(axis=1))


@pytest.mark.parametrize("beta", [0.2, 0.7, 1.0, 1.3])
def test_the_m_step_inverts_the_exact_agreement_curve(beta):
    # Islands are independent, so the exact curve of many is a multiple of one's.
    islands, island = 100, DOMAINS["square"]
    states, probabilities = enumerate_potts(island, beta, np.ones((9, 3)))
    counts = neighbour_agreement(states).sum(axis=1)
    mean = probabilities @ counts
    information = islands * probabilities @ (counts - mean) ** 2
    beta_for = beta_for_agreement(np.tile(np.pad(island, (0, 1)), (10, 10)), 3, 1.5)
    # The curve averages 400 sweeps, which are worth 100 independent ones or more.
    assert beta_for(islands * mean) == pytest.approx(beta, abs=4 / np.sqrt(100 * information))
    assert beta_for(0) == 0
    assert beta_for(islands * 12) >= 1.5


def test_gap_labels_and_their_tally():
    states = np.array([[-1, 0, 2, 2, 1], [-1, 1, 1, 0, 1]], np.int8)
    labels, tally = potts.gap_labels(states, np.array([1, 2, 4]), 3)
    assert labels.tolist() == [[0, 2, 1], [1, 1, 1]]
    assert tally.tolist() == [[1, 1, 1], [0, 3, 0]]


@pytest.mark.parametrize("theta", [THETAS["sea-ice"], np.array([0.9, 2, 5, 3, 0.001])])
def test_ice_labels_emit_point_masses_and_beta_laws_that_stay_off_them(theta):
    labels = np.tile(np.arange(4), (4000, 1)).T
    water, loose, dense, full = MODELS["sea-ice"].emit(theta, labels, np.random.default_rng(1))
    assert (water == 0).all() and (full == 1).all()
    assert min(loose.min(), dense.min()) > 0 and max(loose.max(), dense.max()) < 1
    for values, law in ((loose, stats.beta(*theta[[1, 3]])), (dense, stats.beta(*theta[[2, 4]]))):
        levels = np.linspace(0.1, 0.9, 9)
        np.testing.assert_allclose((values[:, None] < levels).mean(axis=0), law.cdf(levels), atol=0.03)


@pytest.mark.parametrize("beta", [0.9, 0.99])
def test_the_simulator_forgets_its_ordered_start_on_a_large_grid(beta, monkeypatch):
    agreement, sweep, before_each = [], Lattice.sweep, []

    def watched(lattice, beta, sweeps):
        for _ in range(int(sweeps)):
            sweep(lattice, beta, 1)
            agreement.append(potts.agreeing_pairs(lattice.labels, lattice.width))

    monkeypatch.setattr(Lattice, "sweep", watched)
    monkeypatch.setattr(
        Lattice, "grid", lambda _: before_each.append(len(agreement)) or np.zeros((96, 96), int)
    )
    theta = np.r_[beta, THETAS["potts"][1:]]
    MODELS["potts"].simulate(theta, np.ones((96, 96), bool), 4, np.random.default_rng(0))
    melted = np.argmax(np.array(agreement) <= np.mean(agreement[before_each[0] :]))
    assert before_each[0] > 3 * melted > 0


def test_the_m_step_finds_the_means_posterior_mode():
    """One label has many cells, one has two, and one has none and so sits at its prior's centre."""
    model, theta = MODELS["potts"], np.array([0.5, -0.5, 0.4, 0.6, 0.3, 0.25, 0.2])
    values = np.r_[np.random.default_rng(0).normal(-0.7, 0.3, 12), 0.5, 0.7]
    weights = np.eye(3)[[0] * 12 + [1, 1]].T
    grid = np.linspace(-1.5, 1.5, 3001)
    expected = [
        grid[
            np.argmax(
                weight @ stats.norm.logpdf(values[:, None], grid, sigma)
                + stats.norm.logpdf(grid, centre, 0.3)
            )
        ]
        for weight, sigma, centre in zip(weights, theta[4:], (-1, 0, 1), strict=True)
    ]
    found = model.fit_emission(values, weights, theta)
    np.testing.assert_allclose(found[:3], expected, atol=1e-3)
    assert found[3:] == pytest.approx([np.sqrt(np.mean((values[:12] - found[0]) ** 2)), 0.25, 0.2])


def test_ordering_the_labels_moves_each_noise_with_its_mean():
    ordered = MODELS["potts"]._prior.order(np.array([0.5, 0.4, 0.9, -1, 0.1, 0.2, 0.3]))
    assert ordered.tolist() == [0.5, -1, 0.4, 0.9, 0.3, 0.1, 0.2]
