"""The posterior on a working set, against planted networks and against all pairs."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from slasso import simulate
from slasso._runtime.progress import Progress
from slasso.network.equations import Cores, Equations, plain_model
from slasso.network.estimators import bayes
from slasso.network.estimators.bayes import scan, working_set

N = 150
GRAPH = nx.gnm_random_graph(N, N, seed=0)
TRUTH = nx.to_numpy_array(GRAPH)


def beliefs(data, directed=False, known=None, n_jobs=None, **given):
    specification = data._specify()
    model = plain_model(specification, specification.law, data.response.T.copy())
    known = sparse.csr_array((N, N) if known is None else known, dtype=np.int8)
    with Cores(n_jobs, Progress(False, "")).holding(Equations(model, known)) as pool:
        return bayes.infer(pool, bayes.Prior(directed, **given))


@pytest.fixture
def narrow(monkeypatch):
    """Make 150 nodes a large network, with several tiles to a scan."""
    monkeypatch.setattr(working_set, "_FIRST_WIDTH", 36)
    monkeypatch.setattr(scan, "_TILE", 40 * N)


@pytest.fixture
def no_room(narrow, monkeypatch):
    monkeypatch.setattr(working_set, "_BUDGET", 0)


@pytest.mark.usefixtures("no_room")
@pytest.mark.parametrize(
    ("simulator", "rounds", "directed"),
    [
        (simulate.matrix_game, 40, False),
        (simulate.matrix_game, 60, True),
        (simulate.kuramoto, 60, False),
    ],
)
def test_a_narrow_set_finds_the_network(simulator, rounds, directed):
    found = beliefs(simulator(GRAPH, rounds, noise=0.05, seed=0), directed)
    assert found.weights.nnz < N * 10
    assert_array_equal(found.weights.toarray() > 0.5, TRUTH)
    assert found.converged and found.elsewhere < 1
    assert np.median(found.noise) == pytest.approx(0.05, rel=0.1)
    assert found.density == pytest.approx(nx.density(GRAPH), rel=0.05)


@pytest.mark.usefixtures("no_room")
def test_known_pairs_a_given_noise_and_threads():
    known = np.zeros((N, N))
    known[:20, :] = 2 * TRUTH[:20] - 1
    known = np.sign(known + known.T) * (1 - np.eye(N))
    data = simulate.matrix_game(GRAPH, 40, seed=0)
    alone, shared = (beliefs(data, known=known, noise=np.zeros(N), n_jobs=k) for k in (1, 2))
    assert abs(alone.weights - TRUTH).max() < 1e-3
    assert_array_equal(alone.weights.toarray(), shared.weights.toarray())


@pytest.mark.usefixtures("no_room")
@pytest.mark.parametrize("seed", range(2))
def test_exact_equations_about_as_many_as_the_pairs_settle_at_once(monkeypatch, seed):
    monkeypatch.setattr(working_set, "_FIRST_WIDTH", 48)
    graph = nx.barabasi_albert_graph(N, 2, seed=seed)
    found = beliefs(simulate.ultimatum(graph, 22, seed=seed))
    assert abs(found.weights - nx.to_numpy_array(graph)).max() < 1e-6
    assert found.converged and found.n_iter < 15


@pytest.mark.usefixtures("narrow")
def test_a_search_that_gains_quickly_stays_narrow(monkeypatch):
    monkeypatch.setattr(working_set, "_LONG_SEARCH", 0)
    widths, search = [], working_set._search

    def recorded(*arguments):
        widths.append(arguments[4])
        return search(*arguments)

    monkeypatch.setattr(working_set, "_search", recorded)
    data = simulate.ultimatum(GRAPH, 22, seed=0)
    found, traded = beliefs(data), np.array([data.block(i).any(axis=0) for i in range(N)])
    assert len(widths) > 2 and set(widths) == {36} and found.weights.nnz < N * 10
    assert_array_equal(found.weights.toarray() > 0.5, TRUTH * traded)


def test_scarce_data_get_all_pairs_where_those_fit(request):
    data = simulate.ultimatum(GRAPH, 8, noise=0.4, seed=0)
    whole = beliefs(data)
    request.getfixturevalue("narrow")
    assert_array_equal(beliefs(data).weights.toarray(), whole.weights.toarray())


@pytest.mark.usefixtures("no_room")
def test_a_hopeless_problem_says_so_and_counts_the_links_left_out():
    found = beliefs(simulate.ultimatum(GRAPH, 5, noise=0.5, seed=0))
    assert not found.converged and found.elsewhere > N / 4
    assert found.weights.sum() / 2 + found.elsewhere == pytest.approx(N, rel=0.25)


def test_ten_thousand_nodes_fit_in_four_gibibytes():
    assert bayes.memory_needed(10_000, 60) < 2.5 * 2**30
    assert working_set.widest(1_500, 60) == 1_500
