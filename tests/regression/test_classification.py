"""Binomial responses as users bring them, and the measures of cross-validation."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.model_selection import KFold

import slasso
from slasso.regression.folds import split

rng = np.random.default_rng(0)
PHI = rng.normal(size=(90, 3))
HIT = PHI[:, 0] + rng.logistic(size=90) > 0
WEIGHTS = rng.uniform(0.5, 2, 90)
WORDS = np.where(HIT, "yes", "no")
EXPECTED = slasso.fit(PHI, 1.0 * HIT, 1, family="binomial")
SPLITS = list(KFold(3).split(PHI))


@pytest.mark.parametrize(
    ("y", "classes"),
    [
        (HIT, (False, True)),
        (1 * HIT, (0, 1)),
        (HIT + 1, (1, 2)),
        (2 * HIT - 1, (-1, 1)),
        (WORDS, ("no", "yes")),
        (WORDS.tolist(), ("no", "yes")),
        (WORDS[:, None], ("no", "yes")),
        (pd.Series(WORDS, dtype="string"), ("no", "yes")),
        (pl.Series(WORDS), ("no", "yes")),
        (pd.Categorical(np.where(HIT, "ill", "well"), ["well", "?", "ill"]), ("well", "ill")),
        (pd.Categorical(1 * HIT, [1, 0]), (0, 1)),
    ],
)
def test_two_labels_give_the_zero_one_fit(y, classes):
    table = {"a": PHI[:, 0], "b": PHI[:, 1], "c": PHI[:, 2], "y": y[:, 0] if np.ndim(y) == 2 else y}
    for fit in (
        slasso.fit(PHI, y, 1, family="binomial"),
        slasso.fit("y ~ .", data=table, lam=1, family="binomial"),
    ):
        np.testing.assert_allclose(fit.coef, EXPECTED.coef)
        assert fit.classes == classes
        predicted = fit.predict(type="class").tolist()
        assert predicted == [classes[int(p > 0.5)] for p in EXPECTED.fitted]
        assert type(predicted[0]) is type(classes[0])


def test_labels_are_aligned_and_named():
    frame, y = pd.DataFrame(PHI), pd.Series(WORDS)[::-1]
    path = slasso.path(frame, y, lambdas=[9, 1], family="binomial")
    np.testing.assert_allclose(path.coef[1], EXPECTED.coef, atol=1e-4)
    assert path.predict(frame[:4], type="class").shape == (4, 2)
    assert path.summary().facts["Success"] == "yes"


def test_successes_and_failures_match_statsmodels():
    trials = np.arange(90) % 7
    hits = np.random.default_rng(1).binomial(trials, EXPECTED.fitted)
    counts = np.column_stack([hits, trials - hits])
    model = sm.GLM(counts[trials > 0], sm.add_constant(PHI)[trials > 0], sm.families.Binomial())
    table = pd.DataFrame(np.hstack([PHI, counts]), columns=list("abcsf"))
    options = {"lam": 0, "family": "binomial", "tol": 1e-12}
    for fit in (
        slasso.fit(PHI, counts, **options),
        slasso.fit(table[list("abc")], table[["s", "f"]][::-1], **options),
        slasso.fit("s + f ~ .", data=table, **options),
        slasso.fit("cbind(s, f) ~ a + b + c", data=table, **options),
    ):
        np.testing.assert_allclose([fit.intercept, *fit.coef], model.fit().params, atol=1e-6)


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        (["a", "b", "c"] * 30, "binomial", "holds 3: 'a', 'b', 'c'; merge"),
        (["yes", "no", "Yes "] * 30, "binomial", "case or spaces"),
        (["yes"] * 90, "binomial", "needs both"),
        (["yes", None, "no"] * 30, "binomial", "missing at row 1"),
        (["0,1", "0,5", "1"] * 30, "binomial", "decimal commas"),
        ([0, 1, 2] * 30, "binomial", "row 2.*successes and failures"),
        ([0, 100] * 45, "binomial", "out of range"),
        (WORDS[:5], "binomial", "5 entries"),
        ([[1, -1]] * 90, "binomial", "negative at row 0, column 1"),
        ([[1, 2]] * 90, "gaussian", "family='binomial'"),
        (WORDS, "gaussian", "family='binomial'"),
    ],
)
def test_bad_responses_are_named(y, family, message):
    with pytest.raises(ValueError, match=message):
        slasso.fit(PHI, y, 1, family=family)


def test_classes_need_the_binomial_family():
    with pytest.raises(ValueError, match="family='binomial'"):
        slasso.fit(PHI, HIT, 1).predict(type="class")
    with pytest.raises(ValueError, match="family='binomial'"):
        slasso.cv(PHI, HIT, measure="auc")


@given(seed=st.integers(0, 999), k=st.integers(2, 7), n_groups=st.integers(1, 12))
def test_folds_balance_the_rare_class_and_each_group(seed, k, n_groups):
    rng = np.random.default_rng(seed)
    y, groups = 1.0 * (rng.random(60) < rng.random()), rng.integers(n_groups, size=60)
    used = rng.random(60) < 0.9
    tests = np.array([test for _, test in split(k, seed, used, groups, y, stratify=True)])
    assert (tests.sum(axis=0) == used).all() and len(tests) == k
    rare = y == 1 if 2 * y[used].sum() <= used.sum() else y == 0
    for rows in (rare, *(groups == g for g in range(n_groups))):
        assert np.ptp(tests[:, rows].sum(axis=1)) <= 1


def test_two_events_never_share_a_fold_and_one_is_reported():
    y = np.arange(90) < 2
    for seed in range(5):
        cv = slasso.cv(PHI, y, 0, lambdas=[5], folds=2, seed=seed, family="binomial", keep=True)
        np.testing.assert_allclose(cv.held_out, 1 / 45, rtol=1e-6)
    with pytest.warns(slasso.DataWarning, match="1 of 2 folds train on one class"):
        slasso.cv(PHI, np.arange(90) < 1, 0, lambdas=[5], folds=2, family="binomial")


@pytest.mark.parametrize(
    ("measure", "score"),
    [
        ("deviance", lambda y, p, **w: 2 * metrics.log_loss(y, p, **w)),
        ("mse", metrics.mean_squared_error),
        ("mae", metrics.mean_absolute_error),
        ("class", lambda y, p, **w: metrics.zero_one_loss(y, p > 0.5, **w)),
        ("auc", metrics.roc_auc_score),
    ],
)
def test_measures_match_scikit_learn(measure, score):
    options = {"family": "binomial", "weights": WEIGHTS, "folds": SPLITS, "keep": True}
    cv = slasso.cv(PHI.round(), WORDS, 0.2, lambdas=[99, 9, 1], measure=measure, **options)
    totals = [WEIGHTS[test].sum() for _, test in SPLITS]
    for mean, p in zip(cv.mean[0], cv.held_out[0], strict=True):
        scores = [score(HIT[test], p[test], sample_weight=WEIGHTS[test]) for _, test in SPLITS]
        assert mean == pytest.approx(np.average(scores, weights=totals))
    assert cv.mean[cv.best_index] == (cv.mean.max() if measure == "auc" else cv.mean.min())
    assert cv.best.lam == cv.lambdas[cv.best_index] <= cv.one_se.lam
    assert cv.summary().facts["Error"] in cv.plot().get_ylabel()


def test_auc_of_one_fold_has_delongs_error():
    options = {"family": "binomial", "measure": "auc", "lambdas": [1]}
    cv = slasso.cv(PHI, HIT, 0, folds=SPLITS[:1], keep=True, **options)
    test = SPLITS[0][1]
    p, y = cv.held_out[0, 0, test], HIT[test]
    wins = p[y][:, None] > p[~y]
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert cv.se[0, 0] == pytest.approx(np.sqrt(variance))
    assert np.isnan(np.delete(cv.held_out[0, 0], test)).all()
    with pytest.raises(ValueError, match="use fewer folds"):
        slasso.cv(PHI, HIT, 0, folds=90, **options)


def test_held_out_predictions_come_from_the_other_rows():
    cv = slasso.cv(PHI, HIT, 0.4, lambdas=[3], folds=SPLITS, family="binomial", keep=True)
    for train, test in SPLITS:
        fit = slasso.fit(PHI[train], HIT[train], 2, family="binomial")
        np.testing.assert_allclose(cv.held_out[cv.best_index][test], fit.predict(PHI[test]), 1e-3)
