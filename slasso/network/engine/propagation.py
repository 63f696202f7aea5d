"""Expectation propagation, with a step of empirical Bayes after every sweep."""

from collections import deque
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from slasso._runtime.parallel import Workers
from slasso._types import Floats, Ints
from slasso.network.engine import exact
from slasso.network.engine import prior as steps
from slasso.network.engine._messages import Messages
from slasso.network.engine.arrays import Arrays, observed
from slasso.network.engine.beliefs import Beliefs, Start, ranked
from slasso.network.engine.blocks import Blocks
from slasso.network.engine.prior import Prior
from slasso.network.engine.slots import Slots
from slasso.network.engine.variances import pooled_variances
from slasso.network.equations import Pool
from slasso.network.equations.codes import find

# The sweeps have settled when no probability has moved by more than the method's own error, over a
# window that is longer than the oscillations which damping leaves.
TOLERANCE, _WINDOW = 0.01, 4
# Nodes go in this many waves, so that most hear news from the same sweep. Those of one wave do not
# hear each other, so threads cannot alter the result.
_WAVES = 4
# A node rests until its messages are out of date by this share, far within the tolerance. That is
# residual scheduling (Elidan, McGraw and Koller, 2006): late sweeps cost only the nodes in doubt.
_AT_REST = TOLERANCE / 10
# The least noise, relative to the largest response. Squares of less are lost in round-off.
_QUIETEST = 1e-6
_LOUDEST = 1e50  # a given noise is cut to this, in the same sense, so that its square is finite
# Operations in one task: enough to be worth a thread, and few enough to heed Ctrl-C.
_TASK = 1e8
# The noise's variance falls by at most this factor in a sweep. Such annealing lets the strong links
# be found before the rest is fitted.
_COOLING = 1.7
# A leak that is small beside the noise cannot be told from many weak links, which are the better
# guess. So there is none unless the absent pairs' messages are this many times too dispersed.
_LEAK_EXCESS = 2.0
# A law that is learned from nothing has this many sweeps at the prior's density. Until it has a
# shape, many weak links fit as well as a few strong ones, and that state is a local optimum.
_SPARSE_SWEEPS = 16
_CERTAIN = 1e300  # the prior log-odds of a known link

_Cluster = Workers[tuple[Blocks, Slots]] | None


