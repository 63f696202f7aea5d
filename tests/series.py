"""Simulated autoregressions, changed in the ways that ordinary series are, and Granger's test.

``effect[k, i, j]`` is that of j on i after k + 1 steps. The benchmarks use them too.
"""

import numpy as np
from scipy import signal, stats

KINDS = {
    "plain": "links alike",
    "signed": "half of the links inhibit",
    "spread": "lognormal strengths",
    "units": "own units and zeros",
    "memory": "own second-order dynamics",
    "lags": "delays of one to three steps",
    "drive": "an unrecorded driver",
    "season": "a season, in a phase of its own at each node",
    "error": "measurement error",
    "squash": "a saturating law",
    "drift": "slow trends",
    "colour": "noise correlated in time",
}
WARM_UP, DEEPEST = 100, 3


def world(kinds, seed, nodes=20, steps=500, degree=2.0, strength=0.15):
    """The effects, and the series as steps by nodes. `kinds` holds keys of KINDS."""
    rng, length = np.random.default_rng(seed), WARM_UP + steps
    size = strength * (rng.random((nodes, nodes)) < degree / (nodes - 1)) * (1 - np.eye(nodes))
    if "signed" in kinds:
        size *= rng.choice([-1, 1], size.shape)
    if "spread" in kinds:
        size *= rng.lognormal(0, 0.5, size.shape)
    delay = rng.integers(DEEPEST if "lags" in kinds else 1, size=size.shape)
    effect = size * (delay == np.arange(DEEPEST)[:, None, None])
    recent, older = np.full(nodes, 0.4), np.zeros(nodes)
    if "memory" in kinds:
        recent, older = rng.uniform(0, 0.8, nodes), -rng.uniform(0.1, 0.5, nodes)

    x = rng.standard_normal((length, nodes))
    if "colour" in kinds:
        x = signal.lfilter([1], [1, -0.6], x, axis=0)
    if "drive" in kinds:
        driver = signal.lfilter([0.5], [1, -0.9], rng.standard_normal(length))
        x += np.outer(driver, rng.uniform(0.5, 1.5, nodes))
    if "season" in kinds:
        x += np.sin(np.arange(length)[:, None] / 4 + rng.uniform(0, 2, nodes))
    for t in range(DEEPEST, length):
        x[t] += recent * x[t - 1] + older * x[t - 2]
        for k in range(DEEPEST):
            x[t] += effect[k] @ (np.tanh(2 * x[t - 1 - k]) if "squash" in kinds else x[t - 1 - k])
    x = x[WARM_UP:]

    if "error" in kinds:
        x += 0.5 * rng.standard_normal(x.shape)
    if "drift" in kinds:
        x += np.outer(np.linspace(-3, 3, steps), rng.standard_normal(nodes))
    if "units" in kinds:
        unit = 10 ** rng.uniform(-2, 2, nodes)
        x, effect = (x + 5 * rng.standard_normal(nodes)) * unit, effect * np.outer(unit, 1 / unit)
    return effect, x


def lagged(runs, order):
    """Each row that has a past, and that past as rows by lags by nodes."""
    past = [np.stack([run[order - k : -k] for k in range(1, order + 1)], axis=1) for run in runs]
    return np.vstack([run[order:] for run in runs]), np.vstack(past)


def granger(runs):
    """P-values of the conditional F-tests, at the order that the BIC prefers."""
    now, past = lagged(runs, DEEPEST)
    (rows, n), fits = now.shape, []
    for order in range(1, max(1, min(DEEPEST, rows // (2 * n))) + 1):
        X = np.column_stack([past[:, :order].reshape(rows, -1), np.ones(rows)])
        X = X / np.linalg.norm(X, axis=0)
        covariance = np.linalg.pinv(X.T @ X)
        coef = covariance @ X.T @ now
        squares = ((now - X @ coef) ** 2).sum(axis=0)
        bic = rows * np.log(squares).sum() + coef.size * np.log(rows)
        fits.append((bic, order, covariance, coef, squares))
    _, order, covariance, coef, squares = min(fits, key=lambda fit: fit[0])
    spare, p_values = max(rows - len(coef), 1), np.ones((n, n))
    for j in range(n):
        own = slice(j, order * n, n)
        wald = np.einsum("ki,ki->i", coef[own], np.linalg.solve(covariance[own, own], coef[own]))
        p_values[:, j] = stats.f.sf(wald * spare / (order * squares), order, spare)
    return p_values


def discoveries(p_values, rate=0.05):
    """The pairs that Benjamini and Hochberg's rule takes."""
    pairs, found = ~np.eye(len(p_values), dtype=bool), np.zeros(p_values.shape)
    found[pairs] = stats.false_discovery_control(p_values[pairs]) <= rate
    return found
