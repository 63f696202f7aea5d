"""Scores against scikit-learn and their definitions."""

import io
import pickle
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import metrics as reference

from slasso import DataWarning
from slasso.metrics import score

NAMES = list("abcdef")
RNG = np.random.default_rng(0)
TRUTH = RNG.random((6, 6)) < 0.4
ESTIMATE = (0.6 * TRUTH + RNG.uniform(-0.3, 0.6, (6, 6))).round(1)


def network(weights, links, nodes=NAMES):
    def to_sparse(weighted=False):
        return sparse.csr_array(weights if weighted else links, dtype=float)

    return SimpleNamespace(nodes=nodes, to_sparse=to_sparse)


@pytest.mark.filterwarnings("ignore:.*may be transposed")  # by chance, on so few nodes
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 8]))
def test_scores_match_scikit_learn_with_ties_and_negative_weights(seed, decimals):
    rng = np.random.default_rng(seed)
    truth = rng.random((7, 7)) < 0.3
    weights = rng.normal(0.3 + 0.4 * truth, 0.5).round(decimals) * (rng.random((7, 7)) < 0.7)
    truth[0, 1:3], weights[1, 2:4] = (True, False), (1, 0)
    y, x = truth[~np.eye(7, dtype=bool)], weights[~np.eye(7, dtype=bool)]
    assert dict(score(truth, weights, tolerance=0.25)) == pytest.approx(
        {
            "mse_links": np.mean((x[y] - 1) ** 2),
            "mse_nonlinks": np.mean(x[~y] ** 2),
            "srel": np.mean(abs(x[y] - 1) <= 0.25),
            "srnl": np.mean(abs(x[~y]) <= 0.25),
            "auroc": reference.roc_auc_score(y, x),
            "aupr": reference.average_precision_score(y, x),
            "precision": reference.precision_score(y, x > 0.5),
            "mcc": reference.matthews_corrcoef(y, x > 0.5),
        }
    )


def test_every_form_gives_the_same_scores_and_is_left_untouched():
    graph = nx.DiGraph()
    graph.add_nodes_from(NAMES[::-1])
    graph.add_edges_from(((NAMES[j], NAMES[i]) for i, j in np.argwhere(TRUTH)), weight=3)
    frame = pd.DataFrame(ESTIMATE, index=NAMES, columns=NAMES)
    stored = sparse.csr_array(ESTIMATE)
    numbered = pd.read_csv(io.StringIO(pd.DataFrame(ESTIMATE).to_csv()), index_col=0)
    for truth, estimate in [
        (sparse.lil_matrix(TRUTH), stored),
        (7 * TRUTH, np.where(np.eye(6), np.nan, ESTIMATE)),
        (graph, frame.iloc[[3, 1, 2, 0, 5, 4]]),
        (graph, frame.reset_index(drop=True)),
        (graph, network(ESTIMATE, ESTIMATE > 0.5)),
        (nx.from_numpy_array(TRUTH.T, create_using=nx.DiGraph), numbered),
        (TRUTH, frame),
    ]:
        assert score(truth, estimate) == score(TRUTH, ESTIMATE)
    assert_array_equal(stored.toarray(), ESTIMATE)


def test_a_graph_matches_itself_whatever_its_edge_weights():
    karate = nx.karate_club_graph()
    assert list(score(karate, karate).values()) == [0, 0, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "form", [nx.to_numpy_array, nx.to_scipy_sparse_array, nx.to_pandas_adjacency]
)
def test_a_matrix_from_networkx_gets_a_hint(form):
    graph = nx.gnp_random_graph(15, 0.2, seed=0, directed=True)
    one_way = sum(not graph.has_edge(j, i) for i, j in graph.edges)
    for pair in ((form(graph), graph), (graph, form(graph))):
        with pytest.warns(
            DataWarning, match=f"has {one_way} of .* and 0 the right way.*transposed"
        ):
            assert score(*pair).srel == pytest.approx(1 - one_way / len(graph.edges))
    assert score(form(graph).T, graph).mcc == 1
    assert score(graph.reverse(), graph).mcc < 0.2  # Graphs leave no doubt, and get no hint.


def test_a_networks_own_links_decide_precision():
    scores = score(TRUTH, network(ESTIMATE, TRUTH))
    assert (scores.precision, scores.mcc, scores.auroc) == (1, 1, score(TRUTH, ESTIMATE).auroc)


def test_the_tolerance_includes_its_ends():
    assert score([[0, 1], [1, 0]], [[0, 1.1], [0.9, 0]]).srel == 1


def test_a_huge_sparse_network_is_never_made_dense():
    size = 200_000
    truth = sparse.eye(size, k=1)
    scores = score(truth, truth + truth.T)
    assert (scores.srel, scores.precision, scores.aupr) == (1, 0.5, 0.5)
    assert scores.mse_nonlinks == pytest.approx(1 / (size - 1))
    assert scores.mcc == pytest.approx(0.5**0.5, abs=1e-5)


def test_undefined_scores_are_nan():
    def defined(truth, estimate):
        return {name: value for name, value in score(truth, estimate).items() if value == value}

    empty, full = np.zeros((6, 6)), np.ones((6, 6))
    assert defined(empty, empty) == {"mse_nonlinks": 0, "srnl": 1}
    assert defined(full, empty) == {"mse_links": 1, "srel": 0, "aupr": 1}
    assert defined(TRUTH, network(full * np.nan, empty)) == {}


def test_the_result_is_an_immutable_mapping():
    scores = score(TRUTH, ESTIMATE)
    assert scores["mcc"] == scores.mcc == pd.Series(scores)["mcc"]
    assert "recall" not in scores
    assert pickle.loads(pickle.dumps(scores)) == scores
    assert repr(scores).startswith(f"Scores(mse_links={scores.mse_links:.4g}, ")
    with pytest.raises(AttributeError):
        scores.mcc = 1


@pytest.mark.parametrize(
    ("truth", "estimate", "message"),
    [
        (TRUTH[:5, :5], ESTIMATE, "truth has 5 nodes, but estimate has 6"),
        (TRUTH[:5, :5], network(ESTIMATE, TRUTH), "truth has 5 nodes, but 6"),
        (nx.path_graph(6), network(ESTIMATE, TRUTH), "truth lacks the node 'a'"),
        (nx.path_graph("abcdefg"), network(ESTIMATE, TRUTH), "unexpected node 'g'"),
        (TRUTH, pd.DataFrame(ESTIMATE, index=list("aabcde"), columns=list("aabcde")), "repeats"),
        (TRUTH, ESTIMATE * np.nan, "estimate is nan at row 0, column 1"),
    ],
)
def test_mismatches_are_explained(truth, estimate, message):
    with pytest.raises(ValueError, match=message):
        score(truth, estimate)
