"""Run expectation propagation until it settles, or average over the states that it visits."""

from collections.abc import Iterator

import numpy as np

from slasso._progress import Progress
from slasso._types import Floats, Ints
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._messages import Messages
from slasso.network._ep._parameters import Parameters
from slasso.network._ep._threads import Threads

_MAX_SWEEPS = 200
_RECENT = 20  # the last sweeps, whose mean answers for an iteration that did not settle
_HISTORY = 0.1  # the weight that such an answer keeps on all earlier sweeps
_TOLERANCE = 0.005
_DRIFT = 0.002
_WINDOW = 8
_WAVES = 8
_WAVE_FLOPS = 1e9  # Ctrl-C is noticed between waves
LAST = []


def propagate(
    blocks: Blocks,
    parameters: Parameters,
    directed: bool,
    order: Ints,
    threads: Threads,
    progress: Progress,
) -> tuple[Floats, bool]:
    """Return the link probabilities and whether they settled.

    They have settled when no pair moves in a sweep, or when the squared movement over a window of
    sweeps is a negligible share of the variance that the probabilities themselves state.
    """
    mean, mark = np.zeros((2, *blocks.known.shape))
    for sweep, (probability, change) in enumerate(
        _sweeps(blocks, parameters, directed, order, threads), 1
    ):
        progress.advance()
        if change < _TOLERANCE and parameters.noise_steady and parameters.density_steady:
            return probability, True
        if sweep % _WINDOW == 0:
            drift = ((probability - mark) ** 2).sum()
            if drift < _DRIFT * (probability * (1 - probability)).sum():
                return probability, True
            mark = probability
        recent = sweep > _MAX_SWEEPS - _RECENT
        mean += probability * (
            (1 - _HISTORY) / _RECENT if recent else _HISTORY / (_MAX_SWEEPS - _RECENT)
        )
    return np.where(blocks.known == 0, np.minimum(mean, 1), probability), False


def _sweeps(
    blocks: Blocks, parameters: Parameters, directed: bool, order: Ints, threads: Threads
) -> Iterator[tuple[Floats, float]]:
    """Update all nodes, then the parameters; yield the probabilities and their largest change.

    Nodes go in waves. Those of one wave do not hear each other, so threads cannot alter the result.
    """
    from scipy.special import expit

    n, rows, _ = blocks.basis.shape
    flops = 2.0 * n * rows**2
    width = min(-(-n // _WAVES), max(int(_WAVE_FLOPS / flops), 4))
    messages = Messages(blocks.basis, blocks.target, blocks.gain, blocks.rank)
    LAST[:] = [messages]
    evidence, unknown = messages.evidence, blocks.known == 0
    certain = np.where(unknown, 0.0, np.where(blocks.known > 0, np.inf, -np.inf))
    step = np.full(n, 0.4)
    probability, move = np.zeros((n, n)), np.zeros((n, n))

    def update(nodes: Ints, outside: Floats) -> None:
        messages.update(nodes, outside, step, parameters.variance, parameters.jitter)

    for _ in range(_MAX_SWEEPS):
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
        yield probability, np.abs(move).max()
