"""Formulas, against designs built column by column."""

import pickle

import numpy as np
import pandas as pd
import pytest

import slasso

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"a": rng.normal(size=60), "b": rng.uniform(1, 3, 60), "site": ["n", "s", "w"] * 20}
)
TABLE["y"] = TABLE.a + np.log(TABLE.b) + (TABLE.site == "w") + 0.1 * rng.normal(size=60)
PHI = np.column_stack(
    [TABLE.site == "s", TABLE.site == "w", TABLE.a - TABLE.a.mean(), np.log(TABLE.b)]
)
FORMULA = "y ~ center(a) + np.log(b) + C(site)"


@pytest.mark.parametrize(
    ("call", "options"), [(slasso.fit, {"lam": 1}), (slasso.path, {}), (slasso.cv, {"alphas": 0.4})]
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formula_equals_its_design(call, options, dtype):
    table = TABLE.astype({"site": dtype})
    result = pickle.loads(pickle.dumps(call(FORMULA, data=table, weights="b", **options)))
    expected = call(PHI, TABLE.y, weights=TABLE.b, **options)
    # One site, no response and other means: the fitted levels and centre must be used.
    new = table.iloc[2::3, 2::-1].astype({"site": str}).astype({"site": dtype})
    np.testing.assert_allclose(result.predict(new), expected.predict(PHI[2::3]), atol=1e-9)


def test_intercept_follows_the_formula():
    assert slasso.fit("y ~ a", data=TABLE, lam=0).params.index.tolist() == ["a"]
    for fit in (
        slasso.fit("y ~ site - 1", data=TABLE, lam=0),
        slasso.fit("y ~ site", data=TABLE, lam=0, intercept=False),
    ):
        assert fit.intercept == 0
        np.testing.assert_allclose(fit.coef, TABLE.groupby("site").y.mean())


def test_callers_names_and_yes_no_response():
    power, table = 2, TABLE.assign(high=rng.random(60) < 0.5)

    def shift(x):
        return x + power

    fit = slasso.fit("high ~ I(a**power) + shift(b)", data=table, lam=1, family="binomial")
    Phi = np.column_stack([table.a**power, shift(table.b)])
    np.testing.assert_allclose(
        fit.predict(table), slasso.fit(Phi, table.high, 1, family="binomial").fitted
    )


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("y ~ a", TABLE.assign(a=TABLE.a.where(TABLE.index != 4)), "row 4, column 'a'"),
        ("y ~ site", TABLE.assign(site=[None, "s"] * 30), "row 0, column 'site'"),
        ("y ~ a", TABLE.assign(a="1,5"), "column 'a'.*decimal commas"),
        ("y ~ np.log(a)", TABLE, r"column 'np.log\(a\)'"),
        ("y ~ absent", TABLE, "absent"),
        ("site ~ a", TABLE, "one numeric column"),
        ("a + b", TABLE, "no response"),
        ("y ~ a", None, "needs data="),
    ],
)
def test_bad_tables(formula, table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        slasso.path(formula, data=table)


def test_bad_new_tables():
    fit = slasso.fit(FORMULA, data=TABLE, lam=1)
    with pytest.raises(ValueError, match="'east'"):
        fit.predict(TABLE.assign(site="east"))
    with pytest.raises(ValueError, match="lacks the column 'b'"):
        fit.predict(TABLE.drop(columns="b"))
