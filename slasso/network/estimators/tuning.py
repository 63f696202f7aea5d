"""Choose the penalty from the data alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from slasso._types import Floats
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import Estimator, Point, Settings
from slasso.regression.folds import Fold
from slasso.regression.solve import prediction_risk

Method = Callable[[Pool, Settings], Estimator]

_STEP = 0.4
# Noise-free data want λ → 0; below this share of the top, round-off hides the gradients.
_DEPTH = {"gaussian": 1e-10, "binomial": 1e-4}
_SATURATED_DEPTH = 1e-6  # a fit with no equations to spare has stopped changing by here


class Survey(NamedTuple):
    """A first look at the data."""

    top: float  # about the largest gradient at the empty or the full network
    density: float  # the one weight that fits best if every pair must have it
    strength: float  # a rough size for a link's weight


@dataclass(frozen=True)
class Choice:
    """A penalty, and the estimator that has been working towards it."""

    settings: Settings
    lam: float
    estimator: Estimator
    risk: float = 0.0


def survey(pool: Pool, sample: int = 128) -> Survey:
    n, nodes = pool.equations.n_nodes, pool.equations.sample(sample)
    empty, full, along, across, response, columns = np.transpose(
        pool.each_node(_survey_node, nodes=nodes)
    )
    density = along.sum() / across.sum() if across.any() else 0.0
    strength = np.sqrt(response.sum() / columns.sum() * n / 4) if columns.any() else 0.0
    return Survey((full if density > 0.5 else empty).max() or 1.0, density, strength or 1.0)


def alphas_to_try(lower: float, upper: float, density: float) -> list[float]:
    """Within [0, 1] only the sign of 1 - 2α matters, and it should favour the commoner value."""
    alphas = [0.4] if lower >= 0 and upper <= 1 else [0.49, 0.4, 0.2]
    return [round(1 - alpha, 2) for alpha in alphas] if density > 0.6 else alphas


def grid(family: str, top: float, alpha: float) -> Floats:
    """Values of λ that give every α the same tilts δ2 = λ(1 - 2α)."""
    count = int(np.ceil(np.log(_DEPTH[family]) / np.log(_STEP)))
    return 2 * top / (abs(1 - 2 * alpha) or 1) * _STEP ** np.arange(count + 1)


def tune(
    method: Method,
    pool: Pool,
    candidates: Sequence[tuple[Settings, Floats]],
    folds: list[Fold] | None,
) -> Choice:
    """The candidate and λ with the least estimated prediction error; the first, in a tie."""
    best, equations = None, pool.equations
    variance = equations.at_rest()[1] / max(equations.spare.sum(), 1)
    negligible = 1e-10 * variance  # so that round-off does not choose among perfect fits
    for settings, lambdas in candidates:
        if folds is None:
            choice = _by_risk(method(pool, settings), equations.family, settings, lambdas)
        else:
            choice = _by_folds(method, pool, settings, lambdas, folds)
        if best is None or choice.risk < 0.99 * best.risk:
            best = choice
        if best.risk <= negligible:
            break
    assert best is not None
    return best


def risk(point: Point, family: str) -> float:
    return float(prediction_risk(point.deviance, point.df, max(point.n, 1), family))


def _by_risk(estimator: Estimator, family: str, settings: Settings, lambdas: Floats) -> Choice:
    """Generalised cross-validation, which holds out no round."""
    points: list[Point] = []
    risks: list[float] = []
    for point in estimator.explore(lambdas):
        points.append(point)
        risks.append(risk(point, family))
        saturated = np.isinf(risks[-3:]).all() and point.lam < _SATURATED_DEPTH * lambdas[0]
        if point.exact or saturated or (len(points) > 3 and _has_levelled(points, risks)):
            break
    if points[-1].exact:
        return Choice(settings, lambdas[-1], estimator)
    best, finite = int(np.argmin(risks)), [value for value in risks if value < np.inf]
    turned_up = finite and finite[-1] > 1.1 * risks[best]
    if points[-1].rough and risks[best] > 0.2 * risks[0]:
        turned_up = False  # so shallow a dip may be no more than the error in df
    if np.isinf(risks[-1]) and not turned_up:
        # The equations ran out before the risk was seen to rise, so the data want λ → 0.
        return Choice(settings, points[-1].lam, estimator, risks[best])
    return Choice(settings, lambdas[best], estimator, risks[best])


def _has_levelled(points: list[Point], risks: list[float]) -> bool:
    """Whether the fit has left the top, met the noise, and gained nothing in two steps."""
    # With many more pairs than equations the fit goes on to absorb the noise, so its deviance
    # never levels. The risk does, far below where it began.
    if risks[-3] / 1.3 < risks[-2] < risks[-1] < np.inf and risks[-2] < 0.003 * risks[0]:
        return True
    under_way = points[-3].deviance < 0.95 * points[0].deviance
    at_noise = points[-1].deviance > 0.7 * points[-3].deviance
    return under_way and at_noise and min(risks[-2:]) > 0.999 * min(risks[:-2])


def _by_folds(
    method: Method, pool: Pool, settings: Settings, lambdas: Floats, folds: list[Fold]
) -> Choice:
    whole, errors = pool.equations, np.zeros(len(lambdas))
    for train, test in folds:
        training = Equations(whole.model, whole.known, train)
        share = training.used.sum() / whole.used.sum()
        with pool.cores.holding(training) as fold:
            points = method(fold, settings).explore(share * lambdas, test)
            errors += [point.held_out for point in points]
    tested = sum(whole.used[:, test].sum() for _, test in folds)
    best = int(errors.argmin())
    return Choice(settings, lambdas[best], method(pool, settings), errors[best] / tested)


def _survey_node(equations: Equations, i: int) -> tuple[Any, ...]:
    X, y = equations.block(i), equations.response[i]
    if equations.family == "binomial":  # the logistic curve's slope at its centre is 1/4
        y = y - equations.offset[i] * equations.used[i]
        X, y = equations.filter.apply(X.T, i).T / 2, 2 * equations.filter.apply(y, i)
    everyone = X.sum(axis=1)
    return (
        abs(y @ X).max(), abs((y - everyone) @ X).max(),
        y @ everyone, everyone @ everyone, y @ y, np.einsum("ij,ij->", X, X),
    )  # fmt: skip
