"""Mistyped names and swapped axes are named, and their innocent look-alikes are not."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from slasso import DataWarning
from slasso.dynamics import BinaryState, Kuramoto, MatrixGame, TimeSeries, Ultimatum

ROUNDS = 16
PEOPLE = ["Anna", "Ben", "Carl", "Dora", "Bo"]
GENES = [f"gene{k}" for k in range(1, 31)]


def long(names):
    table = pd.MultiIndex.from_product([range(ROUNDS), names], names=["round", "node"])
    return table.to_frame(index=False).assign(
        x=np.random.default_rng(0).integers(2, size=len(table))
    )


def renamed(frame, right, wrong, rounds):
    slips = (frame.node == right) & frame["round"].isin(rounds)
    return frame.assign(node=frame.node.mask(slips, wrong))


def series(frame):
    return TimeSeries.from_frame(frame, round="round", state="x")


class TestNames:
    @pytest.mark.parametrize(
        ("names", "right", "wrong", "rounds"),
        [
            (PEOPLE, "Anna", "Anna.", [0]),
            (PEOPLE, "Carl", "Karl", [12, 13, 14, 15]),
            (PEOPLE, "Bo", "Vo", [3, 9]),
            (GENES, "gene12", "gnee12", [5]),
            (GENES, "gene3", "gene33", [0]),
            ([1, 2, 3, 4], 2, 22, [4, 5]),
        ],
    )
    def test_the_right_name_is_suggested(self, names, right, wrong, rounds):
        with pytest.warns(DataWarning) as caught:
            series(renamed(long(names), right, wrong, rounds))
        assert f"{wrong!r} in {len(rounds)} row(s) may be {right!r}" in str(caught[0].message)

    def test_several_slips_among_absent_rows(self):
        frame = renamed(renamed(long(PEOPLE), "Anna", "Ana", [2]), "Dora", "Dorra", [2, 7])
        with pytest.warns(DataWarning, match="'Ana' .* 'Anna', 'Dorra' .* 'Dora'"):
            series(frame.drop(range(40, 80, 3)))

    @pytest.mark.parametrize(
        "read",
        [
            lambda frame: MatrixGame.from_frame(frame, np.eye(2), action="x", payoff="x"),
            lambda frame: Ultimatum.from_frame(frame, offer="x", accept="x", payoff="x"),
            lambda frame: BinaryState.from_frame(frame, state="x"),
            lambda frame: Kuramoto.from_frame(frame, time="round", phase="x"),
        ],
    )
    def test_in_every_kind_of_recording(self, read):
        with pytest.warns(DataWarning, match="'Bem' in 1 row.* 'Ben'"):
            read(renamed(long(PEOPLE), "Ben", "Bem", [6]))

    def test_substitutes_and_visitors_are_no_slips(self):
        assert series(renamed(long(PEOPLE), "Ben", "Gus", [13, 14, 15])).n_nodes == 6
        assert series(renamed(long(GENES), "gene3", "gene31", [0, 1])).n_nodes == 31
        visit = long([*PEOPLE, "Anne"]).query("node != 'Anne' or round in (4, 5)")
        assert series(visit).n_nodes == 6

    @pytest.mark.parametrize("share", [0.9, 0.5, 0.3])
    def test_rows_absent_at_random_are_no_slips(self, share):
        for seed in range(5):
            assert series(long(GENES).sample(frac=share, random_state=seed)).n_nodes >= 29


def epochs(graph, runs, rows, memory=0.3, coupling=0.22, seed=0):
    """Runs by times by nodes of a noisy linear process."""
    step = memory * np.eye(len(graph)) + coupling * nx.to_numpy_array(graph)
    x = np.random.default_rng(seed).normal(size=(runs * rows, len(graph)))
    for t in range(1, len(x)):
        x[t] += step @ x[t - 1]
    return x.reshape(runs, rows, -1)


class TestAxes:
    @pytest.mark.parametrize("seed", range(3))
    @pytest.mark.parametrize(("runs", "rows", "nodes"), [(10, 30, 8), (3, 200, 3), (40, 100, 32)])
    def test_epochs_by_channels_by_times(self, runs, rows, nodes, seed):
        x = epochs(nx.cycle_graph(nodes), runs, rows, seed=seed)
        for right in (x, 1e-6 * x * np.arange(1, nodes + 1) + np.arange(nodes), x.cumsum(axis=1)):
            assert TimeSeries(right).n_nodes == nodes
            said = rf"{runs} runs by {nodes} times by {rows} nodes.*state\.transpose\(0, 2, 1\)"
            with pytest.warns(DataWarning, match=said):
                TimeSeries(right.transpose(0, 2, 1))

    @pytest.mark.parametrize("rows", [2, 4, 12])
    @pytest.mark.parametrize("memory", [-0.1, 0.0, 0.15])
    def test_short_runs_of_many_nodes_raise_no_alarm(self, rows, memory):
        for graph in (nx.empty_graph(40), nx.cycle_graph(40), nx.circulant_graph(40, [1, 2])):
            x = epochs(graph, 20, rows, memory, coupling=0.2)
            assert TimeSeries(x).n_nodes == 40

    @pytest.mark.parametrize("rows", [5, 30])
    def test_a_lattice_of_chaotic_maps_raises_no_alarm(self, rows):
        states = [np.random.default_rng(0).random((12, 40))]
        for _ in range(50):
            image = 3.9 * states[-1] * (1 - states[-1])
            states.append(0.7 * image + 0.15 * (np.roll(image, 1, 1) + np.roll(image, -1, 1)))
        assert TimeSeries(np.stack(states[-rows:], axis=1)).n_nodes == 40
