"""The public face of posterior; test_engine.py checks the probabilities themselves."""

import networkx as nx
import numpy as np
import pytest

import slasso
from slasso import dynamics, simulate

CLUB = nx.karate_club_graph()


def test_learns_noise_and_density():
    network = slasso.posterior(simulate.ultimatum(CLUB, 40, noise=0.2, seed=0))
    assert network.converged and network.score(CLUB).mcc == 1
    assert np.median(network.noise) == pytest.approx(0.2, rel=0.15)
    assert network.density == pytest.approx(nx.density(CLUB), rel=0.15)


def test_one_pair_follows_bayes_rule():
    design = np.array([[[0, 1.0], [2.0, 0]]])
    network = slasso.posterior(dynamics.Pairwise([[0.8, 0.9]], design), noise=1.0, density=0.3)
    odds = 0.3 / 0.7 * np.exp((0.8 - 0.5) + (1.8 - 2))
    assert network.weights[0, 1] == pytest.approx(odds / (1 + odds), abs=0.01)


@pytest.mark.filterwarnings("ignore::slasso.ConvergenceWarning")
def test_expected_errors_and_fdr():
    network = slasso.posterior(simulate.ultimatum(CLUB, 12, noise=0.4, seed=0))
    p = np.sort(network.weights[np.triu_indices(34, 1)])[::-1]
    assert network.expected_false == pytest.approx((1 - p[p > 0.5]).sum())
    assert network.expected_missed == pytest.approx(p[p <= 0.5].sum())
    k = len(network.edges(fdr=0.05))
    assert np.mean(1 - p[:k]) <= 0.05 < np.mean(1 - p[: k + 1])
    widths = [bar.get_width() for bar in network.plot(kind="uncertain").patches]
    np.testing.assert_allclose(widths, np.sort(p[np.argsort(abs(p - 0.5))[:25]]))


def test_unknown_coupling():
    phase = simulate.kuramoto(CLUB, 30, noise=0.01, seed=0).phase
    network = slasso.posterior(dynamics.Kuramoto(phase, 0.01, coupling=None))
    assert network.coupling == pytest.approx(10, rel=0.02) and network.score(CLUB).mcc == 1


def test_network_without_links_settles():
    network = slasso.posterior(simulate.ultimatum(nx.empty_graph(20), 20, seed=0))
    assert network.converged and network.weights.max() < 0.02


def test_refusals():
    data = simulate.ultimatum(CLUB, 12, seed=0)
    with pytest.raises(ValueError, match=r"BinaryState has a binary response"):
        slasso.posterior(simulate.ising(CLUB, 10, seed=0), noise=1)
    with pytest.raises(ValueError, match="noise is negative"):
        slasso.posterior(data, noise=-1)
    with pytest.raises(ValueError, match="density must be"):
        slasso.posterior(data, density=1)
    with pytest.raises(ValueError, match=r"slasso\.posterior"):
        slasso.reconstruct(data).edges(fdr=0.05)
