"""Run expectation propagation until it settles, or average over the states that it visits."""

from collections.abc import Iterator

import numpy as np

from slasso._runtime.progress import Progress
from slasso._types import Floats, Ints
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._messages import Messages
from slasso.network._ep._parameters import Parameters
from slasso.network._ep._threads import Threads

_PATIENCE = 160  # sweeps, after which the iteration goes on only while the doubt falls
_MAX_SWEEPS = 480
_TOLERANCE = 0.01  # on any pair's move in one sweep
_WINDOW = 8
_DRIFT = 0.003  # on the squared move over a window of sweeps, as a share of the doubt
_RECENT = 32  # the last sweeps, whose mean answers for an iteration that did not settle
_HISTORY = 0.1  # the most weight that an answer keeps on the mean of all sweeps
_KNEE, _UNSETTLED_KNEE = 2.5, 0.7  # log-odds beyond this count half
_WAVES = 8
_WAVE_FLOPS = 1e9  # Ctrl-C is noticed between waves


def propagate(
    blocks: Blocks,
    parameters: Parameters,
    directed: bool,
    order: Ints,
    threads: Threads,
    progress: Progress,
) -> tuple[Floats, bool]:
    """Return the link probabilities and whether they settled.

    They have settled when nothing moves in a sweep, or when the movement over a window of sweeps
    is negligible next to the doubt that the probabilities themselves state. Pairs decided late
    are the least reliable, so the answer keeps some weight on the earlier sweeps.
    """
    history, recent, mark = np.zeros((3, *blocks.known.shape))
    doubt = np.inf
    sweeps = _sweeps(blocks, parameters, directed, order, threads)
    for count, (probability, settled, lag) in enumerate(sweeps, 1):
        progress.advance()
        history += (probability - history) / count
        if count % _WINDOW == 0:
            drift = float(((probability - mark) ** 2).sum()) + lag
            settled |= drift < _DRIFT * _doubt(probability[blocks.seen])
            mark = probability
        if settled:
            left = _doubt(probability[blocks.seen])
            weight = _HISTORY * left / max(_doubt(history[blocks.seen]), left, 1.0)
            break
        recent += probability / _RECENT
        if count % _RECENT == 0:
            before, doubt = doubt, _doubt(recent[blocks.seen])
            if count == _MAX_SWEEPS or (count >= _PATIENCE and doubt > 0.9 * before):
                probability, weight = np.minimum(recent, 1), _HISTORY
                break
            recent[:] = 0
    probability = probability + weight * (history - probability)
    return _temper(probability, parameters.log_odds, _KNEE if settled else _UNSETTLED_KNEE), settled


def _doubt(probability: Floats) -> float:
    return float(probability @ (1 - probability))


def _temper(probability: Floats, prior_odds: float, knee: float) -> Floats:
    """Halve the far log-odds in favour of the rarer state, which Gaussian tails overstate."""
    from scipy.special import expit, logit

    sign = 1 if prior_odds <= 0 else -1
    odds = sign * logit(probability)
    return expit(sign * np.minimum(odds, (odds + knee) / 2))


def _sweeps(
    blocks: Blocks, parameters: Parameters, directed: bool, order: Ints, threads: Threads
) -> Iterator[tuple[Floats, bool, float]]:
    """Update all nodes, then the parameters; repeat without end.

    Each sweep yields the probabilities, whether all is still, and the Gaussians' squared move,
    which shows unrest that probabilities stuck at 0 or 1 hide.

    Nodes go in waves. Those of one wave do not hear each other, so threads cannot alter the result.
    """
    from scipy.special import expit

    n, rows, _ = blocks.basis.shape
    flops = 2.0 * n * rows**2
    width = min(-(-n // _WAVES), max(int(_WAVE_FLOPS / flops), 4))
    messages = Messages(blocks.basis, blocks.target, blocks.gain, blocks.rank, directed)
    evidence, unknown = messages.evidence, blocks.known == 0
    certain = np.where(unknown, 0.0, np.where(blocks.known > 0, np.inf, -np.inf))
    step = np.full(n, 0.4)
    probability, move = np.zeros((n, n)), np.zeros((n, n))

    def update(nodes: Ints, outside: Floats) -> None:
        messages.update(nodes, outside, step, parameters.variance, parameters.jitter)

    while True:
        odds = certain + parameters.log_odds
        for start in range(0, n, width):
            wave = order[start : start + width]
            outside = odds[wave] if directed else odds[wave] + evidence.T[wave]
            threads.split(update, flops, wave, outside)
        odds += evidence if directed else evidence + evidence.T
        previous, probability = probability, expit(odds, out=odds)

        # A node whose probabilities turn back takes shorter steps.
        last_move, move = move, probability - previous
        turned = np.einsum("ij,ij->i", move, last_move) < 0
        np.clip(step * np.where(turned, 0.8, 1.05), 0.1, 0.5, out=step)

        squares, count, slope, curvature = messages.scores.T
        parameters.update_noise(squares, count)
        parameters.update_jitter(slope.sum(), curvature.sum())
        parameters.update_density(probability[unknown], 1 if directed else 2)
        still = max(np.abs(move).max(), messages.lag.max() ** 0.5) < _TOLERANCE
        steady = parameters.noise_steady and parameters.density_steady
        yield probability, bool(still and steady), messages.lag.sum()
