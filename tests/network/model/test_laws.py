"""Unknown laws, from recordings made without slasso's simulators and from measured ones."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import recordings
from numpy.testing import assert_allclose
from recordings import wrong
from scipy.optimize import minimize

import slasso
from slasso import dynamics

both = pytest.mark.parametrize("estimator", [slasso.reconstruct, slasso.posterior])


def start(nodes=14, directed=False):
    rng = np.random.default_rng(0)
    return recordings.graph(rng, nodes, degree=3, directed=directed), rng


def reloaded(network):
    file = io.BytesIO()
    network.save(file)
    return slasso.load(file)


@pytest.mark.parametrize(
    ("name", "estimator", "directed"),
    [("Michaelis–Menten", slasso.reconstruct, False), ("Lotka–Volterra", slasso.posterior, True)],
)
def test_unknown_flow(name, estimator, directed):
    A, rng = start(directed=directed)
    runs = recordings.flow(A, rng, name, runs=13)
    network = reloaded(estimator(dynamics.TimeSeries(runs[:12], 0.1), directed=directed))
    assert wrong(network, A) == 0 and "known only for states" in " ".join(network.summary().notes)
    # Differences in the neighbour's state are free of whatever the own terms absorb.
    true, other = recordings.FLOWS[name][1], np.array([0.4, 0.8, 1.2])
    assert_allclose(np.diff(network.law(0.7, other)), np.diff(true(0.7, other)), rtol=0.02)
    new = dynamics.TimeSeries(runs[12], 0.1)
    assert_allclose(network.predict(new), new.response, atol=0.02)
    assert len(network.plot(kind="law").get_legend().get_texts()) == 3


@both
def test_measured_oscillators_from_the_raw_series(data_dir, estimator):
    series = np.loadtxt(data_dir / "optoelectronic" / "timeseries.csv", delimiter=",")
    wiring = np.loadtxt(data_dir / "optoelectronic" / "symmetric_adj.txt", delimiter=",")
    network = estimator(dynamics.TimeSeries(series))
    assert wrong(network, wiring) <= 1
    other = np.linspace(3.5, 4.4, 10)
    published, learned = 0.171875 * np.sin(other + np.pi / 4) ** 2, network.law(3.9, other)
    assert_allclose(learned - learned.mean(), published - published.mean(), atol=0.002)


def test_phase_lag_and_second_harmonic():
    A, rng = start()
    runs = recordings.phases(A, rng, 1, 0.3 * np.arange(11), runs=5, law=recordings.lagged)
    network = reloaded(slasso.reconstruct(dynamics.Kuramoto(runs, 0.3, harmonics=2)))
    angle = np.linspace(-3, 3, 9)
    assert wrong(network, A) == 0 and network.law.learned
    assert network.law.coef.index.tolist() == ["sin φ", "cos φ", "sin 2φ", "cos 2φ"]
    assert_allclose(network.law(angle), recordings.lagged(angle), atol=0.01)
    assert_allclose(network.law(1.0, 1.0 + angle), network.law(angle))


@both
def test_unknown_matrix_by_label(estimator):
    A, rng = start()
    matrix, names = np.array([[3.0, 0, 1], [5, 1, -1], [2, 4, 0]]), np.array(["a", "b", "c"])
    action, payoff = recordings.game(A, rng, 25, matrix, noise=0.2)
    network = reloaded(estimator(dynamics.MatrixGame(names[action], payoff, None)))
    assert wrong(network, A) == 0 and network.law.coef["b", "a"] == pytest.approx(5, abs=0.1)
    assert_allclose(network.law(names[:, None], names), matrix, atol=0.1)
    # New play in which the first action never occurs.
    action, payoff = recordings.game(A, rng, 3, matrix[1:, 1:])
    predicted = network.predict(dynamics.MatrixGame(names[1:][action], payoff, None))
    assert_allclose(predicted, payoff, atol=0.4)
    assert len(network.plot(kind="law").texts) == 9


@both
@pytest.mark.parametrize("directed", [False, True])
def test_averaged_payoffs_with_a_hub_and_a_loner(estimator, directed):
    A, rng = start(20, directed)
    A[0, 1:14] = A[1:14, 0] = 1
    A[-1] = A[:, -1] = 0
    matrix = [[4, -2], [6, 0]]
    action, payoff = recordings.game(recordings.averaged(A), rng, 40, matrix, 0.02)
    data = dynamics.MatrixGame(action, payoff, matrix, average=True)
    network = estimator(data, directed=directed)
    assert wrong(network, A) == 0
    assert_allclose(network.predict(data), payoff, atol=0.15)


@pytest.mark.parametrize("coupling", [0.2, -0.2])
def test_a_default_coupling_is_a_first_guess(coupling):
    A, rng = start()
    network = slasso.reconstruct(dynamics.BinaryState(recordings.spins(A, rng, 1500, coupling)))
    assert wrong(network, A) == 0 and network.coupling == pytest.approx(coupling, rel=0.08)


@both
def test_several_terms_and_own_terms_from_a_long_table(estimator):
    A, rng = start()
    x, drive = rng.normal(size=(2, 40, len(A)))

    def terms(own, other):
        return np.stack([other - own, np.tanh(other) * own], axis=-1)

    response = np.column_stack([terms(x[:, [i]], x) @ [0.5, -2] @ A[i] for i in range(len(A))])
    response += drive * rng.normal(size=len(A)) + 0.05 * rng.normal(size=x.shape)
    rounds, nodes = np.indices(x.shape).reshape(2, -1)
    columns = {"state": x.ravel(), "drive": drive.ravel(), "response": response.ravel()}
    frame = pd.DataFrame({"round": rounds, "node": nodes, **columns})
    data = dynamics.Pairwise.from_frame(frame, terms, own="drive")
    network = estimator(data)
    assert wrong(network, A) == 0
    assert_allclose(network.law.coef, [0.5, -2], atol=0.02)
    assert_allclose(network.predict(data), response, atol=0.25)


@pytest.mark.parametrize("immunity", [False, True])
def test_epidemic(immunity):
    A, rng = start()
    runs = [recordings.outbreak(A, rng, 12, 0.25, 0.3, 0.02, immunity) for _ in range(150)]
    network = slasso.reconstruct(dynamics.Epidemic(runs))
    assert wrong(network, A) == 0 and network.converged
    assert network.coupling == pytest.approx(0.25, rel=0.1)
    assert_allclose(network.intercepts, -np.log(1 - 0.02), rtol=0.3)


def test_epidemic_fit_minimises_the_exact_likelihood():
    A, rng = start(6)
    state, lam, pairs = recordings.outbreak(A, rng, 200, 0.3), 3.0, np.triu_indices(6, 1)
    network = slasso.reconstruct(dynamics.Epidemic(state, infection=0.3), lam=lam, alpha=0)

    def objective(x):
        W = np.zeros((6, 6))
        W[pairs] = x
        escape = np.exp(-network.intercepts) * 0.7 ** (state[:-1] @ (W + W.T))
        chance = np.where(state[1:] == 1, 1 - escape, escape)[state[:-1] == 0]
        return lam * x.sum() - np.log(chance).sum()

    best = minimize(objective, np.full(15, 0.5), bounds=[(0, 1)] * 15, options={"ftol": 1e-13})
    assert objective(network.weights[pairs]) == pytest.approx(best.fun, rel=3e-6)


def test_simulated_epidemic_follows_its_probabilities():
    A, _ = start()
    state = slasso.simulate.epidemic(A, 5000, infection=0.3, spontaneous=0.05, seed=0).state
    exposure, caught = (state[:-1] @ A)[state[:-1] == 0], state[1:][state[:-1] == 0]
    for m in range(3):
        assert caught[exposure == m].mean() == pytest.approx(1 - 0.95 * 0.7**m, abs=0.02)
    assert 1 - state[1:][state[:-1] == 1].mean() == pytest.approx(0.4, abs=0.02)
    assert (
        np.diff(slasso.simulate.epidemic(A, 50, immunity=True, seed=0).state, axis=0) >= 0
    ).all()


@pytest.mark.parametrize("table", [np.ones((5, 3)), pd.DataFrame(np.ones((5, 3)))])
@both
def test_a_bare_table_is_told_what_to_be_wrapped_in(estimator, table):
    with pytest.raises(TypeError, match=r"TimeSeries\(state, dt\).*Kuramoto"):
        estimator(table)


@pytest.mark.filterwarnings("ignore::slasso.DataWarning", "ignore::slasso.ConvergenceWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda x: dynamics.TimeSeries(x),
        lambda x: dynamics.TimeSeries(x, 0.1, average=True),
        lambda x: dynamics.Kuramoto(x, 0.1, harmonics=2),
        lambda x: dynamics.MatrixGame(x > 0.5, x, None),
        lambda x: dynamics.BinaryState(x > 0.5, coupling=None),
        lambda x: dynamics.Epidemic(x > 0.5),
    ],
)
@pytest.mark.parametrize("shape", [(2, 2), (6, 3)])
@pytest.mark.parametrize("spread", [0, 1])
def test_next_to_no_data_give_a_finite_answer(make, shape, spread):
    data = make(spread * np.random.default_rng(0).random(shape))
    network = reloaded(slasso.reconstruct(data))
    assert np.isfinite(network.weights).all() and np.isfinite(network.predict(data)).all()
    assert network.summary().facts["Nodes"] == shape[1]


def short_flow(name, seed, runs, error=0.0):
    """Runs of five steps on 26 nodes, which give each node fewer equations than pairs."""
    A = nx.to_numpy_array(nx.gnm_random_graph(26, 52, seed=seed))
    recorded = recordings.flow(A, np.random.default_rng(seed), name, runs, error=error)
    return A, dynamics.TimeSeries(recorded, 0.1)


@pytest.mark.parametrize("seed", [301, 302])
def test_a_decided_network_survives_the_discovery_of_measurement_error(seed):
    A, data = short_flow("bistable", seed, runs=4, error=0.003)
    assert wrong(slasso.posterior(data), A) == 0


@pytest.mark.parametrize(("name", "seed"), [("Michaelis–Menten", 204), ("neural", 200)])
def test_the_error_of_an_early_law_is_not_explained_by_false_links(name, seed):
    A, data = short_flow(name, seed, runs=3)
    assert wrong(slasso.posterior(data), A) == 0


@pytest.mark.parametrize("seed", [0, 2])
def test_a_weak_unstated_coupling_is_found_under_measurement_error(seed):
    rng = np.random.default_rng(seed)
    A = recordings.graph(rng, 30)
    runs = recordings.phases(A, rng, 0.3, 0.05 * np.arange(11), runs=4, error=0.002)
    network = slasso.posterior(dynamics.Kuramoto(runs, 0.05))
    assert wrong(network, A) == 0 and network.coupling == pytest.approx(0.3, rel=0.05)
