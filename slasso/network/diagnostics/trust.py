"""Decide whether a fitted network deserves a warning."""

import numpy as np

from slasso.network.diagnostics.inspection import Inspection, common_weight
from slasso.network.equations import Pool
from slasso.network.estimators.convex import Fitted, Request
from slasso.network.estimators.directed import Directed
from slasso.network.estimators.estimate import Estimate, Point
from slasso.network.estimators.tuning import grid, risk, survey

_SAMPLE = 24
TOO_FEW = "too few rounds to trust this network"
MISFIT = "the model does not fit"


def caution(pool: Pool, request: Request, fitted: Fitted, seen: Inspection) -> str | None:
    """The reason to doubt the network, if there is one."""
    n, df = pool.equations.spare.sum(), fitted.estimate.df
    if n and seen.rounded_deviance.sum() <= 1e-16 * seen.null_deviance.sum():
        return None
    # A penalty of the user's own may shrink the weights, which says nothing about the data.
    if request.lam is None and n:
        if misfit := _misfit(pool, request, fitted.estimate, seen):
            return f"{MISFIT}: {misfit}"
        x = fitted.estimate.weights.data
        links, torn = (x > 0.5).sum(), ((x > 0.25) & (x < 0.75)).sum()
        if not links and n < 8 * pool.equations.n_nodes and seen.null_deviance.any():
            return f"{TOO_FEW}: no link stands out, but there are few equations; record more rounds"
        diffuse = x[(x > 0) & (x <= 0.5)].sum() > x[x > 0.5].sum()
        if (torn > 0.4 * links or diffuse) and seen.deviance.sum() < 0.8 * seen.null_deviance.sum():
            return (
                f"{TOO_FEW}, unless the model does not fit: the weights do not settle near 0 and 1 "
                f"({torn:,} entries are between ¼ and ¾, against {links:,} above ½); record more "
                "rounds, or use slasso.posterior to see which pairs are in doubt"
            )
    nodes = pool.equations.n_nodes
    if n < 3 * nodes < nodes * (nodes - 1) / 2 and not pool.equations.known.nnz:
        return f"{TOO_FEW}: there are fewer than three equations per node; record more rounds"
    if df >= 0.95 * n:
        return f"{TOO_FEW}: the fit spends {df:,} of the {n:,} equations; record more rounds"
    return None


def _misfit(pool: Pool, request: Request, estimate: Estimate, seen: Inspection) -> str | None:
    """Name a rival that predicts clearly better: links of another strength, or free weights."""
    family, spare = pool.equations.family, pool.equations.spare
    n, sample = spare.sum(), pool.equations.sample(_SAMPLE)
    if n < 30 or estimate.df >= 0.9 * n:
        return None
    m = spare[sample].sum()
    own = risk(Point(0, seen.deviance[sample].sum(), estimate.df * m / n, m, 0), family)
    negligible = 1e-10 * seen.null_deviance.sum() / n
    free = own if own <= negligible else min(own, _free_risk(pool, request))
    if family == "gaussian":
        weight, rss = common_weight(pool.equations, estimate.weights + pool.equations.present)
        overall = risk(Point(0, seen.deviance.sum(), estimate.df, n, 0), family)
        as_good = rss / n <= max(1.5 * overall * free / (own or 1), negligible)
        if as_good and 1.5 * rss < seen.rounded_deviance.sum() and abs(weight - 1) > 0.02:
            return (
                f"links act with {weight:.3g} times the strength assumed; check the coupling, "
                "or estimate it with coupling=None"
            )
    margin = own * (0.15 + 4 / np.sqrt(m)) if family == "gaussian" else 0.005 * own + 20 / m
    if own - free <= margin:
        return None
    cure = "" if request.directed else "if links may be one-way, pass directed=True; otherwise "
    return (
        f"directed, unbounded weights have {1 - free / own:.0%} less prediction error; "
        f"{cure}check the coupling, or estimate it with coupling=None"
    )


def _free_risk(pool: Pool, request: Request) -> float:
    """The prediction error of directed, unbounded weights on a sample of the nodes."""
    free = Request(True, -np.inf, np.inf, tol=1e-4)
    if (request.directed, request.lower, request.upper) == (free.directed, free.lower, free.upper):
        return np.inf
    settings, family = free.settings(), pool.equations.family
    lambdas = grid(family, survey(pool, _SAMPLE).top, settings.alpha)[::2]
    # The risk estimate flatters a fit that nears saturation, so those pay a surcharge.
    return min(
        risk(point, family) / (1 - point.df / point.n) if point.df < 0.7 * point.n else np.inf
        for point in Directed(pool, settings, _SAMPLE).explore(lambdas)
    )
