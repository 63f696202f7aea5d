"""Tables as people save them give the clean table's answer, or an error that names the cause."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from slasso._warnings import DataWarning
from slasso.dynamics import BinaryState, Kuramoto, MatrixGame, Pairwise, Ultimatum

L, NODES = 12, (1, 2, 10)
RNG = np.random.default_rng(1)
CODE = RNG.integers(2, size=(L, 3))
OFFER, ACCEPT, PAYOFF = RNG.integers(1, 8, size=(3, L, 3)) / 8
MATRIX = pd.DataFrame([[4, -2], [6, 0]], index=["C", "D"], columns=["C", "D"])
GAME = MatrixGame(CODE, PAYOFF, MATRIX.to_numpy())


def long(**tables):
    columns = {name: np.ravel(table) for name, table in tables.items()}
    return pd.DataFrame(
        {"node": np.tile(NODES, L), "round": np.repeat(np.arange(1, L + 1), 3), **columns}
    )


def wide(array):
    return pd.DataFrame(array, columns=["a", "b", "c"])


LONG = long(action=np.array(["C", "D"])[CODE], payoff=PAYOFF)
CSV = LONG.to_csv(index=False, lineterminator="\n")
SEMICOLONS = LONG.to_csv(index=False, sep=";", decimal=",")


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


def assert_same(data, expected, rounds=slice(None)):
    assert_array_equal(data.response, expected.response[rounds])
    for i in range(data.n_nodes):
        assert_array_equal(data.block(i), expected.block(i)[rounds])


def relabel(column, function):
    return LONG.assign(**{column: LONG[column].map(function)})


SAME = {
    "clean": lambda: LONG,
    "byte-order mark": lambda: LONG.rename(columns={"node": "\ufeffnode"}),
    "mark in another encoding": lambda: read("\ufeff" + CSV, encoding="latin-1"),
    "header case and spaces": lambda: LONG.rename(columns=lambda name: f" {name.upper()} "),
    "action case and spaces": lambda: LONG.assign(
        action=LONG.action.mask(LONG.index % 2 == 0, " " + LONG.action.str.lower())
    ),
    "empty rows": lambda: read(CSV.replace("\n2,", "\n,,,\n2,")),
    "rows of spaces": lambda: read(CSV + " , , , \n"),
    "semicolons read rightly": lambda: read(SEMICOLONS, sep=";", decimal=","),
    "nullable types": lambda: read(CSV + ",,,\n").convert_dtypes(),
    "categories": lambda: LONG.astype(dict.fromkeys(["node", "round", "action"], "category")),
    "keys in the index": lambda: LONG.set_index(["round", "node"]),
    "repeated index": lambda: LONG.set_axis([0] * len(LONG)),
    "other columns": lambda: LONG.assign(note="fine"),
    "rounds as text": lambda: relabel("round", str),
    "rounds with a prefix": lambda: relabel("round", "Round {}".format),
    "rounds as ISO dates": lambda: relabel("round", "2020-{:02}-01".format),
    "rounds as dates": lambda: relabel("round", lambda k: pd.Timestamp(2020, k, 1, tz="UTC")),
    "rounds as an ordered category": lambda: LONG.assign(
        round=pd.Categorical.from_codes(LONG["round"] - 1, list("qwertyuiopas"), ordered=True)
    ),
}


@pytest.mark.parametrize("variant", SAME)
def test_untidy_long_tables_give_the_clean_answer(variant):
    frame = SAME[variant]().sample(frac=1, random_state=0)
    before = frame.copy()
    data = MatrixGame.from_frame(frame, MATRIX)
    assert repr(data.nodes) == "(1, 2, 10)"
    assert_same(data, GAME)
    pd.testing.assert_frame_equal(frame, before)


REFUSED = {
    "node 2, round 2, in rows 4 and 36": lambda: pd.concat([LONG, LONG[4:5]], ignore_index=True),
    "column 'payoff'.*decimal commas": lambda: read(SEMICOLONS, sep=";"),
    "single column.*sep=';'": lambda: read(SEMICOLONS),
    r"single column.*sep='\\t'": lambda: read(CSV.replace(",", "\t")),
    "no column 'node'.*title row": lambda: read("Study 1,,,\n" + CSV),
    "only \\['Study 1'\\].*title row": lambda: read("Study 1\n" + CSV),
    "no column 'payoff'.*keyword": lambda: LONG.rename(columns={"payoff": "points"}),
    "several columns for 'node'": lambda: LONG.rename(columns={"node": "Node"}).assign(NODE=1),
    "empty at row 36, column 'round'": lambda: read(CSV + "1,,C,2\n"),
    "no rows": lambda: LONG[:0],
    "unknown 'X' at round 1, node 2;": lambda: LONG.assign(
        action=LONG.action.mask(LONG.index == 1, "X")
    ),
    "order of the rounds.*'01/01/2020'": lambda: relabel("round", "{:02}/01/2020".format),
    "order of the rounds.*decimal=','": lambda: relabel("round", "{},5".format),
}


@pytest.mark.parametrize("message", REFUSED)
def test_unreadable_long_tables_name_the_cause(message):
    with pytest.raises(ValueError, match=message):
        MatrixGame.from_frame(REFUSED[message](), MATRIX)


@given(st.permutations(range(3 * L)))
def test_the_order_of_rows_does_not_matter(order):
    frame = long(p=OFFER, accept=ACCEPT, payoff=PAYOFF).iloc[order]
    assert_same(Ultimatum.from_frame(frame, offer="p"), Ultimatum(OFFER, ACCEPT, PAYOFF))


def test_node_names_are_tidied_and_sorted_naturally():
    frame = relabel("node", "P{}".format)
    frame.loc[[0, 4], "node"] = ["p1", " Ｐ2 "]
    data = MatrixGame.from_frame(frame, MATRIX)
    assert data.nodes == ("P1", "P2", "P10")
    assert_same(data, GAME)
    distinct = relabel("node", {1: "A", 2: "a", 10: "b"})
    assert MatrixGame.from_frame(distinct, MATRIX).nodes == ("A", "a", "b")


def test_absent_rounds_and_rows():
    assert_same(MatrixGame.from_frame(LONG[LONG["round"] != 3], MATRIX), GAME, np.arange(L) != 2)
    data = MatrixGame.from_frame(LONG.drop(index=4), MATRIX)
    assert_array_equal(data.response, np.where(np.arange(L)[:, None] == 1, np.nan, PAYOFF))


def test_a_labelled_matrix_is_read_by_label():
    assert_same(MatrixGame.from_frame(LONG, MATRIX[["D", "C"]].rename(columns=str.lower)), GAME)
    assert_same(MatrixGame.from_frame(LONG, "prisoners_dilemma"), GAME)
    assert_same(MatrixGame(CODE + 1, PAYOFF, read("own,2,1\n1,-2,4\n2,0,6", index_col=0)), GAME)
    with pytest.raises(ValueError, match="name each action once"):
        MatrixGame.from_frame(LONG, MATRIX.rename(columns={"D": "E"}))


def test_binary_steps_cross_neither_gaps_nor_runs():
    frame, clean = long(state=CODE), BinaryState(CODE)
    steps = np.arange(L - 1)
    assert_same(BinaryState.from_frame(frame[frame["round"] != 5]), clean, ~np.isin(steps, [3, 4]))
    runs = frame.assign(trial=(frame["round"] - 1) // 6, round=(frame["round"] - 1) % 6)
    assert_same(BinaryState.from_frame(runs[::-1], run="trial"), clean, steps != 5)
    with pytest.warns(DataWarning, match="unevenly spaced: 10 of 11"):
        BinaryState.from_frame(frame.assign(round=frame["round"] ** 2))


def test_oscillators_at_uneven_times_in_several_runs():
    times = np.r_[0, 0.1, 0.4, 1, 2, 10, 0, 0.2, 0.3, 5, 6, 8]
    frame = long(phase=PAYOFF).assign(time=np.repeat(times, 3), trial=np.repeat(["a", "b"], 18))
    data = Kuramoto.from_frame(frame.sample(frac=1, random_state=0), run="trial", coupling=2)
    assert_same(data, Kuramoto([PAYOFF[:6], PAYOFF[6:]], times=times.reshape(2, 6), coupling=2))
    with pytest.raises(ValueError, match="repeats node 1, time 0,"):
        Kuramoto.from_frame(frame)


def product_difference(own, other):
    return own[0] * other[1] - own[1]


def test_pairwise_from_states_with_one_missing():
    frame = long(response=PAYOFF, x=OFFER, y=ACCEPT)
    frame.loc[0, "y"] = np.nan
    data = Pairwise.from_frame(frame, product_difference, state=["x", "y"], intercept=True)
    data = pickle.loads(pickle.dumps(data))
    assert (data.nodes, data.intercept) == (NODES, True)
    assert np.isnan(data.response[0]).all()
    assert_array_equal(data.response[1:], PAYOFF[1:])
    assert_array_equal(data.block(1)[1:, 0], (OFFER[:, 1] * ACCEPT[:, 0] - ACCEPT[:, 1])[1:])
    assert np.isfinite(data.block(1)).all()


def test_real_play_obeys_its_payoff_rule(data_dir):
    players = pd.read_csv(data_dir / "positional_game" / "players.csv")
    group = next(iter(players.groupby(["Treatment", "GroupID"])))[1]
    relative = group.Profity - 2 * (100 - group.y) * group.y
    data = Pairwise.from_frame(
        group.assign(response=relative.where(group.Profity > 0)),
        lambda own, other: 2 * (100 - own) * (own - other),
        node="id",
        round="period",
        state="y",
    )
    for i in range(4):
        seen = ~np.isnan(data.response[:, i])
        links = np.linalg.lstsq(data.block(i)[seen], data.response[seen, i], rcond=None)[0]
        assert set(links.round(4)) == {0, 1}


class TestWide:
    def test_frames_are_aligned_by_label(self):
        data = Ultimatum(wide(OFFER), wide(ACCEPT)[["c", "a", "b"]], wide(PAYOFF)[::-1])
        assert data.nodes == ("a", "b", "c")
        assert_same(data, Ultimatum(OFFER, ACCEPT, PAYOFF))

    def test_runs_and_times_are_aligned_by_label(self):
        times = pd.Series(np.arange(L) ** 2)
        data = Kuramoto([wide(OFFER), wide(ACCEPT)[["c", "a", "b"]]], times=times[::-1])
        assert_same(data, Kuramoto([OFFER, ACCEPT], times=times.to_numpy()))

    def test_a_design_function_may_return_a_frame(self):
        data = Pairwise(wide(PAYOFF), lambda i: wide(OFFER).iloc[::-1, ::-1])
        assert_array_equal(data.block(0)[:, 1:], OFFER[:, 1:])

    def test_a_gap_in_the_index_is_not_a_step(self):
        data = Kuramoto(wide(OFFER).drop(index=1), 0.5)
        assert_allclose(data.response, np.diff(OFFER, axis=0)[2:] / 0.5)
        days = pd.date_range("2020-01-01", periods=L, tz="UTC")
        assert_same(Kuramoto(wide(OFFER).set_axis(days).drop(index=days[1]), 0.5), data)
        with pytest.raises(ValueError, match="does not increase"):
            Kuramoto(wide(OFFER)[::-1], 0.5)

    def test_missing_actions_of_every_spelling(self):
        action = wide([["C", "D", "C"], [None, " ", pd.NA], ["D", "d", "C"]])
        payoff = wide([[1, 2, 3], [np.nan] * 3, [4, 5, 6]])
        expected = [[0, 1, 0], [np.nan] * 3, [1, 1, 0]]
        assert_array_equal(MatrixGame(action, payoff, MATRIX).action, expected)

    @pytest.mark.parametrize(
        ("accept", "payoff", "message"),
        [
            (wide(ACCEPT).rename(columns={"b": "x"}), wide(PAYOFF), "'b' is only in offer"),
            (wide(ACCEPT).set_axis(range(1, L + 1)), wide(PAYOFF), "same row labels"),
            (wide(ACCEPT)[["c", "a", "b"]], PAYOFF, "pass DataFrames only"),
            (wide(ACCEPT)[["a", "a", "b"]], PAYOFF, "column 'a' twice"),
            (read(wide(ACCEPT).to_csv()), PAYOFF, "'Unnamed: 0'.*index_col"),
            (read("Title,,\n" + wide(ACCEPT).to_csv(index=False)), PAYOFF, "title row"),
            (read("Title\n" + wide(ACCEPT).to_csv(index=False)), PAYOFF, "title row"),
            (read(wide(ACCEPT).to_csv(index=False, sep=";")), PAYOFF, "sep=';'"),
            (read(wide(ACCEPT).to_csv(index=False, decimal=",")), PAYOFF, "'a'.*decimal commas"),
        ],
    )
    def test_mismatches_and_misread_files_are_refused(self, accept, payoff, message):
        with pytest.raises(ValueError, match=message):
            Ultimatum(wide(OFFER), accept, payoff)
