"""polars and Arrow tables give the pandas answer."""

import datetime
import decimal
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from slasso import metrics, reconstruct, simulate
from slasso._input.frames import as_pandas
from slasso._input.labels import aligned, first_index
from slasso.dynamics import Kuramoto, MatrixGame, Pairwise, Ultimatum

OFFER, ACCEPT, PAYOFF = np.random.default_rng(0).random((3, 6, 3))
NAMES = ["a", "b", "c"]
DAY = datetime.date(2024, 3, 1)
NOON = datetime.datetime(2024, 3, 1, 12)


def wide(array):
    return pd.DataFrame(array, columns=NAMES)


@pytest.fixture(params=["polars", "lazy", "arrow", "batch"])
def foreign(request):
    makers = {"polars": pl.DataFrame, "lazy": pl.LazyFrame, "arrow": pa.table}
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


def test_an_index_stored_by_arrow_is_restored():
    frame = wide(OFFER).iloc[[3, 0, 4, 1]]
    pd.testing.assert_frame_equal(as_pandas(pa.Table.from_pandas(frame)), frame)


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
