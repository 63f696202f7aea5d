"""Regression input as users bring it: the right answer, or an error that says what to do."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from reference import planted
from scipy import sparse

import slasso

rng = np.random.default_rng(0)
PHI = 1.0 * (rng.random((30, 6)) < 0.4)
Y = PHI[:, :2].sum(axis=1) + rng.integers(-1, 2, 30)
NAMES = list("abcdef")
EXPECTED = slasso.fit(PHI, Y, 1.0)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_duplicates(array):
    half = sparse.coo_array(array / 2)
    twice = (np.tile(half.data, 2), (np.tile(half.row, 2), np.tile(half.col, 2)))
    return sparse.coo_array(twice, shape=array.shape)


FORMS = {
    "list": lambda a: a.tolist(),
    "int": lambda a: a.astype(np.int8),
    "bool": lambda a: a.astype(bool),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "read-only": read_only,
    "frame": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).astype({0: "Int64", 1: "boolean", 2: "Float32"}),
    "sparse frame": lambda a: pd.DataFrame(a).astype(pd.SparseDtype(float, 0)),
    "duplicates": with_duplicates,
    **{
        f"{name}_{kind}": getattr(sparse, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_float64_answer(form):
    fit = slasso.fit(FORMS[form](PHI), Y[:, None], 1.0)
    np.testing.assert_allclose(fit.coef, EXPECTED.coef, atol=1e-10)
    np.testing.assert_allclose(fit.predict(FORMS[form](PHI)), EXPECTED.fitted, atol=1e-10)


def test_mapped_array(tmp_path):
    np.save(tmp_path / "Phi.npy", PHI)
    fit = slasso.fit(np.load(tmp_path / "Phi.npy", mmap_mode="r"), Y, 1.0)
    np.testing.assert_array_equal(fit.coef, EXPECTED.coef)


@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sparse.csc_array, pd.DataFrame])
@pytest.mark.parametrize("intercept", [False, True])
def test_caller_and_result_share_nothing(store, intercept):
    Phi, y, weights, lambdas = store(PHI.copy()), Y.copy(), np.ones(30), np.array([1.0, 2.0])
    path = slasso.path(Phi, y, lambdas=lambdas, weights=weights, intercept=intercept)
    before = path.at(0.5).coef, path[1].resid
    assert (Phi != PHI).sum().sum() == 0 and (y == Y).all() and list(lambdas) == [1, 2]
    for array in (Phi.data if sparse.issparse(Phi) else Phi, y, weights, lambdas):
        array[:] = 7
    np.testing.assert_array_equal(path.at(0.5).coef, before[0])
    np.testing.assert_array_equal(path[1].resid, before[1])


def test_sparse_stays_sparse():
    n = 300_000  # 670 GiB if dense
    fit = slasso.fit(sparse.identity(n), np.arange(n) == 5, 0.5, 0, groups=np.arange(n) // 1000)
    assert np.flatnonzero(fit.coef).tolist() == [5]
    assert fit.coef[5] == pytest.approx(1 - 0.5 / 0.999)


def spoilt(value, dtype=float):
    Phi = PHI.astype(dtype)
    Phi[3, 2] = value
    return Phi


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Phi": spoilt(np.nan)}, "Phi is missing .* row 3, column 2; drop"),
        ({"Phi": pd.DataFrame(spoilt(np.inf), columns=NAMES)}, "infinite at row 3, column 'c'"),
        ({"Phi": sparse.csr_array(spoilt(np.nan))}, "Phi is NaN .* row 3, column 2"),
        ({"Phi": np.ma.masked_invalid(spoilt(np.nan))}, "row 3, column 2"),
        ({"Phi": spoilt("x", object).tolist()}, "text 'x' at row 3, column 2"),
        ({"Phi": spoilt(1j, object)}, "complex number at row 3, column 2"),
        ({"Phi": PHI + 0j}, "complex"),
        ({"Phi": PHI[:0], "y": Y[:0]}, "no rows"),
        ({"Phi": PHI[:, :0]}, "no columns"),
        ({"Phi": PHI * 1e200}, "overflow"),
        ({"y": Y[:-1]}, "y has 29 entries but there are 30 rows"),
        ({"y": pd.Series([*Y[1:], None], dtype="Float64")}, "y is missing .* row 29"),
        ({"weights": -np.ones(30)}, "weights is negative at row 0"),
        ({"weights": np.zeros(30)}, "weights are all zero"),
        ({"groups": [None] + [1] * 29}, "groups is missing at row 0"),
        ({"groups": pd.array([1] * 29 + [None])}, "groups is missing at row 29"),
        ({"penalty_factor": [1, -1, 1, 1, 1, 1]}, "penalty_factor is negative at column 1"),
        ({"penalty_factor": np.inf, "bounds": (1, 2)}, "bounds exclude"),
        ({"bounds": (1, [2, 2, 0, 2, 2, 2])}, "bounds are crossed at column 2"),
        ({"bounds": 1}, "pair"),
        ({"lam": -1}, "lam must be .* at least 0"),
        ({"lam": None}, "slasso.cv"),
        ({"lambda1": 1}, "exactly one spelling"),
        ({"lam": None, "lambda1": 1, "lambda2": 1, "alpha": 0.1}, "exactly one spelling"),
        ({"lam": None, "delta1": 1, "delta2": 2}, "delta2 must be"),
        ({"alpha": 1.5}, "alpha must be"),
        ({"intercept": "False"}, "True or False"),
        ({"family": "gamma"}, "family must be one of"),
        ({"tol": 0}, "tol must be"),
        ({"warm_start": [1, 2]}, "warm_start has 2 entries"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        slasso.fit(**{"Phi": PHI, "y": Y, "lam": 1.0, **change})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y;a;b\n1;2;1,5\n2;3;2,5\n", "column 'b'.*decimal commas"),
        ("Trial 7;;\ny;a;b\n1;2;1.5\n2;3;2.5\n", "column 'Unnamed: 1'.*title row"),
    ],
)
def test_misread_files_name_the_cause(text, message):
    table = pd.read_csv(io.StringIO(text), sep=";")
    with pytest.raises(ValueError, match=message):
        slasso.fit(table.iloc[:, 1:], table.iloc[:, 0], 1.0)


def test_pandas_is_aligned_by_label():
    frame, factor = pd.DataFrame(PHI, columns=NAMES), pd.Series(np.arange(6.0), NAMES)
    weights, groups = pd.Series(np.arange(1.0, 31)), pd.Series(np.arange(30) % 3)
    plain = slasso.fit(
        PHI, Y, 1, weights=weights.values, groups=groups.values, penalty_factor=range(6)
    )
    fit = slasso.fit(
        frame, pd.Series(Y)[::-1], 1, weights=weights[::-1], groups=groups[::-1],
        penalty_factor=factor[::-1],
    )  # fmt: skip
    np.testing.assert_allclose(fit.params[NAMES], plain.coef, atol=1e-12)
    np.testing.assert_allclose(fit.predict(frame[NAMES[::-1]], groups=groups[::-1]), plain.fitted)
    with pytest.raises(ValueError, match="y cannot be aligned"):
        slasso.fit(frame, pd.Series(Y, index=range(1, 31)), 1)
    with pytest.raises(ValueError, match="lacks the columns f"):
        fit.predict(frame.rename(columns={"f": "g"}), groups=groups)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(("alpha", "rest"), [(0.4, 0), (0.7, 1)])
def test_degenerate_columns_are_finite_and_flagged(store, alpha, rest):
    Phi = np.column_stack([PHI, np.zeros(30), np.full(30, 0.1)])
    fit = slasso.fit(store(Phi), Y, 1.0, alpha)
    np.testing.assert_allclose(
        fit.coef, [*slasso.fit(PHI, Y, 1.0, alpha).coef, rest, rest], atol=1e-10
    )
    notes = " ".join(slasso.fit(store(np.column_stack([Phi, PHI[:, 1]])), Y, 1.0).summary().notes)
    assert all(part in notes for part in ("decides: x6.", "decides: x7.", "x8 = x1"))
    assert slasso.fit(store(PHI), Y, 1.0).summary().notes == ()


def test_sparse_column_far_from_zero_keeps_its_digits():
    Phi = PHI + 1e9 * np.eye(6)[0]
    np.testing.assert_allclose(
        slasso.fit(sparse.csr_array(Phi), Y, 1).coef, EXPECTED.coef, atol=1e-6
    )


@pytest.mark.parametrize("call", [slasso.path, slasso.cv])
def test_constant_y(call):
    result = call(PHI, np.full(30, 0.1))
    fit = result[-1] if call is slasso.path else result.best
    assert not fit.coef.any() and fit.intercept == 0.1 and fit.converged and np.isfinite(fit.bic)
    assert "y is constant" in str(result.summary())


def test_one_column_and_one_row():
    assert slasso.fit([1, 2, 3], [2, 4, 6], 1.4, intercept=False).coef == pytest.approx(1.9)
    assert slasso.path([[1, 2]], [3]).predict([[5, 5]]) == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
@pytest.mark.parametrize("shape", [(40, 10), (20, 40)])
def test_units_do_not_matter(unit, shape):
    Phi, y, _ = planted(*shape)
    plain, scaled = (slasso.cv(u * Phi, u * y, 0.4, n_lambda=20, folds=3) for u in (1, unit))
    np.testing.assert_allclose(scaled.lambdas, plain.lambdas * unit**2)
    np.testing.assert_allclose(scaled.one_se.coef, plain.one_se.coef, atol=1e-9)


def test_a_job_too_large_is_refused():
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GiB.*lower n_lambda"):
        slasso.path(PHI, Y, n_lambda=10**12)
    with pytest.raises(MemoryError, match=r"Phi needs about 7,450.6 GiB.*sparse"):
        slasso.fit(np.broadcast_to(1.0, (10**6, 10**6)), np.ones(10**6), 1)


def test_import_is_light():
    heavy = {
        "matplotlib",
        "statsmodels",
        "pandas",
        "sklearn",
        "networkx",
        "joblib",
        "scipy.optimize",
    }
    code = f"import sys, slasso; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("name", ["baselines", "load", "metrics", "Network", "simulate"])
def test_each_late_name_can_be_the_first_used(name):
    subprocess.run([sys.executable, "-c", f"from slasso import {name}"], check=True)


def test_unbuilt_checkout_says_how_to_build(tmp_path):
    (tmp_path / "slasso").mkdir()
    with open(slasso.__file__, "rb") as source:
        (tmp_path / "slasso" / "__init__.py").write_bytes(source.read())
    command = [sys.executable, "-S", "-E", "-c", "import slasso"]
    assert b"pip install" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr
