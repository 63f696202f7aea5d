"""probabilities on rows that are not independent and alike, and on ones that only look so."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit

import slasso

pytestmark = pytest.mark.filterwarnings("error")

ANY = {"levels": (-1, 0, 1), "scale": None, "spread": None}
EFFECTS = np.arange(40) < 3


def fit_quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the rows are repeated", slasso.DataWarning)
        return slasso.probabilities(*arguments, **options)


def design_effect(result):
    found = re.search(r"design effect of ([\d.]+)", " ".join(result.summary().notes))
    return float(found[1]) if found else 1.0


def rows(kind, rng):
    """300 rows of 41 unrelated variables, and the design effect that theory gives them."""
    z, shuffled = rng.normal(size=(300, 41)), rng.permutation(300) // 5
    sizes = np.where(np.arange(300) % 10, 1.0, 4.0)
    return {
        "autocorrelated": (lfilter([1], [1, -0.8], z, axis=0), (1 + 0.8**2) / (1 - 0.8**2)),
        "repeated": (z[np.sort(shuffled)], 5),
        "shuffled": (z[shuffled], 5),
        "nearly repeated": (z[shuffled] + 0.1 * rng.normal(size=z.shape), 5),
        "uneven": (z * sizes[:, None], np.mean(sizes**4) / np.mean(sizes**2) ** 2),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["autocorrelated", "repeated", "shuffled", "nearly repeated", "uneven"]
)
def test_the_design_effect_is_that_of_theory_and_the_effects_are_found(kind):
    z, theory = rows(kind, np.random.default_rng(11))
    result = fit_quietly(z[:, 1:], z[:, 1:] @ EFFECTS + z[:, 0], **ANY)
    assert design_effect(result) == pytest.approx(theory, rel=0.25)
    assert result.prob[EFFECTS].min() > 0.95 > result.prob[~EFFECTS].max()


def test_a_warning_names_the_rows_if_they_would_have_made_effects():
    z, _ = rows("shuffled", np.random.default_rng(12))
    with pytest.warns(slasso.DataWarning, match="rows are repeated.*changed the selection"):
        result = slasso.probabilities(z[:, 1:], z[:, 0], **ANY)
    assert result.select() == []


@pytest.mark.parametrize("p", [10, 150])
@pytest.mark.parametrize("noise", [None, 2.0])
def test_repeating_every_row_adds_no_evidence(p, noise):
    rng = np.random.default_rng(13)
    Phi = rng.normal(size=(30, p))
    y, again = Phi[:, :3].sum(axis=1) + 2 * rng.normal(size=30), rng.permutation(120) // 4
    once = slasso.probabilities(Phi, y, noise=noise)
    repeated = fit_quietly(Phi[again], y[again], noise=noise)
    assert_allclose(repeated.prob, once.prob, atol=0.15)
    assert repeated.noise == pytest.approx(once.noise, rel=0.1)


def test_repeated_binomial_rows_add_no_evidence_but_repeated_trials_do():
    rng = np.random.default_rng(14)
    Phi, again = rng.normal(size=(80, 10)), rng.permutation(400) // 5
    chance = expit(Phi[:, :2].sum(axis=1))
    y = rng.random(80) < chance
    once = slasso.probabilities(Phi, y, family="binomial")
    assert_allclose(fit_quietly(Phi[again], y[again], family="binomial").prob, once.prob, atol=0.1)
    trials = slasso.probabilities(Phi[again], rng.random(400) < chance[again], family="binomial")
    assert design_effect(trials) == 1


def test_repeated_rows_of_several_responses_add_no_evidence():
    rng = np.random.default_rng(15)
    Phi, again = rng.normal(size=(60, 12)), rng.permutation(240) // 4
    y = Phi @ np.eye(3)[np.arange(12) % 3] + 4 * rng.normal(size=(60, 3))
    once = slasso.probabilities(Phi, y, exclusive=True)
    assert_allclose(fit_quietly(Phi[again], y[again], exclusive=True).prob, once.prob, atol=0.15)


def test_covariates_regressed_out_beforehand_count_as_if_they_had_been_passed():
    rng = np.random.default_rng(16)
    Phi, covariates = rng.normal(size=(50, 200)), rng.normal(size=(50, 15))
    y, free = 1.5 * Phi[:, 0] + rng.normal(size=50), np.c_[np.ones(50), covariates]
    residuals = (values - free @ np.linalg.lstsq(free, values, None)[0] for values in (Phi, y))
    result = slasso.probabilities(*residuals, **ANY)
    passed = slasso.probabilities(Phi, y, covariates=covariates, **ANY)
    assert_allclose(result.prob, passed.prob, atol=0.1)
    assert design_effect(result) == pytest.approx(49 / 34, abs=0.05)


@pytest.mark.parametrize(
    "kind", ["plain", "correlated", "trending", "sorted", "heavy tails", "interaction"]
)
def test_independent_errors_are_not_discounted(kind):
    rng = np.random.default_rng(17)
    Phi, errors = rng.normal(size=(300, 40)), rng.normal(size=300)
    if kind == "correlated":
        Phi += rng.normal(size=(300, 1))
    if kind == "trending":
        Phi += np.outer(np.linspace(-2, 2, 300), rng.normal(size=40))
    if kind == "heavy tails":
        errors = rng.standard_t(4, 300)
    if kind == "interaction":
        Phi = np.sign(Phi[:, :5])
        errors += Phi[:, 3] * Phi[:, 4]
    y = Phi[:, :3].sum(axis=1) / 2 + errors
    order = np.argsort(y) if kind == "sorted" else np.arange(300)
    result = slasso.probabilities(Phi[order], y[order], **ANY)
    assert design_effect(result) == 1 and result.prob[:3].min() > 0.95


def test_an_outlier_is_named_and_is_a_warning_if_it_hides_effects():
    rng = np.random.default_rng(18)
    Phi = rng.normal(size=(300, 40))
    y, weights = Phi @ EFFECTS + rng.normal(size=300), np.ones(300)
    y[7], weights[2] = -999, 0
    with pytest.warns(slasso.DataWarning, match=r"outliers in y, at row position\(s\) 7, and"):
        slasso.probabilities(Phi, y, weights=weights, **ANY)
    y[7] = 25
    assert "7, but the selection is the same" in slasso.probabilities(Phi, y).summary().notes[0]
