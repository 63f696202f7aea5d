"""polars and Arrow tables, and frames with sparse columns, give the pandas answer."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import planted

import slasso

PHI, Y, _ = planted(30, 3)
FRAME = pd.DataFrame(PHI, columns=list("abc")).assign(d=np.arange(30) % 4 == 0)
GROUPS = ["p", "q", "r"] * 10
WEIGHTS = np.linspace(1, 2, 30)
FACTOR = pd.Series({"d": 0.0, "c": 1.0, "b": 2.0, "a": 3.0})


@pytest.mark.parametrize(
    ("table", "series"), [(pl.from_pandas, pl.Series), (pa.Table.from_pandas, pa.array)]
)
@pytest.mark.parametrize(
    ("call", "options"), [(slasso.fit, {"lam": 1}), (slasso.path, {}), (slasso.cv, {"alphas": 0.4})]
)
def test_names_are_kept_and_aligned(table, series, call, options):
    options = options | {"penalty_factor": FACTOR}
    expected = call(FRAME, Y, groups=GROUPS, weights=WEIGHTS, **options)
    # Their rows have no labels, so any index of y's goes with them by position.
    y = pd.Series(Y, index=range(30)[::-1])
    result = call(table(FRAME), y, groups=series(GROUPS), weights=series(WEIGHTS), **options)
    new = table(FRAME[list("dcba")].assign(g=GROUPS))
    np.testing.assert_allclose(result.predict(new, groups="g"), expected.predict(), atol=1e-9)
    with pytest.raises(ValueError, match="lacks the columns b"):
        result.predict(table(FRAME.drop(columns="b")), groups=GROUPS)


def test_a_null_is_located():
    table = pl.DataFrame({"a": [1, 2, 3], "b": [1, None, 3]})
    with pytest.raises(ValueError, match="row 1, column 'b'"):
        slasso.fit(table, pl.Series([1, 2, 3]), 1)


def test_sparse_and_dense_columns_mix():
    types = {"d": pd.SparseDtype(bool), "b": pd.SparseDtype(float), "c": pd.SparseDtype(float, 0)}
    mixed = FRAME.astype(types)
    fit, expected = slasso.fit(mixed, Y, 1), slasso.fit(FRAME, Y, 1)
    pd.testing.assert_series_equal(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict(mixed[list("dcba")]), expected.fitted)
    with pytest.raises(ValueError, match="row 0, column 'e'"):
        slasso.fit(mixed.assign(e="text"), Y, 1)


def test_a_dense_column_leaves_the_others_sparse():
    n = 10**5
    frame = pd.get_dummies(np.arange(n) % 200, sparse=True).assign(a=np.arange(n) % 7)
    assert slasso.fit(frame, frame.a, 1)._problem.Phi.nnz == n + np.count_nonzero(frame.a)
