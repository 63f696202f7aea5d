"""The sweeps of expectation propagation, with a step of empirical Bayes after each."""

from collections import deque
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from slasso._runtime.parallel import Workers
from slasso._types import Floats, Ints
from slasso.network.design import Pool
from slasso.network.design.codes import find
from slasso.network.ep import enumeration
from slasso.network.ep._cavities import Cavities
from slasso.network.ep._messages import Messages
from slasso.network.ep.arrays import Arrays, update_cavities_remotely
from slasso.network.ep.blocks import Blocks, sweep_cost
from slasso.network.ep.marginal_likelihood import Moments, summarise
from slasso.network.ep.posterior import Posterior, WarmStart
from slasso.network.ep.prior import Prior
from slasso.network.ep.slots import Slots
from slasso.network.ep.statistics import Scores, SweepStatistics, pseudo_inverse

#: The sweeps have converged when no probability moves by more than this, which is about the error
#: of the approximation itself.
TOLERANCE = 0.01
# The moves are measured over this many sweeps, which is longer than a damped oscillation lasts.
_WINDOW = 4
# Nodes are updated in this many waves, so that most see cavities from the same sweep. The nodes of
# one wave do not see each other's updates, so threads cannot alter the result.
_WAVES = 4
# A node's cavities are not recomputed until its sites have changed by this share. This is residual
# scheduling, under which the late sweeps cost only the nodes that are still uncertain.
_AT_REST = TOLERANCE / 10
# The floating-point operations in one task: enough to be worth a thread, and few enough for Ctrl-C.
_TASK = 1e8
# A node that holds a wrong link learns a larger noise, which would hide the misfit. So its
# residuals are tested against at most this multiple of the median node's variance.
_TYPICAL_NOISE = 2.0
# The prior log-odds of a link that is known to be present.
_CERTAIN = 1e300

_Cluster = Workers[tuple[Blocks, Slots]] | None


class Propagation:
    """Expectation propagation on fixed equations and a fixed set of pairs.

    Parameters
    ----------
    pool : Pool
        It holds the equations.
    slots : Slots
    prior : Prior
        The hyperparameters' starting values.
    start : WarmStart or None
        The slots that it does not cover begin at their prior.
    power : float
        The power to which each node's likelihood is raised.
    seed : int
        For the order of the nodes.
    resets_inflation : bool
        Whether to weigh again the pairs that were certain under another model. A node with fewer
        equations than pairs, which several sets of links can explain, then begins with the full
        adaptive inflation. At any other node, that would only discard what its equations say.
    """

    def __init__(
        self,
        pool: Pool,
        slots: Slots,
        prior: Prior,
        start: WarmStart | None = None,
        power: float = 1.0,
        seed: int = 0,
        resets_inflation: bool = False,
    ) -> None:
        self._slots, self._prior, self._power = slots, prior, power
        self._blocks = Blocks(pool, slots, prior.coupling.directions, prior.covariates.terms)
        self._arrays = arrays = Arrays(self._blocks, slots)
        self._messages = Messages(self._blocks, slots, arrays)
        self._cavities = Cavities(self._blocks, slots, arrays)
        self._enumeration = None
        if enumeration.applies(prior, slots):
            self._enumeration = enumeration.Enumeration(self._blocks, slots)
        self._waves = _waves(self._blocks, seed)
        self._prior_probability = prior.edges.of(slots)
        #: The number of sweeps that have been asked for so far.
        self.count = 0
        arrays.power[:] = power
        arrays.inflation[:] = resets_inflation & (pool.equations.n_equations < np.diff(slots.start))

        p = np.where(slots.is_present, 1.0, self._prior_probability)
        here, there = np.zeros(len(slots), dtype=bool), np.empty(0, dtype=np.intp)
        if start is not None:
            here, there = find(slots.codes, start.codes)
            p[here] = start.probability[there]
        arrays.sign[:] = p * (2 * prior.coupling.positive_share - 1)
        arrays.site_mean[:] = np.outer(arrays.sign, prior.coupling.law)
        if start is not None:
            arrays.site_mean[here] = start.mean[there]
        self._start_sites(pool, p)
        if prior.coupling.learns_mean and not prior.coupling.law.any() and not here.any():
            self._start_law()
            self._start_sites(pool, p)

    def run(self, pool: Pool, sweeps: int) -> Posterior:
        """Sweep until nothing moves. Failing that, average the later half of the `sweeps`."""
        # A cluster receives the tables once, so it cannot serve gains, which change them.
        is_shared = pool.workers.is_cluster and len(self._waves[0]) > 1 and not self._prior.gains
        fixed, self.count = (self._blocks, self._slots), self.count + sweeps
        with Workers(fixed, pool.cores.n_jobs) if is_shared else nullcontext() as cluster:
            return self._run(pool, cluster, sweeps)

    def temper(self, variance_ratio: Floats) -> None:
        """From now on, divide each slot's cavity log-likelihood by its `variance_ratio`."""
        self._arrays.power[:-1] = self._power / variance_ratio

    def anneal_from(self, deviation: Floats) -> None:
        """Set each node's noise level to this `deviation`, from which it is learned again."""
        self._prior = replace(self._prior, noise=replace(self._prior.noise, deviation=deviation))
        self._arrays.message_residual[:] = np.inf

    def _start_sites(self, pool: Pool, p: Floats) -> None:
        """Give the sites the variances of pairs with the probabilities `p`, and find cavities."""
        arrays, coupling = self._arrays, self._prior.coupling
        between = np.multiply.outer(p * (1 - p), np.outer(coupling.law, coupling.law))
        within = np.multiply.outer(p, coupling.slab_variance) + coupling.spike_variance
        arrays.site_variance[:] = between + within
        arrays.message_residual[:], arrays.cavity_noise[:] = np.inf, 0
        for wave in self._waves:
            self._update_cavities(pool, None, wave)

    def _start_law(self) -> None:
        """Estimate a law that has no starting value, by the method of moments.

        Before anything is known of the network, a node's expected response is the density times the
        law, summed over all other nodes. This is the ridge regression on those sums. Without it,
        every pair would at once try to explain the mean response, and the first sweeps diverge.
        """
        arrays, prior, m = self._arrays, self._prior, self._blocks.n_covariates
        curvature = arrays.curvature.sum(axis=0)
        curvature[m:, m:] += np.linalg.inv(prior.coupling.second_moment)
        step = pseudo_inverse(curvature) @ arrays.gradient.sum(axis=0)
        self._prior = replace(
            prior,
            covariates=replace(prior.covariates, mean=prior.covariates.mean + step[:m]),
            coupling=replace(prior.coupling, law=step[m:]),
        )
        arrays.site_mean[:] = np.outer(arrays.sign, step[m:])

    def _run(self, pool: Pool, cluster: _Cluster, sweeps: int) -> Posterior:
        arrays, recent = self._arrays, deque[Floats](maxlen=_WINDOW)
        total = np.zeros_like(Moments.pack(arrays))
        for sweep in range(sweeps):
            before = self._prior
            self._sweep(pool, cluster)
            if sweep >= sweeps // 2:
                total += Moments.pack(arrays)
            moves = [abs(arrays.probability - past).max(initial=0) for past in recent]
            recent.append(arrays.probability.copy())
            is_still = len(moves) == _WINDOW and max(moves) < TOLERANCE
            is_still &= not before.edges.is_warming_up
            if converged := is_still and self._prior_change(before) < TOLERANCE:
                break
        packed = Moments.pack(arrays) if is_still else total / (sweeps - sweeps // 2)
        return summarise(
            Moments.unpack(self._slots.mutual(packed), self._blocks.n_directions),
            self._prior,
            self._prior_probability,
            self._slots,
            self._blocks,
            arrays,
            power=self._power,
            covers_all_modes=self._enumeration is not None,
            converged=converged,
        )

    def _sweep(self, pool: Pool, cluster: _Cluster) -> None:
        """Update every site once, and then the hyperparameters."""
        from scipy.special import logit

        pool.advance()
        self._prior_probability = self._prior.edges.of(self._slots)
        log_odds = np.where(self._slots.is_present, _CERTAIN, logit(self._prior_probability))
        noise = self._blocks.noise_variance(self._prior.noise)
        if self._enumeration is not None:
            self._enumeration.sum_into(self._arrays, log_odds, noise)
        else:
            tested = noise
            if self._prior.noise.is_learned:
                tested = np.minimum(noise, _TYPICAL_NOISE * np.median(noise))
            match = partial(_match_moments, self._messages, self._prior, log_odds, tested)
            for wave in self._waves:
                pool.map_here(match, wave)
                self._update_cavities(pool, cluster, wave)
        self._update_prior(noise)

    def _update_cavities(self, pool: Pool, cluster: _Cluster, wave: list[Ints]) -> None:
        """Recompute the cavity likelihoods of the wave's nodes whose sites have changed."""
        covariates, residual = self._prior.covariates, self._arrays.message_residual
        given = self._blocks.noise_variance(self._prior.noise), covariates.mean, covariates.variance
        wave = [stale for nodes in wave if len(stale := nodes[~(residual[nodes] < _AT_REST)])]
        for nodes in wave:
            residual[nodes] = 0
        if cluster is None:
            pool.map_here(lambda nodes: self._cavities.update(nodes, *given), wave)
            return
        update = partial(update_cavities_remotely, *given)
        for share in cluster.map(update, map(self._arrays.take, wave)):
            self._arrays.put(share)

    def _update_prior(self, noise: Floats) -> None:
        """Take a step of empirical Bayes, and bring the sites and the tables into line with it."""
        arrays, before, statistics = self._arrays, self._prior, self._statistics(noise)
        self._prior = after = before.updated(statistics)
        if before.coupling.learns_mean:
            arrays.site_mean += np.outer(arrays.sign, statistics.mean_steps[1])
        if before.gains and after.gains:
            self._blocks.amplify(factors := after.gains.gain / before.gains.gain)
            arrays.cavity_noise *= factors**2
        if before.coupling.learns_mean or before.gains or len(before.covariates.terms):
            arrays.message_residual[:] = np.inf
        else:
            arrays.message_residual += abs(np.log(self._blocks.noise_variance(after.noise) / noise))

    def _statistics(self, noise: Floats) -> SweepStatistics:
        arrays, blocks, slots, m = (
            self._arrays,
            self._blocks,
            self._slots,
            self._blocks.n_covariates,
        )
        law, covariates = self._prior.coupling.law, self._prior.covariates
        sums = arrays.scores, arrays.observed_squares, arrays.expected_squares
        spike, slab = (Scores(*(x[:, c].sum(axis=0) / slots.ends for x in sums)) for c in (0, 1))

        # The law moves the fit through the sites, and also moves the odds of the uncertain pairs.
        information = arrays.curvature.sum(axis=0)
        information[m:, m:] = self._power * information[m:, m:] + slab.expected
        size = m + len(law) * self._prior.coupling.learns_mean

        # A gain scales the pairs' part of the fitted values, and the variance of that part.
        scores = arrays.gradient[:, :m]
        covariates_overlap = (scores * (covariates.mean + covariates.variance * scores)).sum(axis=1)
        df = blocks.rows - arrays.df_residual - arrays.covariate_df(covariates.variance)
        return SweepStatistics(
            slots=slots,
            probability=arrays.probability,
            sign=arrays.sign,
            log_bayes_factor=arrays.log_bayes_factor,
            spike=spike,
            slab=slab,
            residual_squares=arrays.residual_squares,
            df_residual=np.maximum(arrays.df_residual + blocks.omitted_rows, 0),
            noise_variance=noise,
            least_variance=blocks.least_variance(self._prior.noise),
            unit=blocks.unit,
            covariate_scores=scores,
            information=information[:size, :size],
            gain_scores=arrays.overlap - covariates_overlap - df,
            gain_information=arrays.curvature[:, m:, m:] @ law @ law + 2 * df,
        )

    def _prior_change(self, before: Prior) -> float:
        """The largest relative change of a hyperparameter in the last sweep."""
        after, p = self._prior, self._arrays.probability
        old, new, size = before.coupling, after.coupling, after.coupling.link_size or 1.0
        levels = before.noise.deviation, after.noise.deviation
        noise = float(np.median(abs(levels[1] - levels[0]) / (levels[1] + levels[0] + 1e-300)))
        variances = abs(after.covariates.variance - before.covariates.variance)
        return max(
            float(np.linalg.norm(new.law - old.law) / size),
            float(np.linalg.norm(new.slab_variance - old.slab_variance) / size**2),
            # A covariate's variance matters through the degrees of freedom that it gives the fit.
            float(np.mean(self._arrays.covariate_df(variances)) / (len(variances) or 1)),
            # The noise matters only while some pair is uncertain, or strengths are learned.
            noise if new.learns_variance else min(noise, float(p @ (1 - p))),
        )


def _waves(blocks: Blocks, seed: int) -> list[list[Ints]]:
    """Split the nodes at random into waves, and each wave into tasks of about equal cost."""
    n = len(blocks.rows)
    order = np.random.default_rng(seed).permutation(n).astype(np.intp)
    cost = sweep_cost(blocks.columns, blocks.rows, blocks.n_directions)
    return [
        np.array_split(wave, min(1 + int(cost[wave].sum() / _TASK), len(wave)))
        for wave in np.array_split(order, min(_WAVES, n))
    ]


def _match_moments(
    messages: Messages, prior: Prior, log_odds: Floats, noise: Floats, nodes: Ints
) -> None:
    messages.match_moments(nodes, prior, log_odds, noise)
