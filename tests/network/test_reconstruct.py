"""reconstruct and the baselines, on planted and measured networks."""

import warnings
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from datasets import oscillators

import slasso
from slasso import baselines, dynamics, simulate

CLUB = nx.karate_club_graph()
ONE_WAY = nx.gnm_random_graph(30, 90, seed=1, directed=True)
ONE_WAY.add_node(30)
doubt_is_fine = pytest.mark.filterwarnings("ignore::slasso.DataWarning")


def error(network, graph):
    scores = network.score(graph)
    return max(scores.mse_links, scores.mse_nonlinks)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rounds", "noise"), [(8, 0), (20, 0.05), (150, 0.3)])
def test_default_recovers_the_club(seed, rounds, noise):
    network = slasso.reconstruct(simulate.ultimatum(CLUB, rounds, noise=noise, seed=seed))
    assert network.converged and network.gap <= 1e-6 and error(network, CLUB) < 0.05
    np.testing.assert_array_equal(network.weights, network.weights.T)


@pytest.mark.parametrize("folds", [None, 4, "last", np.arange(40) % 3])
@pytest.mark.parametrize("options", [{}, {"directed": True, "bounds": None}])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_every_way_of_tuning(folds, options, noise):
    data = simulate.ultimatum(CLUB, 40, noise=noise, seed=0)
    assert error(slasso.reconstruct(data, folds=folds, **options), CLUB) < 0.02


def test_directed_is_a_fit_per_node():
    data = simulate.kuramoto(ONE_WAY, 20, noise=0.5, seed=0)
    network = slasso.reconstruct(data, directed=True, bounds=None, lam=30, alpha=0.3)
    for i in (0, 7):
        fit = slasso.fit(data.block(i), data.response[:, i], 30, 0.3)
        np.testing.assert_allclose(network.weights[i], fit.coef, atol=1e-8)
        assert network.omega[i] == pytest.approx(fit.intercept)


@pytest.mark.parametrize("matrix", ["prisoners_dilemma", "punishment"])
def test_matrix_games(matrix):
    graph = nx.watts_strogatz_graph(35, 4, 0)
    assert error(slasso.reconstruct(simulate.matrix_game(graph, 20, matrix, seed=0)), graph) < 1e-6


@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_kuramoto_wiring_and_omega_from_wrapped_phases_at_uneven_times(bounds):
    rng = np.random.default_rng(0)
    times, omega = np.cumsum(rng.uniform(0.005, 0.02, 41)), rng.uniform(-0.5, 0.5, 31)
    phase = simulate.kuramoto(ONE_WAY, 40, times=times, omega=omega, seed=0).phase % (2 * np.pi)
    data = dynamics.Kuramoto(phase, times=times, coupling=10)
    network = slasso.reconstruct(data, directed=True, bounds=bounds)
    assert set(network.to_networkx().edges) == set(ONE_WAY.edges)
    np.testing.assert_allclose(network.omega, omega, atol=0.01)


@pytest.mark.parametrize(("rounds", "coupling"), [(15, 10), (24, None)])
def test_kuramoto_from_few_steps(rounds, coupling):
    graph = nx.gnm_random_graph(60, 180, seed=3)
    phase = simulate.kuramoto(graph, rounds, seed=3).phase
    data = dynamics.Kuramoto(phase, 0.01, coupling=coupling)
    network = slasso.reconstruct(data)
    assert error(network, graph) < 0.05 and network.coupling == pytest.approx(10, rel=0.02)
    np.testing.assert_allclose(network.predict(data), data.response, atol=1e-3)


@pytest.mark.parametrize("directed", [False, True])
def test_ising(directed):
    graph = nx.gnm_random_graph(50, 100, seed=0, directed=directed)
    network = slasso.reconstruct(simulate.ising(graph, 2000, seed=0), directed=directed)
    assert network.converged and network.score(graph).auroc >= 0.99


def test_dense_network_pulls_to_one():
    graph = nx.gnp_random_graph(40, 0.85, seed=0)
    network = slasso.reconstruct(simulate.ultimatum(graph, 12, seed=0))
    assert network.alpha > 0.5 and error(network, graph) < 1e-3


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_missing_observations_in_any_units(directed, unit):
    game = simulate.ultimatum(CLUB, 40, seed=0)
    response = np.where(np.random.default_rng(0).random((40, 34)) < 0.2, np.nan, game.response + 3)
    data = dynamics.Pairwise(unit * response, lambda i: unit * game.block(i), intercept=True)
    network = slasso.reconstruct(data, directed=directed)
    assert error(network, CLUB) < 1e-6
    np.testing.assert_allclose(network.intercepts, 3 * unit, rtol=1e-4)


@doubt_is_fine
@pytest.mark.parametrize("estimator", [slasso.reconstruct, slasso.posterior])
@pytest.mark.parametrize("directed", [False, True])
def test_known_pairs_are_kept_and_save_rounds(estimator, directed):
    truth = nx.to_numpy_array(CLUB, weight=None)
    hidden = np.add.outer(range(34), range(34)) % 8 == 0
    data = simulate.ultimatum(CLUB, 10 if directed else 4, seed=0)
    known = pd.DataFrame(np.where(hidden, np.nan, truth)).iloc[::-1, ::-1]
    network = estimator(data, known=known, directed=directed)
    np.testing.assert_array_equal(network.weights[~hidden], truth[~hidden])
    np.testing.assert_array_equal(network.adjacency, truth)
    with warnings.catch_warnings(action="ignore"):
        assert (estimator(data.head(3), directed=directed).adjacency != truth)[hidden].any()


