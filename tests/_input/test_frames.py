"""polars, Arrow, narwhals and Dask tables give the pandas answer."""

import datetime
import decimal
import subprocess
import sys

import dask.dataframe as dd
import narwhals as nw
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from slasso import fit, metrics, reconstruct, simulate
from slasso._input.frames import as_pandas
from slasso._input.labels import aligned, first_index
from slasso.dynamics import Kuramoto, MatrixGame, Pairwise, Ultimatum

OFFER, ACCEPT, PAYOFF = np.random.default_rng(0).random((3, 6, 3))
NAMES = ["a", "b", "c"]
DAY = datetime.date(2024, 3, 1)
NOON = datetime.datetime(2024, 3, 1, 12)


def wide(array):
    return pd.DataFrame(array, columns=NAMES)


@pytest.fixture(params=["polars", "lazy", "arrow", "batch", "narwhals", "lazy narwhals"])
def foreign(request):
    makers = {
        "polars": pl.DataFrame,
        "lazy": pl.LazyFrame,
        "arrow": pa.table,
        "narwhals": lambda columns: nw.from_native(pa.table(columns)),
        "lazy narwhals": lambda columns: nw.from_native(pl.LazyFrame(columns)),
    }
    make = makers.get(request.param, pa.RecordBatch.from_pydict)
    return lambda frame: make(frame if isinstance(frame, dict) else frame.to_dict("list"))


def test_types_and_nulls_are_kept(foreign):
    columns = {
        "big": [2**60 + 1, None],
        "flag": [True, None],
        "text": ["x", None],
        "real": [0.5, None],
        "day": [DAY, None],
        "noon": [NOON, None],
        "wait": [datetime.timedelta(seconds=2), None],
        "money": [decimal.Decimal("1.25"), None],
    }
    frame = as_pandas(foreign(columns))
    assert list(frame) == list(columns)
    assert "".join(dtype.kind for dtype in frame.dtypes) == "ibOfMMmf"
    first = [2**60 + 1, True, "x", 0.5, pd.Timestamp(DAY), NOON, pd.Timedelta("2s"), 1.25]
    assert frame.iloc[0].tolist() == first
    assert frame.iloc[1].isna().all()


def test_categories_and_time_zones_are_kept():
    levels = pl.Series("g", ["low", None, "high"], dtype=pl.Enum(["low", "high"]))
    for series in (levels, levels.to_arrow()):
        column = as_pandas(series)
        assert column.cat.categories.tolist() == ["low", "high"]
        assert column.cat.codes.tolist() == [0, -1, 1]
    assert as_pandas(levels).cat.ordered
    assert as_pandas(pl.Series(["b", "a"], dtype=pl.Categorical)).cat.codes.tolist() == [1, 0]
    zoned = pl.Series([NOON]).dt.replace_time_zone("Asia/Tokyo")
    for series in (zoned, zoned.to_arrow()):
        assert str(as_pandas(series)[0]) == "2024-03-01 12:00:00+09:00"


def test_polars_needs_no_pyarrow():
    code = (
        "import sys; sys.modules['pyarrow'] = None; import polars as pl;"
        "from slasso._input.frames import as_pandas;"
        "t = pl.DataFrame({'n': [1, None], 's': ['a', 'b'], 'd': [0, 1]});"
        "t = t.with_columns(c=pl.col('s').cast(pl.Categorical), d=pl.col('d').cast(pl.Date));"
        "print(*(dtype.kind for dtype in as_pandas(t).dtypes))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.split() == list("iOMO"), result.stderr


def test_rows_without_labels_are_matched_by_position(foreign):
    shuffled = wide(ACCEPT).set_axis([3, 1, 0, 2, 5, 4])
    data = Ultimatum(foreign(wide(OFFER)), shuffled, foreign(wide(PAYOFF)[["c", "a", "b"]]))
    assert data.nodes == tuple(NAMES)
    assert_array_equal([data.offer, data.accept, data.payoff], [OFFER, ACCEPT, PAYOFF])
    assert first_index(as_pandas(foreign(wide(OFFER))), shuffled) is shuffled.index
    assert_array_equal(aligned(pl.Series(OFFER[:, 0]), shuffled.index, "y"), OFFER[:, 0])


@pytest.fixture
def shuffled():
    """Rows out of the order of their labels, in which y is exactly 2a - b."""
    frame = wide(OFFER).iloc[[3, 0, 4, 1, 5, 2]]
    return frame.assign(y=2 * frame.a - frame.b)


def assert_exact(result):
    assert result.params.to_dict() == pytest.approx({"a": 2, "b": -1}, abs=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
        lambda frame: pa.Table.from_pandas(frame.rename_axis("id")),
        nw.from_native,
    ],
)
def test_a_hidden_index_matches_no_rows(shuffled, convert):
    X, y = shuffled[["a", "b"]], shuffled.y
    for labels in (range(6), y.index, list("uvwxyz")):
        assert_exact(fit(convert(X), y.set_axis(labels), 0))
        assert_exact(fit(X.set_axis(labels), convert(y.to_frame()), 0))


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, nw.from_native])
def test_a_hidden_index_still_tells_times_and_names_a_matrix(convert):
    timed = wide(OFFER).set_axis([0.0, 1, 2, 7, 8, 9])
    expected = Kuramoto([OFFER[:3], OFFER[3:]], 1).response
    assert_array_equal(Kuramoto(convert(timed), 1).response, expected)
    for graph in (nx.path_graph(NAMES), nx.path_graph(3)):
        matrix = nx.to_pandas_adjacency(graph)
        assert metrics.score(graph, convert(matrix.iloc[[1, 0, 2]])).mcc == 1


