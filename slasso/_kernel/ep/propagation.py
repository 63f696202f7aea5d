"""Run expectation propagation until it settles, or average over the states that it visits.

The constants that correct its overconfidence were chosen on simulations of the ultimatum game.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from slasso._kernel.ep.blocks import Blocks
from slasso._kernel.ep.compiled import Messages
from slasso._kernel.ep.parameters import Outcome, Parameters
from slasso._kernel.ep.threads import Threads
from slasso._types import Floats, Ints

# Settling. A hundredth is less than the method's own error in a probability.
_TOLERANCE = 0.01  # on any probability's move in one sweep
_WINDOW = 8  # sweeps: longer than the oscillations that damping leaves
_DRIFT = 0.003  # on the squared move over a window, as a share of the doubt

# Giving up. Runs that settle late show it by a steady fall of their doubt.
_RECENT = 32  # sweeps, whose mean answers for an iteration that did not settle
_PATIENCE = 5 * _RECENT  # after which the doubt must fall
_FALL = 0.9  # to this share, from one such mean to the next
_MAX_SWEEPS = 15 * _RECENT
# If that mean expects fewer mistakes than this, the sweeps agree, and their unrest does no harm.
_AGREED = 1.0
_ROUGH_SWEEPS = 24  # by which the unknowns that the data decide have left the prior

# Unknowns decided late are the least reliable, so the answer keeps up to this weight on the mean
# of all sweeps.
_HISTORY = 0.1
# Gaussian tails overstate far log-odds, so those beyond a knee count half.
_KNEE = 2.5
_UNSETTLED_KNEE = 0.7

# A block's step towards its new moments shrinks fast when it overshoots and grows back slowly,
# as in resilient propagation. Above a half, two blocks that share an unknown overshoot together.
_FIRST_STEP = 0.4
_SHORTEST_STEP = 0.1
_LONGEST_STEP = 0.5
_SHRINK = 0.8
_GROW = 1.05

_WAVES = 8  # in a sweep, so that most blocks hear news from the same sweep
_WAVE_FLOPS = 1e9  # Ctrl-C is noticed between waves
_NARROWEST_WAVE = 4  # blocks, to keep threads busy


class _Sweep(NamedTuple):
    probability: Floats
    df: Floats
    #: Whether nothing moved.
    still: bool
    #: The Gaussians' squared move, which shows unrest that probabilities stuck at 0 or 1 hide.
    lag: float


def propagate(
    blocks: Blocks,
    parameters: Parameters,
    order: Ints,
    threads: Threads,
    advance: Callable[[], None],
) -> Outcome:
    """The probabilities, with the blocks updated in this `order`.

    They have settled when nothing moves in a sweep, or when the movement over a window of sweeps
    is negligible next to the doubt that the probabilities themselves state. Sweeps that never
    rest count as settled if they agree on every unknown.
    """
    views = blocks.views.astype(np.float64)

    def doubt(probability: Floats) -> float:
        return float(views @ (probability * (1 - probability)))

    history, recent, mark = np.zeros((3, blocks.n_unknowns))
    recent_doubt = np.inf
    for count, sweep in enumerate(_sweeps(blocks, parameters, order, threads), 1):
        advance()
        probability, settled = sweep.probability, sweep.still
        history += (probability - history) / count
        if count % _WINDOW == 0:
            drift = float(views @ (probability - mark) ** 2) + sweep.lag
            settled |= drift < _DRIFT * doubt(probability)
            mark = probability
        if settled:
            left = doubt(probability)
            weight = _HISTORY * left / max(doubt(history), left, 1.0)
            break
        recent += probability / _RECENT
        if count % _RECENT == 0:
            before, recent_doubt = recent_doubt, doubt(recent)
            if count == _MAX_SWEEPS or (count >= _PATIENCE and recent_doubt > _FALL * before):
                probability, weight = np.minimum(recent, 1), _HISTORY
                break
            recent[:] = 0
    probability = probability + weight * (history - probability)
    probability = _temper(probability, parameters.log_odds, _KNEE if settled else _UNSETTLED_KNEE)
    is_agreed = expected_mistakes(probability) < _AGREED
    return Outcome(probability, sweep.df, bool(settled or is_agreed), count)


def sketch(
    blocks: Blocks,
    parameters: Parameters,
    order: Ints,
    threads: Threads,
    advance: Callable[[], None],
) -> Outcome:
    """The probabilities after a few sweeps, as they stand."""
    for count, sweep in enumerate(_sweeps(blocks, parameters, order, threads), 1):
        advance()
        if sweep.still or count == _ROUGH_SWEEPS:
            break
    return Outcome(sweep.probability, sweep.df, sweep.still, count)


def expected_mistakes(probability: Floats) -> float:
    """How many unknowns are expected to be wrong, if each takes its likelier value."""
    return float(np.minimum(probability, 1 - probability).sum())


def _temper(probability: Floats, prior_odds: float, knee: float) -> Floats:
    """Halve the log-odds beyond `knee` in favour of the rarer state."""
    from scipy.special import expit, logit

    sign = 1 if prior_odds <= 0 else -1
    odds = sign * logit(probability)
    return expit(sign * np.minimum(odds, (odds + knee) / 2))


def _sweeps(
    blocks: Blocks, parameters: Parameters, order: Ints, threads: Threads
) -> Iterator[_Sweep]:
    """Update all blocks, then the parameters; repeat without end.

    Blocks go in waves. Those of one wave do not hear each other, so threads cannot alter the
    result.
    """
    from scipy.special import expit, logit

    n = len(blocks)
    flops = float(np.mean(2.0 * blocks.width * blocks.rank**2))
    width = min(-(-n // _WAVES), max(int(_WAVE_FLOPS / flops), _NARROWEST_WAVE))
    messages = Messages(blocks, parameters.complete)
    step = np.full(n, _FIRST_STEP)
    probability, move = np.zeros((2, blocks.n_unknowns))
    prior_odds = logit(parameters.start)

    def update(members: Ints) -> None:
        messages.update(members, step, parameters.variance, parameters.jitter)

    while True:
        for start in range(0, n, width):
            wave = order[start : start + width]
            messages.listen(wave, prior_odds)
            threads.split(update, flops, wave)
        previous, probability = probability, expit(parameters.prior_odds() + messages.evidence)

        last_move, move = move, probability - previous
        turned = blocks.sum_slots((move * last_move)[blocks.unknown]) < 0
        np.clip(step * np.where(turned, _SHRINK, _GROW), _SHORTEST_STEP, _LONGEST_STEP, out=step)

        squares, count, slope, curvature = messages.scores.T
        parameters.update_noise(squares, count)
        parameters.update_jitter(slope.sum(), curvature.sum())
        parameters.update_density(probability)
        prior_odds = parameters.prior_odds()
        still = max(np.abs(move).max(), messages.lag.max() ** 0.5) < _TOLERANCE
        df = np.maximum(blocks.rank - count, 0)
        yield _Sweep(probability, df, bool(still and parameters.steady), messages.lag.sum())