@doubt_is_fine
def test_known_by_name_overrules_the_data():
    data = simulate.matrix_game(nx.path_graph("abcd"), 30, seed=0)
    known = {("a", "b"): False, ("a", "d"): True}
    mutual, one_way = (slasso.reconstruct(data, known=known, directed=d).weights for d in (0, 1))
    assert (mutual[0, 1], mutual[1, 0], mutual[0, 3], mutual[3, 0]) == (0, 0, 1, 1)
    assert (one_way[1, 0], one_way[3, 0]) == (0, 1) and one_way[0, 1] > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.ones((3, 3))}, "slasso.dynamics"),
        ({"known": {(0, 1): True, (1, 0): False}}, "present one way"),
        ({"known": {(0, 99): True}}, r"key \(0, 99\)"),
        ({"known": np.full((34, 34), 0.5)}, "not 0 or 1"),
        ({"known": np.eye(3)}, "34 by 34"),
        ({"bounds": (1, 0)}, "crossed"),
        ({"bounds": (np.zeros(34), 1)}, "two numbers"),
        ({"lam": 1, "folds": 3}, "only one"),
        ({"folds": 11}, "fewer folds"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        slasso.reconstruct(**{"data": simulate.ultimatum(CLUB, 10, seed=0), **options})


@pytest.mark.parametrize("estimator", [slasso.reconstruct, slasso.posterior])
def test_a_job_too_large_is_refused(estimator):
    data = dynamics.Ultimatum(*np.full((3, 2, 10**6), 0.5))
    with pytest.raises(MemoryError, match=r"1,000,000 nodes .* needs about [\d,.]+ GiB.*; \w+"):
        estimator(data)


@pytest.mark.parametrize("directed", [False, True])
def test_one_warning_when_unfinished(directed):
    data = simulate.ultimatum(CLUB, 40, noise=0.1, seed=0)
    with pytest.warns(slasso.ConvergenceWarning, match="above tol") as caught:
        network = slasso.reconstruct(data, directed=directed, lam=0.1, max_iter=1)
    assert len(caught) == 1 and not network.converged and network.gap > 1e-6


def test_baselines():
    data = simulate.ultimatum(CLUB, 30, seed=0)
    sensing, lasso = baselines.compressed_sensing(data), baselines.lasso(data)
    np.testing.assert_allclose(sensing.predict(data), data.response, atol=1e-6)
    # As λ → 0 the Lasso becomes basis pursuit.
    np.testing.assert_allclose(abs(lasso.weights).sum(1), abs(sensing.weights).sum(1), rtol=1e-4)
    with pytest.warns(slasso.ConvergenceWarning, match="no exact solution"):
        failed = baselines.compressed_sensing(simulate.ultimatum(CLUB, 50, noise=0.1, seed=0))
    assert not failed.converged and "no exact solution" in " ".join(failed.summary().notes)


def test_a_solver_that_gives_up_is_not_blamed_on_noise(monkeypatch):
    stopped = SimpleNamespace(success=False, status=4, message="numerical difficulties")
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: stopped)
    with pytest.warns(slasso.ConvergenceWarning, match="gave up on 34 .*numerical") as caught:
        baselines.compressed_sensing(simulate.ultimatum(CLUB, 10, seed=0))
    assert "no exact solution" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("together", "options"), [(False, {"directed": True, "bounds": None}), (False, {}), (True, {})]
)
def test_human_play(data_dir, together, options):
    players = pd.read_csv(data_dir / "positional_game" / "players.csv")
    edges = pd.read_csv(data_dir / "positional_game" / "edges.csv")
    wide = players.pivot(
        index="Period", columns=["Treatment", "GroupID", "id"], values=["y", "Profity"]
    )
    graph = nx.Graph([((t, g, i), (t, g, j)) for t, g, i, j in edges.itertuples(index=False)])
    names = list(wide["y"].columns)
    assert len(names) == 180
    for group in (
        [names] if together else [[n for n in names if n[:2] == k] for k in {n[:2] for n in names}]
    ):
        y, payoff = (wide[column][group].to_numpy(float) for column in ("y", "Profity"))
        response = np.where(payoff == 0, np.nan, payoff - 2 * (100 - y) * y)
        design = 2 * (100 - y)[:, :, None] * (y[:, :, None] - y[:, None, :])
        network = slasso.reconstruct(dynamics.Pairwise(response, design), **options)
        np.testing.assert_array_equal(network.adjacency, nx.to_numpy_array(graph, group))


@doubt_is_fine
@pytest.mark.parametrize(("steps", "allowed"), [(50, 3), (100, 1)])
def test_measured_oscillators(data_dir, steps, allowed):
    response, design, wiring = oscillators(data_dir)
    wrong = []
    for start in range(0, 264 - steps, 20):
        window = slice(start, start + steps)
        network = slasso.reconstruct(
            dynamics.Pairwise(response[window], design[window], intercept=True)
        )
        wrong.append((network.adjacency != wiring).sum() / 2)
        assert not any(
            note.startswith("the model does not fit") for note in network.summary().notes
        )
    assert np.mean(wrong) <= allowed
