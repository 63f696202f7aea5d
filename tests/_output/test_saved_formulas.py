"""A formula from a file predicts as it did when it was fitted, and can do nothing else."""

import builtins
import io
import os
import sys
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy import log  # noqa: F401 (a formula calls it)
from saved_results import FIXTURES, RICH, edited, saved

import slasso

TABLE = RICH.assign(flag=RICH.a > 0, wait=RICH.day - RICH.day[0], **{"body mass": RICH.b**2})
KNOTS = [-0.2, 0.3]
START = pd.Timestamp("2024-01-01", tz="UTC")


def reloaded(result):
    return slasso.load(io.BytesIO(saved(result)))


def with_formula(text, version=1, **fields):
    """A fixture whose formula has been rewritten."""

    def change(manifest, _):
        formula = manifest["result"]["Fit"]["problem"]["Problem"]["formula"]["Formula"]
        formula.update(text=text, objects={"dict": {}})
        for field, entries in fields.items():
            formula[field]["dict"] |= {name: entries[name](formula) for name in entries}

    return slasso.load(edited((FIXTURES / f"v{version}" / "fit.npz").read_bytes(), change))


@pytest.mark.parametrize(
    "terms",
    [
        "(a + b + site)**999 - a:b:site",
        "C(k, Sum) + C(site, Treatment('s')):a + C(k // 2, Poly)",
        "C(site, [[1, 2], [3, 4], [0, 9]], levels=['w', 's', 'n'])",
        "I(k**2) + I(-a / 2**3) + I((a > 0) & ~flag | (site == 'n')) + I(k & 1 << 1)",
        "np.where(flag, a, np.pi) + np.clip(b, None, 1) + np.round(c, 1) + log(Q('body mass'))",
        "center(center(a)**2) + standardize(b, ddof=1) + bs(c, df=2 + 3) + cr(d, knots=KNOTS)",
        "te(cr(a, df=3), cc(b, df=3), constraints='center')",
        "a.abs() + b.clip(-1, upper=1) + site.isin(['n']) + flag.astype(int):c + site.str.len()",
        "day.dt.hour + I((day - START).dt.days) + wait.dt.total_seconds() + I(size > 'M')",
        ". - day - wait",
    ],
)
def test_a_loaded_formula_predicts_without_eval(terms, monkeypatch):
    fit = slasso.fit(f"y ~ {terms}", data=TABLE, lam=0.01)
    loaded = reloaded(fit)
    np.testing.assert_allclose(loaded.predict(TABLE[::-5]), fit.fitted[::-5], atol=1e-8)
    loaded = reloaded(fit)  # the first has imported whatever is needed
    with monkeypatch.context() as patch:
        patch.delattr(builtins, "eval")
        patch.delattr(builtins, "exec")
        again = loaded.predict(TABLE)
    np.testing.assert_allclose(again, fit.fitted, atol=1e-8)


def test_the_callers_function_is_not_mistaken_for_patsys():
    def scale(x):
        return 2 * x

    fit = slasso.fit("y ~ scale(a)", data=TABLE, lam=0.01)
    with pytest.raises(ValueError, match=r"scale\(a\), which a file may not run.*params"):
        reloaded(fit).predict(TABLE)
    np.testing.assert_allclose(reloaded(fit).predict({"scale(a)": scale(TABLE.a)}), fit.fitted)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "code", ["open({0!r}, 'w')", "np.save({0!r}, a)", "a.to_csv({0!r})", "Q('open')({0!r}, 'w')"]
)
def test_a_formula_from_a_file_runs_no_code(code, version, tmp_path):
    text = f"y ~ {code.format(str(tmp_path / 'ran'))}"
    named_alike = {"open": lambda formula: formula["variables"]["dict"]["a"]}
    with pytest.raises(ValueError, match="may not run"):
        with_formula(text, version, variables=named_alike).predict(TABLE)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("text", ["1 ~ 1", "y ~ m.f(a)", "y ~ m(a)", "y ~ I(m)"])
def test_a_file_names_nothing_that_is_imported(text, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="formula"):
        with_formula(text, modules={"m": lambda _: "bystander"}).predict(TABLE)
    assert "bystander" not in sys.modules


def many(pattern, count, operator):
    return operator.join(pattern.format(k) for k in range(count))


@pytest.mark.parametrize(
    "terms",
    [
        "I(a * 9**9**9)",
        "I(a * (1 << 10**10))",
        "I('a' * 10**10)",
        "I([0] * 10**10)",
        "I(site * 10**9)",
        "I('%9999999999d' % 1)",
        "I(np.where(a > 0, 'p', 'q') * 10**9)",
        "np.round(a, 10**9)",
        "np.exp(a, a)",
        "a.__class__",
        "I([x for x in a])",
        "I(lambda: 1)",
        "bs(a, df=10**9)",
        "bs(a, 10**9)",
        "bs(a, df=41, degree=40)",
        "bs(a, knots=[0], degree=10**9)",
        "cr(a, df=1e9)",
        f"te({many('cr(a, df=9)', 12, ',')})",
        f"I([{many('[{}]', 9, ',')}] == a)",
        f"({many('I(a + {})', 40, '+')})**999",
        many("I(a + {})", 40, "*"),
        many("I(a > {})", 40, ":"),
        many("C(a + {})", 8, ":"),
        many("bs(a + {}, df=9)", 12, ":"),
        f"C(a, Poly, levels=[{many('{}', 2000, ',')}])",
        "(" * 3000 + "a" + ")" * 3000,
        "I(" + "-" * 9000 + "a)",
        "a + " * 10**5 + "a",
    ],
    ids=lambda terms: terms[:30],
)
def test_a_greedy_formula_is_refused_cheaply(terms):
    fit = with_formula(f"y ~ {terms}")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="formula"):
            fit.predict(TABLE)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2**26


@pytest.mark.parametrize(
    "terms",
    [
        "I(tall * wide)",
        "I(tall @ wide)",
        "te(a, constraints=wide)",
        "standardize(wide, ddof=tall)",
        "bs(a, df=4, lower_bound=tall, upper_bound=wide)",
    ],
)
def test_constants_cannot_be_multiplied_into_a_huge_array(terms):
    def change(manifest, arrays):
        formula = manifest["result"]["Fit"]["problem"]["Problem"]["formula"]["Formula"]
        arrays.update(tall=np.ones((10**5, 1)), wide=np.ones((1, 10**5)))
        constants = {name: {"array": name} for name in ("tall", "wide")}
        formula.update(text=f"y ~ {terms}", constants={"dict": constants})

    fit = slasso.load(edited((FIXTURES / "v1" / "fit.npz").read_bytes(), change))
    with pytest.raises(ValueError, match="may not run"):
        fit.predict(TABLE)


def test_version_1_formulas_predict_what_patsy_gives():
    terms = "C(site, Sum) + bs(a, df=2, degree=2)"
    fit = with_formula(f"y ~ {terms}")
    expected = np.asarray(patsy.dmatrix(terms, TABLE))[:, 1:] @ fit.coef + fit.intercept
    np.testing.assert_allclose(fit.predict(TABLE[::-5]), expected[::-5])