class Propagation:
    """An inference on fixed equations. Slots that `start` lacks begin at the prior.

    The noise is at least `floor`. If the equations are `simultaneous`, both nodes of a pair tell of
    one dependence, so each counts half.
    """

    def __init__(
        self,
        pool: Pool,
        slots: Slots,
        prior: Prior,
        start: Start | None,
        floor: Floats | float,
        simultaneous: bool,
        seed: int,
    ) -> None:
        self._slots, self._prior, self._share = slots, prior, 0.5 if simultaneous else 1.0
        self._blocks = blocks = Blocks(pool, slots, prior.directions, prior.pooled)
        self._arrays = arrays = Arrays(blocks, slots)
        self._floor = np.maximum(floor / blocks.unit, _QUIETEST) ** 2
        self._densities: Floats | float = prior.density
        is_fresh = start is None or not len(start.codes)
        self._held = _SPARSE_SWEEPS * (is_fresh and prior.free.law and prior.free.density)
        self._exact = exact.Enumeration(blocks, slots) if exact.applies(prior, slots) else None
        self._messages = Messages(blocks, slots, arrays, self._share)

        p = np.where(slots.is_present, 1.0, prior.density)
        arrays.site_mean[:] = np.outer(p * (2 * prior.positive - 1), prior.law)
        if start is not None:
            here, there = find(slots.codes, start.codes)
            p[here], arrays.site_mean[here] = start.probability[there], start.mean[there]
        arrays.sign[:] = p * (2 * prior.positive - 1)
        doubt = np.multiply.outer(p * (1 - p), np.outer(prior.law, prior.law))
        arrays.site_variance[:] = np.multiply.outer(p, prior.variation) + doubt + prior.leak

        order = np.random.default_rng(seed).permutation(slots.n).astype(np.intp)
        cost = 3.0 * blocks.columns * (blocks.rows + 10.0 * len(prior.law)) ** 2
        self._waves = [
            np.array_split(wave, min(1 + int(cost[wave].sum() / _TASK), len(wave)))
            for wave in np.array_split(order, min(_WAVES, slots.n))
        ]
        for wave in self._waves:
            self._observe(pool, None, wave)

    def run(self, pool: Pool, sweeps: int) -> Beliefs:
        """Sweep until nothing moves. If that takes too long, answer with the later half's mean."""
        # A cluster gets the tables once, so it cannot serve gains, which change them.
        is_shared = (
            pool.workers.is_cluster and len(self._waves[0]) > 1 and not self._prior.free.gain
        )
        fixed = self._blocks, self._slots
        with Workers(fixed, pool.cores.n_jobs) if is_shared else nullcontext() as cluster:
            return self._run(pool, cluster, sweeps)

    def _run(self, pool: Pool, cluster: _Cluster, sweeps: int) -> Beliefs:
        arrays, recent = self._arrays, deque[Floats](maxlen=_WINDOW)
        totals = np.zeros((len(self._slots), 2 + len(self._prior.law)))
        held = self._held
        for sweep in range(sweeps):
            before = self._prior
            self._sweep(pool, cluster)
            now = np.column_stack([arrays.probability, arrays.sign, arrays.mean])
            totals += now * (sweep >= sweeps // 2)
            moves = [abs(arrays.probability - past).max(initial=0) for past in recent]
            recent.append(arrays.probability.copy())
            is_still = len(moves) == _WINDOW and max(moves) < TOLERANCE and sweep >= held
            if settled := is_still and self._move(before) < TOLERANCE:
                break
        return self._beliefs(now if is_still else totals / (sweeps - sweeps // 2), settled)

    def _sweep(self, pool: Pool, cluster: _Cluster) -> None:
        from scipy.special import logit

        pool.advance()
        self._used = self._densities
        odds = np.where(self._slots.is_present, _CERTAIN, logit(self._used))
        if self._exact is not None:
            self._exact.sum_into(self._arrays, odds, self._noise())
        else:
            for wave in self._waves:
                pool.map_here(partial(_match, self._messages, self._prior, odds), wave)
                self._observe(pool, cluster, wave)
        noise, free = self._noise(), self._prior.free
        self._learn()
        moves_all = free.law or free.gain or len(self._prior.pooled)
        self._arrays.unrest += np.inf if moves_all else abs(np.log(self._noise() / noise))

    def _observe(self, pool: Pool, cluster: _Cluster, wave: list[Ints]) -> None:
        given = self._noise(), self._prior.common, self._prior.spread
        unrest = self._arrays.unrest
        wave = [stirred for nodes in wave if len(stirred := nodes[~(unrest[nodes] < _AT_REST)])]
        for nodes in wave:
            unrest[nodes] = 0
        if cluster is None:
            pool.map_here(lambda nodes: self._messages.observe(nodes, *given), wave)
            return
        for share in cluster.map(partial(observed, *given), map(self._arrays.take, wave)):
            self._arrays.put(share)

    def _noise(self) -> Floats:
        """Each node's variance, in the blocks' unit."""
        relative = np.minimum(self._prior.noise / self._blocks.unit, _LOUDEST)
        return np.maximum(relative**2, self._floor)

    def _learn(self) -> None:
        arrays, slots, prior = self._arrays, self._slots, self._prior
        free, m, p = prior.free, len(prior.pooled), arrays.probability
        leaked, leak_expected, varied, expected = arrays.scores.sum(axis=0) / slots.ends
        changes: dict[str, object] = {}
        if free.noise:
            count = np.maximum(arrays.spare + self._blocks.spare, 0)
            variances = pooled_variances(arrays.squares * (count > 0), count)
            changes["noise"] = (
                np.sqrt(np.maximum(np.maximum(variances, self._floor), self._noise() / _COOLING))
                * self._blocks.unit
            )
        if self._held:
            self._held -= 1
        elif free.density:
            changes["density"] = steps.stepped_density(prior, slots, p)
        if free.variation:
            size = np.sqrt(np.trace(prior.power))
            changes["variation"] = steps.stepped_variance(prior.variation, varied, expected, size)
            changes["leak"] = steps.stepped_variance(
                prior.leak, leaked, _LEAK_EXCESS * leak_expected, size
            )
        if free.signs:
            # The rule of succession, so that neither sign is ever ruled out.
            positive = (p + arrays.sign).sum() / 2 / slots.ends
            changes["positive"] = (positive + 0.5) / (p.sum() / slots.ends + 1)
        gradient, curvature = arrays.gradient.sum(axis=0), arrays.curvature.sum(axis=0)
        if free.spread and m:
            pulls = (arrays.gradient[:, :m] ** 2).sum(axis=0)
            changes["spread"] = steps.stepped_spread(prior.spread, pulls, curvature.diagonal()[:m])
        gradient[m:] = pull = arrays.pull.sum(axis=0) / slots.ends
        # The law moves the fit through the sites, and the odds of the pairs in doubt besides.
        curvature[m:, m:] = self._share * curvature[m:, m:] + expected
        self._prior = steps.with_means(replace(prior, **changes), gradient, curvature)  # type: ignore[arg-type]
        arrays.site_mean += np.outer(arrays.sign, self._prior.law - prior.law)
        if free.law:
            self._prior = steps.recentred(self._prior, pull, p.sum() / slots.ends)
        if free.gain:
            self._learn_gains(prior)
        self._densities = self._prior.density
        if free.hubs and len(slots):
            self._densities = steps.source_densities(slots, arrays.odds, self._prior.density)

    def _learn_gains(self, used: Prior) -> None:
        arrays, m, before = self._arrays, len(used.pooled), self._prior.gain
        own = arrays.gradient[:, :m]
        df = self._blocks.rows - arrays.spare - self._own_df(used.spread)
        slope = arrays.overlap - (own * (used.common + used.spread * own)).sum(axis=1) - df
        curvature = arrays.curvature[:, m:, m:] @ used.law @ used.law + 2 * df
        degrees = self._slots.node_sums(arrays.probability)
        self._prior = steps.with_gains(self._prior, slope, curvature, degrees)
        assert before is not None and self._prior.gain is not None
        self._blocks.amplify(self._prior.gain / before)

    def _own_df(self, spread: Floats) -> Floats:
        m = len(spread)
        return self._arrays.curvature[:, :m, :m].diagonal(axis1=1, axis2=2) @ spread

    def _move(self, before: Prior) -> float:
        """The largest relative change of the prior in the last sweep."""
        after = self._prior
        size = np.sqrt(np.trace(after.power)) or 1.0
        noise = np.median(abs(after.noise - before.noise) / (after.noise + before.noise + 1e-300))
        p, spreads = self._arrays.probability, abs(after.spread - before.spread)
        return max(
            float(np.linalg.norm(after.law - before.law) / size),
            float(np.linalg.norm(after.variation - before.variation) / size**2),
            # A spread matters as far as its term is fitted.
            float(np.mean(self._own_df(spreads)) / (len(spreads) or 1)),
            # The noise matters only while some pair is in doubt.
            min(float(noise), float(p @ (1 - p))),
        )

    def _beliefs(self, moments: Floats, settled: bool) -> Beliefs:
        from scipy.special import logit

        arrays, slots, prior = self._arrays, self._slots, self._prior
        moments = slots.mutual(moments)
        p, precision = np.minimum(moments[:, 0], 1), arrays.precision[:-1]
        information = np.tensordot(p, precision, 1) * slots.ends * self._share / (p.sum() or 1.0)
        offsets, squares = self._blocks.own_offsets(
            moments[:, 2:], prior.common, prior.spread, self._noise()
        )
        # The inflated sites pass for noise, so what is reported comes from the residuals.
        left = np.maximum(
            self._blocks.spare + self._blocks.rows - arrays.df - self._own_df(prior.spread), 0
        )
        noise = np.sqrt(pooled_variances(squares * (left > 0), left)) * self._blocks.unit
        odds = slots.mutual(arrays.odds.copy())
        return Beliefs(
            prior=prior,
            slots=slots,
            probability=np.where(slots.is_present, 1.0, ranked(p, odds + logit(prior.density))),
            sign=moments[:, 1],
            mean=moments[:, 2:],
            odds=odds,
            own=prior.common + np.sqrt(prior.spread) * offsets,
            noise=np.minimum(noise, prior.noise) if not settled else noise,
            df=arrays.df + self._own_df(prior.spread),
            information=information,
            unevenness=self._unevenness(p),
            occam=self._occam() - np.vdot(offsets, offsets) / 2,
            settled=settled,
        )

    def _unevenness(self, p: Floats) -> float:
        arrays, slots, law = self._arrays, self._slots, self._prior.law
        if self._prior.free.variation:
            return 0.0
        shift, precision = (a[:-1] + a[slots.mate] for a in (arrays.shift, arrays.precision))
        shift, precision = shift[:, 0] * law[0], precision[:, 0, 0] * law[0] ** 2
        slope = p @ ((shift - precision) ** 2 - precision) / slots.ends
        return float(max(slope, 0) ** 2 / (4 * p @ precision**2 / slots.ends or 1.0))

    def _occam(self) -> float:
        """Bethe's approximation: what each pair costs alone, and what a node's cost together."""
        from scipy.special import logit

        arrays, slots, prior = self._arrays, self._slots, self._prior
        factor = np.eye(len(prior.law)) + arrays.site_variance @ arrays.precision[:-1]
        alone = np.log(factor) if len(prior.law) == 1 else np.linalg.slogdet(factor)[1]
        together = arrays.log_determinant.sum() - alone.sum() if self._exact is None else 0.0
        unknown = np.logaddexp(0, arrays.odds + logit(self._used)) + np.log1p(-self._used)
        pairs = arrays.surplus + np.where(slots.is_present, arrays.odds, unknown)
        outside = slots.outside * np.log1p(-prior.density)
        return float(pairs.sum() / slots.ends + outside - self._share * together / 2)


def _match(messages: Messages, prior: Prior, odds: Floats, nodes: Ints) -> None:
    messages.match(nodes, prior, odds)
