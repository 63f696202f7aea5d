"""A quick check of each compiled part, through public calls: what an emulator has time for."""

import itertools

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_optimal, planted
from scipy import sparse

import slasso
from slasso import dynamics, simulate


@pytest.mark.parametrize("shape", [(40, 8), (15, 30)])
@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_regression_matches_cvxpy(shape, store, family):
    Phi, y, _ = planted(*shape)
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    fit = slasso.fit(store(Phi), y, 1.0, 0.3, family=family, tol=1e-9)
    assert_optimal(fit, Phi, y, family=family)


@pytest.mark.parametrize(
    ("estimator", "nodes", "rounds"),
    [(slasso.reconstruct, 20, 12), (slasso.reconstruct, 150, 30), (slasso.posterior, 20, 12)],
)
def test_a_game_is_recovered(estimator, nodes, rounds):
    graph = nx.random_regular_graph(3, nodes, seed=0)
    network = estimator(simulate.ultimatum(graph, rounds, seed=0))
    assert_allclose(network.weights, nx.to_numpy_array(graph, network.nodes), atol=0.01)


def test_the_ultimatum_design_is_its_definition():
    game = simulate.ultimatum(nx.cycle_graph(21), 37, seed=0)
    p, q = game.offer, game.accept
    expected = (p[:, :1] >= q) * (1 - p[:, :1]) + (p >= q[:, :1]) * p
    assert_allclose(game.block(0)[:, 1:], expected[:, 1:])


def test_probabilities_match_enumeration():
    rng = np.random.default_rng(0)
    Phi = rng.normal(size=(14, 18))
    y = Phi[:, :4].sum(axis=1) + rng.normal(size=14)
    states = np.array(list(itertools.product((0.0, 1.0), repeat=18)))
    log_weight = states.sum(axis=1) * np.log(0.25) - ((states @ Phi.T - y) ** 2).sum(axis=1) / 2
    weight = np.exp(log_weight - log_weight.max())
    found = slasso.probabilities(Phi, y, noise=1.0, density=0.2, intercept=False)
    assert_allclose(found.prob, weight @ states / weight.sum(), atol=0.1)


def test_nodes_that_act_alike_are_not_told_apart():
    design = np.random.default_rng(0).normal(size=(60, 70, 70))
    design[:, 0, 2] = design[:, 0, 1]
    links = np.roll(np.eye(70), 1, axis=1)
    data = dynamics.Pairwise((design * links).sum(axis=2), design)
    undecided = slasso.reconstruct(data, directed=True, lam=1e-6, adapt=False).undecided()
    assert undecided.to_numpy().tolist() == [[1, 0], [2, 0]]
