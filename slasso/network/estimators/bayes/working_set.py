"""Choose the pairs to work on, by passes of a scan and a rough posterior.

A set's *width* is the number of pairs in a node's equations. A narrow set serves where the data
leave little doubt. Otherwise it widens, to all pairs if memory allows.
"""

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slasso._kernel import ep
from slasso._types import Floats, Ints
from slasso.network.equations import Pool
from slasso.network.estimators.bayes.pairs import Pairs
from slasso.network.estimators.bayes.scan import promising
from slasso.network.estimators.bayes.solve import Prior, Selection, solve

# Bytes for the widest set. It is fixed, so that the answer does not depend on the machine.
_BUDGET = 2.0**31
_FIRST_WIDTH = 96  # below this, a node's overhead costs more than its pairs
# A search takes about this many passes, so it pays only on a set this many times narrower.
_WIDENING = 4
_LONG_SEARCH = 10  # the same while many links are outside the set
_SAMPLED = 1 / 3  # of the width: enough to span what the pairs outside could explain
_KEEP = 1e-4  # a pair less probable than this, or than its prior, goes back among the rest
_MOST_START = 0.9  # the next pass may overturn any link
# A set is wide enough if at most this share of the links is expected outside it,
_WIDE_ENOUGH = 0.01
# and then complete if a scan brings less than this many links.
_COMPLETE = 0.25
# The set widens once a pass leaves more than the first share of that number: two more passes then
# gain less than one that is four times as wide. At the widest, passes go on to the second share.
_QUICK, _STALLED = 0.5, 0.7
_MAX_PASSES = 16  # in which quick passes bring 10,000 missing links down to none
_FIRST_NOISE = 0.3  # of a node's response, for the first scan


class _Findings(NamedTuple):
    """The pairs that are worth keeping after a pass."""

    keys: Ints
    probability: Floats
    noise: Floats
    density: float
    #: The expected numbers of links among the pairs that the scan brought, and outside the set.
    fresh: float
    elsewhere: float

    @property
    def missing(self) -> float:
        """The expected number of links that the pass began without."""
        return self.fresh + self.elsewhere

    @property
    def cramped(self) -> bool:
        return bool(self.elsewhere > max(_WIDE_ENOUGH * self.probability.sum(), _COMPLETE))

    @property
    def complete(self) -> bool:
        """Whether the scan brought nothing, and what is expected outside is too little to seek."""
        return bool(self.fresh < _COMPLETE) and not self.cramped


def widest(n: int, rounds: int) -> int:
    """The greatest width that the budget allows; `n` means all pairs."""
    affordable = bisect(
        range(1, n + 1), _BUDGET, key=lambda width: ep.memory_needed(n * width, min(rounds, width))
    )
    return min(max(affordable, _FIRST_WIDTH), n)


def choose(pool: Pool, prior: Prior, pairs: Pairs) -> tuple[Selection, ep.Start | None]:
    """The pairs for the final posterior, and what is known about them so far."""
    limit, width = widest(pairs.n, pool.equations.n_rows), _FIRST_WIDTH
    whole = pairs.count * pairs.ends / pairs.n  # the width of all pairs
    rng, none = np.random.default_rng(prior.seed), np.empty(0, np.intp)
    noise = _FIRST_NOISE * np.abs(pool.equations.response).mean(axis=1)
    found = _Findings(none, np.empty(0), noise, 0.0, np.inf, np.inf)
    for _ in range(_MAX_PASSES):
        if whole <= min(_WIDENING * width, limit):
            break
        before, found = found, _search(pool, prior, pairs, found, width, rng)
        if found.complete or (width == limit and found.missing > _STALLED * before.missing):
            break
        if found.cramped and whole <= min(_LONG_SEARCH * width, limit):
            break
        if found.missing > _QUICK * before.missing:
            width = min(_WIDENING * width, limit)
    if whole <= limit and not found.complete:
        return Selection(pairs, pairs.every(), none), None
    selection = _with_sample(pairs, found.keys, width, rng)
    return replace(selection, cramped=found.cramped), _start(selection, found)


def _search(
    pool: Pool, prior: Prior, pairs: Pairs, last: _Findings, width: int, rng: np.random.Generator
) -> _Findings:
    """One pass. It learns the noise even if that is given, to absorb the links still missing."""
    room = round((1 - _SAMPLED) * width - len(last.keys) * pairs.ends / pairs.n)
    scanned = promising(pool, pairs, last.keys, last.probability, last.noise, room, rng)
    listed = np.concatenate([last.keys, np.setdiff1d(scanned, last.keys, assume_unique=True)])
    selection = _with_sample(pairs, listed, width, rng)
    found = solve(pool, replace(prior, noise=None), selection, _start(selection, last), rough=True)
    _, fresh, elsewhere = np.split(found.probability, [len(last.keys), len(listed)])

    # A sampled pair's own odds are its share of the odds of all that it stands for.
    own = found.probability / (found.probability + selection.stands_for * (1 - found.probability))
    most = int((1 - _SAMPLED) * width * pairs.n / pairs.ends / 2)  # half the room is for the scan
    best = np.argsort(-own)[:most]
    best = best[own[best] > max(_KEEP, found.density)]
    return _Findings(
        selection.keys[best], own[best], found.noise, found.density, fresh.sum(), elsewhere.sum()
    )


def _with_sample(pairs: Pairs, listed: Ints, width: int, rng: np.random.Generator) -> Selection:
    sample = pairs.sample(round(_SAMPLED * width), rng)
    return Selection(pairs, listed, np.setdiff1d(sample, listed, assume_unique=True))


def _start(selection: Selection, last: _Findings) -> ep.Start | None:
    """Begin from `last`, whose pairs come first in the selection."""
    if not len(last.keys):
        return None
    probability = selection.stands_for * last.density
    probability[: len(last.keys)] = last.probability
    return ep.Start(np.minimum(probability, _MOST_START), last.noise, last.density)
