"""Simulations obey their equations on the graph they were given."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from scipy.integrate import solve_ivp

from slasso import simulate

SIMULATORS = [simulate.ultimatum, simulate.matrix_game, simulate.kuramoto, simulate.ising]
GAMES = SIMULATORS[:2]

GRAPH = nx.gnp_random_graph(8, 0.35, seed=1, directed=True)
GRAPH.add_node(8)
A = nx.to_numpy_array(GRAPH).T


def explained(data, adjacency=A):
    return np.column_stack([data.block(i) @ row for i, row in enumerate(adjacency)])


@pytest.mark.parametrize("game", GAMES)
def test_payoffs_are_sums_over_neighbours(game):
    data = game(GRAPH, 20, seed=0)
    assert_allclose(data.response, explained(data), atol=1e-13)
    assert not data.response[:, 8].any()


@pytest.mark.parametrize("game", GAMES)
def test_noise_is_in_the_record_and_not_in_the_play(game):
    clean, noisy = game(GRAPH, 200, seed=0), game(GRAPH, 200, noise=0.3, seed=0)
    assert_array_equal(noisy.block(0), clean.block(0))
    assert (noisy.response - clean.response).std() == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize("simulator", SIMULATORS)
class TestEverySimulator:
    def test_a_short_run_is_the_head_of_a_long_one(self, simulator):
        options = {} if simulator is simulate.ising else {"noise": 0.1}
        short, long = (simulator(GRAPH, rounds, seed=3, **options) for rounds in (5, 12))
        assert_array_equal(short.response, long.head(5).response)
        assert_array_equal(short.block(1), long.head(5).block(1))
        assert (simulator(GRAPH, 5, seed=4, **options).response != short.response).any()

    def test_every_form_of_a_graph_gives_the_same_data(self, simulator):
        names = [" a", 2.5, ("b", 1), "time", 7, "f", "e", "d", "c"]
        multigraph = nx.MultiDiGraph(GRAPH)
        multigraph.add_edges_from([*GRAPH.edges, (3, 3)], weight=0)
        labelled = nx.relabel_nodes(GRAPH, dict(enumerate(names)))
        frame = pd.DataFrame(A, index=list("abcdefghi"), columns=list("abcdefghi"))[::-1]
        expected = simulator(GRAPH, 6, seed=0).response
        for graph in (A > 0, 5 * A + np.eye(9), sparse.coo_matrix(A), multigraph, labelled, frame):
            assert_array_equal(simulator(graph, 6, seed=0).response, expected)
        assert simulator(labelled, 1).nodes == tuple(names)
        assert simulator(frame, 1).nodes == tuple("abcdefghi")

    def test_a_graph_without_links(self, simulator):
        data = simulator(nx.empty_graph(3), 4, seed=0)
        assert np.isfinite(data.response).sum() == 12

    def test_memory_follows_the_links(self, simulator):
        ring = sparse.eye(5000, k=1)
        tracemalloc.start()
        simulator(ring, 2, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5000**2 / 4


def test_ultimatum_players_copy_a_neighbour_by_the_fermi_rule():
    pairs = sparse.kron(sparse.eye(4000), [[0, 1], [1, 0]])
    data = simulate.ultimatum(pairs, 2, seed=0, mutation=0, temperature=0.5)
    partner = np.arange(8000) ^ 1
    copied = data.offer[1] == data.offer[0, partner]
    assert_array_equal(data.accept[1], np.where(copied, data.accept[0, partner], data.accept[0]))
    chance = 1 / (1 + np.exp((data.payoff[0] - data.payoff[0, partner]) / 0.5))
    for group in (chance < 0.4, chance > 0.6):
        assert copied[group].mean() == pytest.approx(chance[group].mean(), abs=0.03)


def test_ultimatum_mutation_shifts_both_numbers_alike():
    data = simulate.ultimatum(np.zeros((500, 500)), 2, seed=0)
    offer, accept = np.diff(data.offer, axis=0)[0], np.diff(data.accept, axis=0)[0]
    unclipped = (data.offer[1] % 1 > 0) & (data.accept[1] % 1 > 0)
    assert_allclose(offer[unclipped], accept[unclipped], atol=1e-15)
    assert (offer.min(), offer.max()) == pytest.approx((-0.05, 0.05), abs=0.002)


@pytest.mark.parametrize(
    ("matrix", "values"),
    [
        ("prisoners_dilemma", [[4, -2], [6, 0]]),
        ("punishment", [[2, -2, -5], [4, 0, -3], [2, -2, -5]]),
        (pd.DataFrame([[1, 3], [2, 0]], index=[1, 0], columns=[0, 1]), [[3, 1], [0, 2]]),
    ],
)
def test_matrix_games_stay_informative(matrix, values):
    graph = nx.watts_strogatz_graph(20, 4, 0, seed=0)
    data = simulate.matrix_game(graph, 50, matrix, seed=0)
    assert_array_equal(data.matrix, values)
    assert_array_equal(data.response, explained(data, nx.to_numpy_array(graph)))
    assert np.linalg.matrix_rank(data.block(0)) == 19


def test_kuramoto_takes_euler_steps_of_uneven_length():
    omega = np.linspace(-1, 1, 9)
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.02, 11))
    data = simulate.kuramoto(GRAPH, 10, times=times, omega=pd.Series(omega)[::-1], seed=0)
    theta = data.phase[0]
    for step in np.diff(times):
        theta = theta + step * (omega + 10 * (A * np.sin(theta - theta[:, None])).sum(axis=1))
    assert_allclose(data.phase[-1], theta, atol=1e-12)
    assert_allclose(data.response, omega + explained(data), atol=1e-11)


def test_kuramoto_frequencies_and_noise():
    omega = simulate.kuramoto(np.zeros((300, 300)), 1, seed=0).response
    assert (omega.min(), omega.max()) == pytest.approx((-0.5, 0.5), abs=0.02)
    data = simulate.kuramoto(GRAPH, 200, omega=0, noise=0.3, seed=0)
    assert (data.response - explained(data)).std() == pytest.approx(0.3, rel=0.05)


def test_kuramoto_keeps_its_output_for_a_seed():
    last = simulate.kuramoto(nx.path_graph(3), 20, noise=0.5, seed=7).phase[-1]
    assert_allclose(last, [4.67677914838348, 4.785868676403789, 4.894139011989374], rtol=1e-12)


@pytest.mark.parametrize(("coupling", "dt"), [(10, 0.01), (0.5, 0.4)])
def test_accurate_kuramoto_solves_the_differential_equation(coupling, dt):
    omega = np.linspace(-2, 2, 9)
    options = dict(dt=dt, coupling=coupling, omega=omega, integrator="accurate", seed=0)
    phase = simulate.kuramoto(GRAPH, 20, **options).phase

    def velocity(_, theta):
        return omega + coupling * (A * np.sin(theta - theta[:, None])).sum(axis=1)

    times = dt * np.arange(21)
    exact = solve_ivp(velocity, (0, times[-1]), phase[0], t_eval=times, rtol=1e-11, atol=1e-11)
    assert_allclose(phase, exact.y.T, atol=1e-6)


def test_accurate_kuramoto_with_diffusion_reaches_the_von_mises_law():
    # A pair's difference has density ∝ exp(κ cos φ), with κ = 2 · coupling / diffusion².
    pairs = sparse.kron(sparse.eye(300), [[0, 1], [1, 0]])
    options = dict(dt=0.5, coupling=1, omega=0, diffusion=0.5, integrator="accurate", seed=0)
    phase = simulate.kuramoto(pairs, 40, **options).phase[15:]
    coherence = np.cos(phase[:, ::2] - phase[:, 1::2]).mean()
    assert coherence == pytest.approx(special.i1(8) / special.i0(8), abs=0.004)


@pytest.mark.parametrize("integrator", ["euler", "accurate"])
def test_kuramoto_diffusion_and_measurement_error(integrator):
    options = dict(dt=0.04, coupling=1, omega=0, diffusion=0.3, integrator=integrator, seed=1)
    free = simulate.kuramoto(np.zeros((50, 50)), 60, **options)
    assert np.diff(free.phase, axis=0).std() == pytest.approx(0.3 * 0.2, rel=0.05)
    clean = simulate.kuramoto(GRAPH, 200, **options)
    noisy = simulate.kuramoto(GRAPH, 200, measurement_error=0.1, **options)
    assert (noisy.phase - clean.phase).std() == pytest.approx(0.1, rel=0.05)
    short = simulate.kuramoto(GRAPH, 7, measurement_error=0.1, **options)
    assert_array_equal(short.phase, noisy.phase[:8])


def test_ising_transitions_have_the_stated_probabilities():
    data = simulate.ising(nx.DiGraph([(0, 1)]), 6000, coupling=0.5, field={1: 0.2, 0: 0}, seed=0)
    assert data.response[:, 0].mean() == pytest.approx(0.5, abs=0.03)
    for spin in (-1, 1):
        up = data.response[data.state[:-1, 0] == spin, 1].mean()
        assert up == pytest.approx(1 / (1 + np.exp(-2 * (0.2 + 0.5 * spin))), abs=0.03)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: simulate.ultimatum(GRAPH, 0), ValueError, "rounds must be at least 1"),
        (lambda: simulate.ultimatum(GRAPH, 2.5), TypeError, "rounds must be a whole number"),
        (lambda: simulate.ultimatum(GRAPH, 10**13), MemoryError, "fewer rounds"),
        (lambda: simulate.ultimatum(GRAPH, 2, noise=-1), ValueError, "noise must be"),
        (lambda: simulate.ultimatum(nx.Graph(), 2), ValueError, "at least two nodes"),
        (lambda: simulate.ultimatum(A[:3], 2), ValueError, "square matrix"),
        (lambda: simulate.ultimatum([[0, np.nan], [1, 0]], 2), ValueError, "row 0, column 1"),
        (lambda: simulate.kuramoto(GRAPH, 2, times=[0, 1]), ValueError, "3 values, not 2"),
        (lambda: simulate.kuramoto(GRAPH, 2, times=[0, 2, 1]), ValueError, "increase at row 2"),
        (lambda: simulate.kuramoto(GRAPH, 2, omega=[1, 2]), ValueError, "one number or 9"),
        (lambda: simulate.kuramoto(GRAPH, 2, integrator="rk"), ValueError, "one of 'euler'"),
        (lambda: simulate.ising(GRAPH, 2, field={0: 1}), ValueError, "no value for node 1"),
    ],
)
def test_bad_arguments_are_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
