"""Formulas, against designs built column by column."""

import copy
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
        ("y ~ a^2", TABLE, r"I\(a\*\*2\)"),
        ("y ~ factor(site)", TABLE, r"C\(a\)"),
        ("y ~ a", pd.DataFrame({"y;a": ["1;2"]}), "sep="),
        ("y ~ site", TABLE.rename(columns=str.title), "spells 'site' as 'Site'"),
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


def as_polars(table):
    import polars as pl

    return pl.from_pandas(table)


def as_arrow(table):
    import pyarrow as pa

    return pa.Table.from_pandas(table, preserve_index=False)


def arrow_backed(table):
    return as_arrow(table).to_pandas(types_mapper=pd.ArrowDtype)


FORMS = [pd.DataFrame, pd.DataFrame.convert_dtypes, as_polars, as_arrow, arrow_backed, dict]
WIDE = TABLE.assign(
    k=np.arange(60) % 5,
    flag=TABLE.a > 0,
    day=pd.date_range("2024-01-20", periods=60, freq="19h"),
    size=pd.Categorical(["S", "L", "M", "M"] * 15, ["S", "M", "L"], ordered=True),
    **{"body mass": TABLE.b**2},
)
SCORES = {"n": 1.0, "s": 5.0, "w": 2.0}


@pytest.mark.parametrize(
    "terms",
    [
        "a.clip(-1, 1) + b.abs() + site.isin(['n']) + a.apply(np.exp)",
        "C(day.dt.month) + day.dt.hour + Q('body mass')",
        "site.map(SCORES) + I(site + '!' == 'w!') + C(k % 2):a + flag",
        "I(size >= 'M') + size.cat.codes:a + C(size, Poly):b",
        "center(k) + bs(b, df=4) + C(k.astype(str), Treatment('2')):a + I(k & 2):b",
    ],
)
def test_formulas_give_what_statsmodels_gives(terms):
    from statsmodels.formula.api import ols

    a = b = k = site = np.arange(60.0)  # noqa: F841 (namesakes of columns, which must not be read)
    expected = ols(f"y ~ {terms}", WIDE).fit()
    fit = slasso.fit(f"y ~ {terms}", data=WIDE, lam=0, tol=1e-12)
    assert fit.params.index.tolist() == expected.params.index.tolist()[1:]
    np.testing.assert_allclose(fit.fitted, expected.fittedvalues, atol=1e-6)
    for form in FORMS:
        np.testing.assert_allclose(fit.predict(form(WIDE[::-7])), fit.fitted[::-7], atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_the_tables_type_does_not_change_the_fit(form):
    formula = "y ~ a + C(k) + site + flag + day.dt.hour"
    expected = slasso.fit(formula, data=WIDE, lam=0.1, weights="b")
    fit = slasso.fit(formula, data=form(WIDE), lam=0.1, weights="b")
    pd.testing.assert_series_equal(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict(WIDE), expected.fitted)


def test_a_name_that_is_called_is_a_function():
    C, center = 3.0, "here"  # noqa: F841
    fit = slasso.fit(
        "y ~ C(site) + center(a) + I(C * b.map(lambda y: y)) + I",
        data=TABLE.assign(I=WIDE.k),
        lam=0,
    )
    Phi = np.column_stack([PHI[:, :3], 3 * TABLE.b, WIDE.k])
    np.testing.assert_allclose(fit.coef, slasso.fit(Phi, TABLE.y, 0).coef, atol=1e-7)


def test_a_dot_is_the_other_columns():
    table = WIDE[["y", "a", "b", "body mass", "site"]].assign(
        Intercept=WIDE.k, **{"class": PHI[:, 3]}
    )
    fit = slasso.fit('np.exp(y) ~ . - Q("class")', data=table, lam=1, weights="b")
    assert list(fit.params.index) == [
        "site[T.s]",
        "site[T.w]",
        "a",
        "Q('body mass')",
        "Q('Intercept')",
    ]
    np.testing.assert_allclose(fit.predict(table.assign(extra=1)), fit.fitted)
    wide = pd.DataFrame(rng.normal(size=(5, 600))).add_prefix("x")
    assert len(slasso.fit("x0 ~ .", data=wide, lam=1).coef) == 599  # too many for patsy's recursion


@pytest.mark.parametrize("name", ["body mass", "class", "1st", "Sepal.Length", "a$", "µ", "nan"])
def test_an_odd_name_gets_its_cure(name):
    table = TABLE.assign(**{name: TABLE.b})
    with pytest.raises(ValueError, match=r"write the column .* as Q\("):
        slasso.fit(f"y ~ {name}", data=table, lam=1)
    quoted = slasso.fit(f"y ~ Q({name!r})", data=table, lam=1)
    assert quoted.coef == slasso.fit("y ~ b", data=table, lam=1).coef


@pytest.mark.parametrize("code", ["I(big**2)", "np.square(big)", "big.pow(2)", "I(big * big)"])
def test_big_integers_do_not_wrap_around(code):
    table = pd.DataFrame({"big": 4 * 10**9 * np.arange(1, 9)}).assign(y=lambda t: t.big**2.0)
    fit = slasso.fit(f"y ~ {code} - 1", data=table, lam=0)
    assert fit.coef == pytest.approx(1)
    np.testing.assert_allclose(fit.predict(table), table.y)


def test_long_identifiers_stay_apart():
    table = TABLE.assign(id=2**60 + np.arange(60) % 3)
    fit = slasso.fit("y ~ C(id)", data=table, lam=0)
    np.testing.assert_allclose(fit.predict(table), table.groupby("id").y.transform("mean"))
    with pytest.raises(ValueError, match="floats cannot hold"):
        slasso.fit("y ~ I(id % 2)", data=table, lam=0)


@pytest.mark.parametrize(
    "day", [WIDE.day, WIDE.day.dt.date, WIDE.day.astype(str), WIDE.day - WIDE.day[0]]
)
def test_dates_are_categories_only_on_request(day):
    table = TABLE.assign(day=day)
    with pytest.raises(ValueError, match=r"holds dates.*C\(day\)"):
        slasso.fit("y ~ day", data=table, lam=1)
    fit = slasso.fit("y ~ C(day)", data=table, lam=0.1)
    assert len(fit.coef) == day.nunique() - 1
    np.testing.assert_allclose(fit.predict(table[::9]), fit.fitted[::9])


def test_new_rows_are_read_as_the_fitted_ones_were():
    table = WIDE.assign(day=WIDE.day.dt.tz_localize("Asia/Tokyo"))
    fit = slasso.fit("y ~ day.dt.hour + I(size > 'S') + C(k)", data=table, lam=0.01)
    other = table.assign(day=table.day.dt.tz_convert("UTC")).astype({"size": str, "k": float})
    for new in (other, other.astype({"day": str}), other.astype({"size": "category"})):
        np.testing.assert_allclose(fit.predict(new), fit.fitted)
    assert fit.predict(table[:0]).shape == (0,)
    with pytest.raises(ValueError, match="with a time zone"):
        fit.predict(WIDE)
    with pytest.raises(ValueError, match="'XL'"):
        fit.predict(table.assign(size="XL"))


def test_a_callers_vector_is_a_column_that_new_tables_supply():
    z = TABLE.b.to_numpy()
    fit = slasso.fit("y ~ a + z", data=TABLE, lam=0.1)
    np.testing.assert_allclose(fit.predict(TABLE.assign(z=z)[::-1]), fit.fitted[::-1])
    with pytest.raises(ValueError, match="one value for each"):
        fit.predict(TABLE[:5])
    z = TABLE.b[::-1]
    with pytest.raises(ValueError, match="other row labels"):
        slasso.fit("y ~ a + z", data=TABLE, lam=0.1)


def test_one_row_or_one_column_is_a_table():
    fit = slasso.fit("y ~ center(a) + np.exp(a)", data=TABLE, lam=0.1)
    np.testing.assert_allclose(fit.predict(TABLE.a[:2]), fit.fitted[:2])
    for row in (TABLE.iloc[0], dict(TABLE.iloc[0])):
        np.testing.assert_allclose(fit.predict(row), fit.fitted[:1])


def test_categories_spelled_almost_alike_are_noted():
    fit = slasso.fit("y ~ site", data=TABLE.assign(site=["n", "N ", "w"] * 20), lam=1)
    assert "kept apart: 'N ', 'n'." in fit.summary().notes[0]
    assert slasso.fit("y ~ site", data=TABLE, lam=1).summary().notes == ()


def halve(x):
    return x / 2


def test_pickling_keeps_the_functions_that_it_can():
    def local(x):
        return x / 2

    kept, lost = (slasso.fit("y ~ f(a)", data=TABLE, lam=1) for f in (halve, local))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(kept)).predict(TABLE), kept.fitted)
    np.testing.assert_allclose(copy.deepcopy(lost).predict(TABLE), kept.fitted)
    with pytest.raises(ValueError, match="'f' could not be pickled"):
        pickle.loads(pickle.dumps(lost)).predict(TABLE)
