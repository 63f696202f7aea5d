"""A start for the chains, by vector approximate message passing (Rangan, Schniter and Fletcher).

With fewer equations than columns and many effects, the one state that fits is a needle, and local
moves take ever longer to find it as the problem grows. Message passing does not. It alternates a
ridge regression with the prior of each coefficient alone, each told only what the other added. It
ignores the spread, and its probabilities are too sure, so they are not reported.
"""

import numpy as np
from scipy.special import softmax

from slasso._kernel.sampler.equations import ROUND_OFF, Equations
from slasso._kernel.sampler.prior import Prior
from slasso._types import Ints

_MOST_ROWS = 4096  # it takes the eigenvectors of a matrix of rows by rows: here, some seconds
_STEPS = 60
_DAMPING = 0.5  # the share of the old message that is kept, without which small problems oscillate
# EM starts from little noise, as a share of the response's variance, and from as many effects as
# could be told apart. From more of either it settles on explaining nothing.
_FIRST_NOISE = 0.01
_EQUATIONS_PER_EFFECT = 4


def find_start(equations: Equations, prior: Prior) -> tuple[Ints, float] | None:
    """Each column's option and the scale, or None.

    With the scale learned, many tiny effects can mimic noise, and chains are slow to leave such a
    state. So it must then be likelier than no effects at all.
    """
    n, p = equations.rows.design.shape
    if (
        equations.count >= p
        or n > _MOST_ROWS
        or not (equations.squares.all() and equations.seen.all())
    ):
        return None
    option, scale = _pass_messages(equations, prior)
    if prior.exclusive or prior.scale:
        return option, scale
    coef = prior.by_response(option, scale * prior.level[option])
    explained = (coef * (2 * equations.products - equations.times(coef))).sum(axis=1)
    left = np.maximum(1 - explained / equations.squares, ROUND_OFF)
    odds = prior.log_probability(option) - prior.log_probability(np.zeros_like(option))
    odds -= equations.count / 2 * np.log(left).sum()
    return (option, scale) if odds > 0 else None


def _pass_messages(equations: Equations, prior: Prior) -> tuple[Ints, float]:
    """Each column's likeliest option, and the scale. The shares and the noise are learned by EM."""
    design, (directions, gains, targets) = equations.rows.design, equations.spectrum()
    p, options = prior.columns, np.arange(int(prior.exclusive), len(prior.level))
    atoms = prior.by_response(options, prior.level[options]).T
    own_odds = prior.log_odds[prior.response[options]].T * (options > 0)
    zeros = (len(options) - 1) * (_EQUATIONS_PER_EFFECT * p / equations.count - 1)
    shares = softmax(np.log(np.where(options > 0, 1, max(zeros, 1))))
    variance = max((shares @ atoms**2 - (shares @ atoms) ** 2).mean(), ROUND_OFF)
    scale = prior.scale or np.sqrt(equations.squares.mean() / gains.sum() / variance)
    mean, variance = np.tile(scale * shares @ atoms, (p, 1)), scale**2 * variance
    power = equations.squares.mean() / equations.count
    noise = _FIRST_NOISE * power
    for _ in range(_STEPS):
        # The ridge regression sees each coefficient through Gaussian noise of variance `blur`.
        residual, total = targets - directions.T @ (design @ mean), noise + variance * gains
        reach = (gains / total).sum() / p
        seen = mean + design.T @ (directions @ (residual / total[:, None])) / reach
        blur = 1 / reach - variance
        noise *= (residual**2).mean(axis=1) @ total**-2 / (1 / total).sum()
        noise = max(noise, ROUND_OFF * power)

        # The prior leaves the share `doubt` of that variance.
        fit = scale * (seen @ atoms.T - scale * (atoms**2).sum(axis=1) / 2) / blur
        prob = softmax(fit + (np.log(shares) if prior.density is None else own_odds), axis=1)
        shares = (prob.sum(axis=0) + 1) / (p + len(options))
        level, square = prob @ atoms, prob @ atoms**2
        if prior.scale is None and (seen * level).sum() > 0:
            scale = (seen * level).sum() / square.sum()
        doubt = np.clip(scale**2 * (square - level**2).mean() / blur, ROUND_OFF, 1 - 1 / p)
        mean += (1 - _DAMPING) * ((scale * level - doubt * seen) / (1 - doubt) - mean)
        variance += (1 - _DAMPING) * (blur * doubt / (1 - doubt) - variance)
    return options[prob.argmax(axis=1)], float(scale)
