"""Ordinary series and snapshots, against planted effects, Granger's test and measured flows."""

import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import recordings
import series
from numpy.testing import assert_allclose, assert_array_equal

import slasso
from slasso.dynamics import Snapshots, TimeSeries
from slasso.metrics import score

both = pytest.mark.parametrize("estimator", [slasso.reconstruct, slasso.posterior])


def clear(kinds, seed=0):
    """A small world whose links are strong enough to be sure of."""
    return series.world(kinds, seed, nodes=8, steps=800, degree=1.5, strength=0.25)


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    assert all(issubclass(each.category, UserWarning) for each in caught)
    return result, " ".join(str(each.message) for each in caught)


def test_a_mixture_of_everything_beats_granger():
    effect, x = series.world(["signed", "units", "memory", "drift", "drive", "season"], 1)
    truth = effect.any(axis=0)
    ours = slasso.posterior(TimeSeries(x), directed=True).score(truth).mcc
    assert ours > max(0.75, score(truth, series.discoveries(series.granger([x]))).mcc)


def test_signs_strengths_and_delays_in_the_data_s_units():
    effect, x = clear(["signed", "lags", "units"])
    network = slasso.posterior(TimeSeries(x), directed=True)
    truth, total = effect.any(axis=0), effect.sum(axis=0)
    assert_array_equal(network.adjacency, truth)
    assert_allclose(network.effects[truth], total[truth], rtol=0.45)
    table = network.to_frame()
    links = table[table.weight > 0.5]
    assert len(table) == 8 * 7 and table.weight.is_monotonic_decreasing
    assert_array_equal(links.lag, 1 + abs(effect).argmax(axis=0)[links.target, links.source])
    assert_array_equal(table.effect, network.effects[table.target, table.source])
    labels = [text.get_text() for text in network.plot(kind="effects").get_legend().get_texts()]
    assert labels == [f"{(total > 0).sum()} positive", f"{(total < 0).sum()} negative"]


@both
@pytest.mark.parametrize("unit", [1e3, 1e200])
def test_units_and_zeros_change_no_link(estimator, unit):
    effect, x = clear(["plain"])
    scaled = (x + 10 * np.arange(8)) * unit ** np.linspace(-0.5, 1, 8)
    assert_array_equal(estimator(TimeSeries(scaled), directed=True).adjacency, effect.any(axis=0))


def test_reconstruct_names_posterior_where_links_are_unlike():
    with pytest.warns(slasso.DataWarning, match=r"differ in sign.*slasso\.posterior"):
        slasso.reconstruct(TimeSeries(clear(["signed"])[1]), directed=True)


def test_a_stated_lag_reaches_further():
    x = np.random.default_rng(0).normal(size=(500, 4))
    x[5:, 1] += 0.6 * x[:-5, 0]
    best = slasso.posterior(TimeSeries(x, lags=6), directed=True).to_frame().iloc[0]
    assert (best.source, best.target, best.lag) == (0, 1, 5)
    assert best.effect == pytest.approx(0.6, abs=0.15)


def test_inputs_make_no_links_and_help_to_predict():
    rng = np.random.default_rng(0)
    rain, x = pd.DataFrame({"rain": rng.normal(size=900)}), rng.normal(size=(900, 4))
    x[1:, 0] += 2 * rain.rain.to_numpy()[:-1]
    x[2:, 1] += 2 * rain.rain.to_numpy()[:-2]
    x[1:, 3] += 0.5 * x[:-1, 2]
    table = pd.DataFrame(x, columns=list("abcd"))
    network = slasso.posterior(TimeSeries(table[:600], inputs=rain[:600][::-1]), directed=True)
    assert list(network.to_networkx().edges) == [("c", "d")]
    network.save(file := io.BytesIO())
    new = TimeSeries(table[600:][list("dcba")], inputs=rain[600:])
    error = slasso.load(file).predict(new) - new.response
    assert_allclose(error[2:].std(axis=0), 1, atol=0.12)
    with pytest.raises(ValueError, match="1 input"):
        network.predict(TimeSeries(table[600:]))
    with pytest.raises(ValueError, match="899 rows, but state has 900"):
        TimeSeries(table, inputs=rain[1:])


