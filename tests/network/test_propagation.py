"""Expectation propagation, against enumeration and planted networks."""

import itertools
import warnings
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import datasets
import networkx as nx
import numpy as np
import pytest
import recordings
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit, logsumexp
from scipy.stats import multivariate_normal

import slasso
from slasso import dynamics, simulate
from slasso.dynamics import Pairwise
from slasso.network import api
from slasso.network.calibration import calibrated
from slasso.network.ep import propagation


def fitted(data, adapt=False, **options):
    """The posterior, by default of the plain model, whatever it warns of."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = slasso.posterior(data, adapt=adapt, **options)
    facts = {name: getattr(found, name) for name in ("converged", "density", "noise")}
    return SimpleNamespace(probability=found.weights, **facts)


def network(n, density, seed=0, directed=False):
    return nx.to_numpy_array(nx.gnp_random_graph(n, density, seed=seed, directed=directed))


def planted(truth, rounds, noise=0.0, seed=0):
    """A Gaussian design and its response."""
    rng, n = np.random.default_rng(seed), len(truth)
    design = rng.standard_normal((rounds, n, n)) * (1 - np.eye(n))
    return (design * truth).sum(axis=2) + noise * rng.standard_normal((rounds, n)), design


def exact(response, design, noise, density, directed):
    """Link probabilities by a plain sum over all networks."""
    n = response.shape[1]
    rows, columns = np.nonzero(1 - np.eye(n)) if directed else np.triu_indices(n, 1)
    pairs = np.array(list(itertools.product((0.0, 1.0), repeat=len(rows))))
    networks = np.zeros((len(pairs), n, n))
    networks[:, rows, columns] = pairs
    if not directed:
        networks[:, columns, rows] = pairs
    squares = ((np.einsum("tij,cij->cti", design, networks) - response) ** 2).sum(axis=(1, 2))
    log_weight = pairs.sum(axis=1) * np.log(density / (1 - density)) - squares / (2 * noise**2)
    weight = np.exp(log_weight - log_weight.max())
    return np.tensordot(weight / weight.sum(), networks, 1)


@pytest.mark.parametrize(("n", "directed"), [(2, False), (5, False), (6, False), (4, True)])
def test_small_networks_equal_enumeration(n, directed):
    response, design = planted(network(n, 0.4, directed=directed), 2, noise=1.0)
    fit = fitted(Pairwise(response, design), directed=directed, noise=1.0, density=0.4)
    assert fit.converged
    assert_allclose(fit.probability, exact(response, design, 1.0, 0.4, directed), atol=1e-10)


def test_propagation_is_close_to_enumeration(monkeypatch):
    monkeypatch.setattr("slasso.network.ep.enumeration.applies", lambda *_: False)
    errors = []
    for seed in range(10):
        response, design = planted(network(6, 0.4, seed), 3, noise=1.5, seed=seed)
        fit = fitted(Pairwise(response, design), noise=1.5, density=0.4)
        error = fit.probability - exact(response, design, 1.5, 0.4, False)
        errors.extend(np.abs(error[np.triu_indices(6, 1)]))
    assert np.mean(errors) < 0.025
    assert np.max(errors) < 0.15


@pytest.mark.parametrize(
    ("simulator", "n", "density", "rounds", "noise"),
    [
        (simulate.ultimatum, 100, 0.06, 9, None),
        (simulate.ultimatum, 100, 0.06, 9, 0),
        (simulate.ultimatum, 100, 0.3, 20, None),
        (simulate.ultimatum, 60, 0.9, 20, None),
        (simulate.ultimatum, 30, 0.2, 80, None),
        (simulate.matrix_game, 60, 0.1, 15, None),
        (simulate.kuramoto, 60, 0.1, 12, None),
        (simulate.kuramoto, 60, 0.1, 100, None),
        (simulate.kuramoto, 60, 0.1, 40, 0),
    ],
)
def test_noise_free_simulations_are_recovered(simulator, n, density, rounds, noise):
    truth = network(n, density)
    fit = fitted(simulator(truth, rounds, seed=1), noise=noise)
    assert fit.converged
    assert ((fit.probability - truth) ** 2).sum() / truth.sum() < 0.01
    assert_array_equal(fit.probability, fit.probability.T)
    assert fit.density == pytest.approx(truth.sum() / (n * (n - 1)), abs=0.005)
    assert np.median(fit.noise) < 1e-4


@pytest.mark.parametrize("n", [6, 40])
@pytest.mark.parametrize("directed", [False, True])
def test_intercepts_and_noise_per_node_with_missing_responses(n, directed):
    truth, intercepts = network(n, 0.3, directed=directed), np.linspace(-50, 50, n)
    noise = np.geomspace(0.05, 0.5, n)
    response, design = planted(truth, 150, noise)
    response[np.random.default_rng(1).random(response.shape) < 0.2] = np.nan
    fit = slasso.posterior(
        Pairwise(response + intercepts, design, intercept=True), directed=directed
    )
    assert_allclose(fit.weights, truth, atol=1e-3)
    assert np.all(np.abs(fit.intercepts - intercepts) < 0.4 * noise)
    assert_allclose(fit.noise, noise, rtol=0.25)


def test_a_common_noise_is_pooled():
    fit = fitted(simulate.ultimatum(network(100, 0.06), 30, noise=0.3, seed=0))
    assert fit.converged
    assert_allclose(fit.noise, 0.3, rtol=0.1)


@pytest.mark.parametrize("n", [6, 30])
def test_pairs_the_data_cannot_see_get_the_prior(n):
    truth = network(n, 0.3)
    _, design = planted(truth, 25)
    design[:, 2, 3] = design[:, 3, 2] = 7.0  # lost in the intercepts
    response = (design * truth).sum(axis=2)
    response[:, :2] = np.nan
    with warnings.catch_warnings(action="ignore", category=slasso.DataWarning):
        fit = slasso.posterior(Pairwise(response, design, intercept=True))
    truth[[0, 1, 2, 3], [1, 0, 3, 2]] = fit.density
    assert_allclose(fit.weights, truth, atol=1e-3)
    assert_array_equal(fit.intercepts[:2], 0)


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize("value", [0.0, 1.0])
@pytest.mark.parametrize(("density", "expected"), [(None, 0.5), (0.2, 0.2)])
def test_data_without_information_give_the_prior(n, value, density, expected):
    fit = fitted(Pairwise(np.full((5, n), value), np.zeros((5, n, n))), density=density)
    assert fit.converged
    assert_allclose(fit.probability, expected * (1 - np.eye(n)))
    assert_allclose(fit.noise, value, atol=1e-6)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_identical_columns_share_a_link(directed, noise):
    truth = network(30, 0.15)
    _, design = planted(truth, 25)
    design[:, 2:, 1] = design[:, 2:, 0]
    response = (design * truth).sum(axis=2) + noise * np.random.default_rng(1).normal(size=(25, 30))
    response[:, :2] = np.nan
    fit = fitted(Pairwise(response, design), directed=directed)
    shared = truth[2:, :2].mean(axis=1)
    assert (shared == 0.5).any()
    assert_allclose(fit.probability[2:, :2], np.c_[shared, shared], atol=0.05)


@pytest.mark.parametrize("hidden", [4, 25])
def test_known_pairs_are_kept_and_make_up_for_few_rounds(hidden):
    truth = network(60, 0.2)
    known = truth.copy()
    known[:hidden, :hidden] = np.nan
    fit = fitted(Pairwise(*planted(truth, 7)), known=known)
    assert_array_equal(fit.probability[known >= 0], truth[known >= 0])
    assert_allclose(fit.probability, truth, atol=0.01)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_do_not_matter(unit):
    response, design = planted(network(40, 0.15), 10, noise=1.0)
    plain = fitted(Pairwise(response, design, intercept=True))
    scaled = fitted(Pairwise(response * unit, design * unit, intercept=True))
    assert_allclose(scaled.probability, plain.probability, atol=1e-6)
    assert_allclose(scaled.noise / unit, plain.noise, rtol=1e-6)


def test_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(propagation, "_TASK", 1e5)
    data = simulate.ultimatum(network(50, 0.1), 12, noise=0.3, seed=0)
    assert_array_equal(fitted(data, n_jobs=3).probability, fitted(data).probability)


@pytest.mark.parametrize(("rounds", "noise"), [(30, 0.3), (12, 0)])
def test_resting_nodes_do_not_change_the_result(monkeypatch, rounds, noise):
    data = simulate.ultimatum(network(50, 0.08), rounds, noise=noise, seed=0)
    found = fitted(data)
    monkeypatch.setattr(propagation, "_AT_REST", 0)
    assert found.converged
    assert_allclose(found.probability, fitted(data).probability, atol=propagation.TOLERANCE)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(("rounds", "noise"), [(16, 0.3), (6, 0.05)])
def test_scarce_data_give_calibrated_probabilities(rounds, noise, adapt):
    truths = [network(100, 0.06, seed) for seed in range(6)]
    fits = [
        fitted(simulate.ultimatum(truth, rounds, noise=noise, seed=seed), adapt)
        for seed, truth in enumerate(truths)
    ]
    p, truth = np.array([fit.probability for fit in fits]), np.array(truths)
    for low, high in itertools.pairwise([0, 0.1, 0.3, 0.6, 0.9, 0.99]):
        inside = (low < p) & (p <= high)
        assert truth[inside].mean() == pytest.approx(p[inside].mean(), abs=0.1)
    assert truth[p > 0.99].mean() >= 0.98


@pytest.mark.parametrize("seed", range(3))
def test_no_link_is_sure_if_another_would_fit_as_well(seed):
    """The reference tries every swap of a link for a non-link, on the network that was returned."""
    response, design = planted(network(30, 0.15, seed, directed=True), 16, noise=0.7, seed=seed)
    options = {"directed": True, "noise": 0.7, "density": 0.15}
    p = fitted(Pairwise(response, design), **options).probability
    for i, j in np.argwhere(p > 0.99):
        residual = response[:, i] - design[:, i] @ p[i]
        others = np.flatnonzero((p[i] < 0.5) & (np.arange(30) != i))
        swapped = (residual + design[:, i, j])[:, None] - design[:, i, others]
        log_odds = (residual @ residual - (swapped**2).sum(axis=0)) / (2 * 0.7**2)
        assert logsumexp(log_odds) < logit(0.05)
    assert (p > 0.99).sum() >= 10


def test_sweeps_that_freeze_in_a_wrong_mode_do_not_give_sure_false_links():
    truth = nx.to_numpy_array(nx.gnm_random_graph(100, 300, 203))
    p = fitted(simulate.ultimatum(truth, 15, noise=0.3, seed=203), adapt=True).probability
    assert truth[p > 0.99].mean() >= 0.99


def test_sweeps_without_a_fixed_point_claim_less_but_a_rejected_model_is_not_discounted_twice():
    data = simulate.ultimatum(network(60, 0.1), 18, noise=0.3, seed=0)
    with mock.patch.object(api, "calibrated", wraps=calibrated) as step:
        fitted(data)
    fit = step.call_args.args[0]

    def reported(converged, is_rejected):
        marked = replace(fit, posterior=replace(fit.posterior, converged=converged))
        return calibrated(marked, 1.0, is_rejected).posterior.probability

    prior = logit(fit.posterior.prior_probability)
    settled, unsettled = (logit(reported(converged, False)) - prior for converged in (True, False))
    resolved = (abs(settled) > 0.1) & (abs(settled) < 10)
    assert resolved.sum() > 100
    assert_allclose(settled[resolved] / unsettled[resolved], 1 + 0.1 * (1 - (18 / 59) ** 2))
    assert_array_equal(reported(False, True), reported(True, True))


def test_collinear_columns_count_as_few_equations():
    """Forty short steps of one run outnumber a node's pairs, but say about as much as three."""
    sure_and_false = 0
    for seed in range(4, 10):
        rng, truth = np.random.default_rng(seed), network(30, 0.2, seed)
        runs = recordings.phases(truth, rng, 0.3, 0.1 * np.arange(41), error=0.05)
        p = fitted(dynamics.Kuramoto(runs, 0.1, coupling=0.3), adapt=True).probability
        sure_and_false += (truth[p > 0.99] == 0).sum()
    assert sure_and_false == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_network_is_found_near_the_threshold(seed):
    """Seven equations for each node determine its 99 pairs, if the links are mutual."""
    truth = nx.to_numpy_array(nx.gnm_random_graph(100, 300, seed=seed))
    game = simulate.ultimatum(truth, 7, seed=seed)
    assert recordings.wrong(slasso.posterior(game), truth) <= 5


