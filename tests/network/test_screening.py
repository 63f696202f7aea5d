"""The posterior on a working set, against planted networks and against all pairs."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import slasso
from slasso import simulate
from slasso.network.engine import screening
from slasso.network.equations import scan

N = 150
GRAPH = nx.gnm_random_graph(N, N, seed=0)
TRUTH = nx.to_numpy_array(GRAPH)


@pytest.fixture
def narrow(monkeypatch):
    """Make 150 nodes a large network, with several tiles to a scan."""
    monkeypatch.setattr(screening, "_FIRST_COLUMNS", 36)
    monkeypatch.setattr(scan, "TILE", 40)


@pytest.fixture
def no_room(narrow, monkeypatch):
    monkeypatch.setattr(screening, "_BUDGET", 0)


@pytest.mark.usefixtures("no_room")
@pytest.mark.parametrize(
    ("simulator", "rounds", "directed"),
    [
        (simulate.matrix_game, 40, False),
        (simulate.matrix_game, 60, True),
    ],
)
def test_a_narrow_set_finds_the_network(simulator, rounds, directed):
    found = slasso.posterior(simulator(GRAPH, rounds, noise=0.05, seed=0), directed=directed)
    assert found.to_sparse(weighted=True).nnz < N * 40
    assert_array_equal(found.adjacency, TRUTH)
    assert found.converged and found.expected_missed < 1
    assert np.median(found.noise) == pytest.approx(0.05, rel=0.1)
    assert found.density == pytest.approx(nx.density(GRAPH), rel=0.05)


@pytest.mark.usefixtures("no_room")
def test_known_pairs_a_given_noise_and_threads():
    known = np.full((N, N), np.nan)
    known[:20] = TRUTH[:20]
    data = simulate.matrix_game(GRAPH, 40, seed=0)
    alone, shared = (slasso.posterior(data, known=known, noise=0, n_jobs=k) for k in (1, 2))
    assert abs(alone.weights - TRUTH).max() < 1e-3
    assert_array_equal(alone.weights, shared.weights)


@pytest.mark.usefixtures("narrow")
def test_a_law_is_learned_on_a_working_set():
    game = simulate.matrix_game(GRAPH, 80, noise=0.3, seed=0)
    found = slasso.posterior(slasso.dynamics.MatrixGame(game.action, game.payoff, None))
    assert_array_equal(found.adjacency, TRUTH)
    np.testing.assert_allclose(found.law.coef, game.matrix.ravel(), atol=0.05)


@pytest.mark.usefixtures("narrow")
def test_scarce_data_widen_the_set():
    data = simulate.ultimatum(GRAPH, 7, seed=0)
    found = slasso.posterior(data)
    assert (found.adjacency != TRUTH).sum() / 2 < N / 5


@pytest.mark.filterwarnings("ignore::slasso.DataWarning", "ignore::slasso.ConvergenceWarning")
@pytest.mark.usefixtures("no_room")
def test_a_hopeless_problem_counts_the_links_left_out():
    found = slasso.posterior(simulate.ultimatum(GRAPH, 5, noise=0.5, seed=0))
    wrong = (found.adjacency != TRUTH).sum() / 2
    assert wrong > N / 2
    assert found.expected_false + found.expected_missed > wrong / 2