def test_a_forecast_does_not_look_at_the_step_s_end():
    x = clear(["drive"])[1]
    network = slasso.posterior(TimeSeries(x), directed=True)
    assert "unrecorded driver" in " ".join(network.summary().notes)
    other = np.vstack([x[:-1], x[-1] + np.arange(8)])
    assert_allclose(network.predict(TimeSeries(other)), network.predict(TimeSeries(x)), atol=1e-9)


def unlinked(kind, nodes, seed):
    rng = np.random.default_rng(seed)
    noise, time = rng.normal(size=(300, nodes)), np.arange(300)[:, None]
    if kind == "chaotic":
        x = [rng.uniform(0.1, 0.9, nodes)]
        for _ in range(150):
            x.append(3.9 * x[-1] * (1 - x[-1]))
        return np.array(x)
    return {
        "white": noise,
        "wandering": noise.cumsum(axis=0),
        "seasonal": noise + 3 * np.sign(np.sin(time / 5)),
        "decaying": rng.uniform(1, 2, nodes) * np.exp(-time * rng.uniform(0.01, 0.03, nodes)),
        "counts": rng.poisson(0.05, noise.shape),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["white", "wandering", "seasonal", "chaotic", "decaying", "counts"]
)
@pytest.mark.parametrize(("estimator", "nodes"), [(slasso.posterior, 2), (slasso.reconstruct, 9)])
def test_unlinked_series_get_no_link(kind, estimator, nodes):
    network, _ = heard(lambda: estimator(TimeSeries(unlinked(kind, nodes, 0)), directed=True))
    assert not network.adjacency.any()


@both
def test_a_dead_channel_is_named_and_harms_no_other(estimator):
    effect, x = clear(["plain"])
    table = pd.DataFrame(x).add_prefix("gene").assign(silent=20.0)
    with pytest.warns(slasso.DataWarning, match="silent never change"):
        network = estimator(TimeSeries(table), directed=True)
    assert_array_equal(network.adjacency[:8, :8], effect.any(axis=0))
    undecided = network.undecided()
    assert len(undecided) == 16 and (undecided == "silent").any(axis=1).all()


@both
def test_a_wild_cell_is_survived_and_listed(estimator):
    rng = np.random.default_rng(0)
    A = recordings.graph(rng, 12, degree=3)
    runs = recordings.flow(A, rng, "neural", steps=8)
    runs[2][4, 3] = -999
    network = estimator(TimeSeries(runs, 0.1))
    assert recordings.wrong(network, A) == 0
    assert network.outliers().values.tolist()[0] == [3, 2 * 9 + 4]


def test_regulators_stand_out():
    """A regulator's weak links are found where the same links from scattered sources are not."""
    found = []
    for sources in (np.zeros(20, dtype=int), np.arange(20, 40)):
        x = np.random.default_rng(0).normal(size=(300, 41))
        x[1:, 1:21] += 0.17 * x[:-1, sources + (sources > 0)]
        network, _ = heard(lambda x=x: slasso.posterior(TimeSeries(x, lags=1), directed=True))
        found.append(network.adjacency[np.arange(1, 21), sources + (sources > 0)].sum())
    assert found[0] >= 17 and found[1] <= 12


def test_snapshots_recover_a_precision_matrix():
    rng, A = np.random.default_rng(0), nx.to_numpy_array(nx.cycle_graph(10))
    A[0, 1] = A[1, 0] = -1
    unit = 10 ** rng.uniform(-2, 2, 10)
    x = (
        rng.multivariate_normal(np.zeros(10), np.linalg.inv(np.eye(10) - 0.3 * A), 1500) + 5
    ) * unit
    network = slasso.posterior(Snapshots(x))
    assert_array_equal(network.adjacency, abs(A))
    assert_allclose(network.effects * np.outer(1 / unit, unit), 0.3 * A, atol=0.06)
    assert_allclose((network.predict(Snapshots(x)) - x).std(axis=0) / unit, 1, atol=0.08)
    with pytest.raises(ValueError, match="which way"):
        slasso.posterior(Snapshots(x), directed=True)


def test_the_danube_s_gauges_follow_the_river(data_dir):
    flows, links = (pd.read_csv(data_dir / "danube" / f"{name}.csv") for name in ("flows", "links"))
    network, _ = heard(lambda: slasso.posterior(Snapshots(flows)))
    assert network.score(nx.from_pandas_edgelist(links)).aupr > 0.9