def test_dask_rows_are_matched_by_label(shuffled):
    lazy = dd.from_pandas(shuffled, npartitions=2)  # which sorts the rows
    assert_exact(fit(lazy[["a", "b"]], shuffled.y, 0))
    assert_exact(fit(shuffled[["a", "b"]], lazy.y, 0))
    assert_exact(fit("y ~ a + b", data=lazy, lam=0))
    weights = pd.Series(1.0, shuffled.index)
    unlabelled = pl.DataFrame(shuffled.sort_index()[["a", "b"]].to_dict("list"))
    assert_exact(fit(unlabelled, lazy.y, 0, weights=weights))
    assert Kuramoto(lazy[NAMES], 1).nodes == tuple(NAMES)


@pytest.mark.parametrize("bare", [np.array, pl.Series, pa.array])
def test_a_dict_of_columns_has_only_the_labels_of_its_series(shuffled, bare):
    a, b, y = (shuffled[name] for name in "aby")
    columns = {"a": bare(a.to_numpy()), "b": b, "y": y.sort_index()}
    assert_exact(fit("y ~ a + b", data=columns, lam=0))
    spoiled = y.where(y.index != 3, 9)
    columns = {"a": bare(a.to_numpy()), "b": bare(b.to_numpy()), "y": bare(spoiled.to_numpy())}
    assert_exact(fit("y ~ a + b", data=columns, lam=0, weights=1.0 * (spoiled != 9)))


def test_a_callers_series_meets_an_unlabelled_table_by_position(shuffled, foreign):
    outside = shuffled.b  # noqa: F841
    result = fit("y ~ I(2 * a - outside)", data=foreign(shuffled[["a", "y"]]), lam=0)
    assert result.coef == pytest.approx([1])


@pytest.mark.parametrize("codes", ["int8", "uint8", "uint32"])
def test_an_ordered_dictionary_keeps_its_order(codes):
    seasons = ["spring", "summer", "autumn"]
    chunks = [
        pa.DictionaryArray.from_arrays(pa.array(part, codes), seasons, ordered=True)
        for part in ([2, 0, 1], [1, 2, 0])
    ]
    columns = {"node": list("aaabbb"), "state": [3.0, 1, 2, 5, 6, 4], "response": [3, 1, 2] * 2}
    table = pa.table({"round": pa.chunked_array(chunks), **columns})
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    frames = [table, backed, nw.from_native(table)]
    if codes == "int8":  # pandas cannot make an index of the others with pyarrow 17
        frames.append(backed.set_index("round"))
    for frame in frames:
        data = Pairwise.from_frame(frame, lambda own, other: other)
        assert_array_equal(data.response, [[1, 2], [2, 3], [3, 1]])
    for frame in (table, backed, {"round": backed["round"], **columns}):
        result = fit("state ~ round", data=frame, lam=0)
        expected = {"round[T.summer]": 1, "round[T.autumn]": 2}
        assert result.params.to_dict() == pytest.approx(expected)
    assert isinstance(backed["round"].dtype, pd.ArrowDtype)


def test_chunks_may_have_dictionaries_of_their_own():
    first = pa.DictionaryArray.from_arrays([1, None, 0], ["z", "a"])
    second = pa.DictionaryArray.from_arrays([0, 1, 2], ["m", None, "z"])
    column = as_pandas(pa.chunked_array([first, second]))
    assert column.cat.categories.tolist() == ["z", "a", "m"]
    assert column.cat.codes.tolist() == [1, -1, 0, 2, -1, 0]


def test_runs_and_long_tables(foreign):
    times = np.arange(6.0) ** 2
    runs = [foreign(wide(OFFER)), foreign(wide(ACCEPT)[["c", "a", "b"]])]
    expected = Kuramoto([OFFER, ACCEPT], times=times).response
    assert_array_equal(Kuramoto(runs, times=pl.Series(times)).response, expected)
    long = wide(OFFER).assign(time=times).melt("time", var_name="node", value_name="phase")
    assert_array_equal(Kuramoto.from_frame(foreign(long)).response, expected[:5])


def test_matrices_are_read_by_name(foreign):
    graph = nx.path_graph(NAMES)
    matrix = nx.to_pandas_adjacency(graph, ["b", "c", "a"])
    assert metrics.score(graph, foreign(matrix)).mcc == 1
    assert metrics.score(graph, foreign(matrix[::-1].reset_index())).mcc == 1
    data = simulate.ultimatum(graph, 8, seed=0)
    assert reconstruct(data, known=foreign(matrix)).score(graph).mcc == 1
    game = MatrixGame([["C", "D"]], [[-2, 6]], foreign({"C": [4, 6], "D": [-2, 0]}))
    assert_array_equal(game.block(0), [[0, -2]])
    data = Pairwise(wide(PAYOFF), lambda i: foreign(wide(OFFER).iloc[:, ::-1]))
    assert_array_equal(data.block(0)[:, 1:], OFFER[:, 1:])


def test_errors_name_the_column(foreign):
    with pytest.raises(ValueError, match=r"column 'b'.*decimal commas"):
        Kuramoto(foreign({"a": [1.0, 2.0], "b": ["1,5", "2,5"]}), 1)