@pytest.mark.parametrize("kind", ["spins", "epidemic"])
def test_binary_data_give_calibrated_probabilities(kind):
    truths, found = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        truths.append(recordings.graph(rng, 30))
        if kind == "spins":
            data = dynamics.BinaryState(recordings.spins(truths[-1], rng, 120, 0.2), coupling=0.2)
        else:
            data = dynamics.Epidemic(recordings.outbreak(truths[-1], rng, 200), infection=0.2)
        found.append(fitted(data).probability)
    p, truth = np.array(found), np.array(truths)
    for low, high in itertools.pairwise([0, 0.1, 0.5, 0.9, 1]):
        inside = (low < p) & (p <= high)
        assert truth[inside].mean() == pytest.approx(p[inside].mean(), abs=0.15)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), k=st.integers(1, 3), positive=st.sampled_from([1.0, 0.6]))
def test_a_lone_pair_has_its_closed_form_posterior(seed, k, positive):
    """With one pair in a node's equations the messages are exact, for any number of terms."""
    from equations_of import equations_of, holding

    from slasso.network.ep.prior import CouplingPrior, CovariatePrior, EdgePrior, NoisePrior, Prior
    from slasso.network.ep.slots import Slots

    rng = np.random.default_rng(seed)
    design, response, law = (
        rng.normal(size=(5, 2, 2, k)),
        rng.normal(size=(5, 2)),
        rng.normal(size=k),
    )
    roots = rng.normal(size=(2, k, k))
    variation, leak = roots[0] @ roots[0].T, 0.01 * roots[1] @ roots[1].T
    coupling = CouplingPrior(np.eye(k), law, variation, np.zeros(k), leak, positive)
    prior = Prior(EdgePrior(0.3), coupling, CovariatePrior.empty(), NoisePrior(np.ones(2)))
    equations = equations_of(Pairwise(response, design), law=law)
    with holding(equations) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr("slasso.network.ep.enumeration.applies", lambda *_: False)
        slots = Slots.of_all(equations.known, directed=False)
        found = propagation.Propagation(pool, slots, prior).run(pool, 8)

    X, y = np.vstack([design[:, 0, 1], design[:, 1, 0]]), response.T.ravel()
    absent, plus, minus = (
        multivariate_normal(X @ mean, np.eye(10) + X @ covariance @ X.T).logpdf(y)
        for mean, covariance in ((0 * law, leak), (law, variation), (-law, variation))
    )
    odds = logsumexp([plus, minus], b=[positive, 1 - positive]) - absent
    assert_allclose(found.probability, expit(logit(0.3) + odds), atol=1e-4)


@pytest.mark.parametrize(("steps", "allowed"), [(50, 3), (100, 1)])
def test_measured_oscillators(data_dir, steps, allowed):
    response, design, wiring = datasets.oscillators(data_dir)
    fit = fitted(Pairwise(response[:steps], design[:steps], intercept=True))
    assert ((fit.probability > 0.5) != wiring).sum() // 2 <= allowed


def test_a_matrix_game_with_few_rounds_is_not_overconfident():
    truths = np.array([network(60, 0.1, seed) for seed in range(100, 104)])
    games = [simulate.matrix_game(truth, 6, seed=seed) for seed, truth in enumerate(truths)]
    p = np.array([fitted(game).probability for game in games])
    assert truths[p > 0.9].mean() > 0.88
    assert np.minimum(p, 1 - p).sum() == pytest.approx(((p > 0.5) != truths).sum(), rel=0.2)
