"""Temper the probabilities. This is the last step, and the only one that edits the selected fit.

Within a fit, the likelihood may already have been tempered by sandwich variances, and a learned
coupling function averaged with the model that has no links.

The posterior assumes that the model is right, and that expectation propagation has found all of its
mass. `calibrated` allows for five ways in which that fails.

1. If the pairs' scores are overdispersed, the log Bayes factors are divided by the dispersion.
2. If the data reject the model, or a pair's nodes are linearly dependent, the probabilities are
   mixed with the prior density.
3. If equations are scarce, the extreme probabilities are bounded by the chance of a wrong mode.
4. They are then also bounded by how well the data would fit if a link were swapped for a non-link.
5. If expectation propagation has not converged on such data, the log Bayes factors are then divided
   by up to 1.1.
"""

from dataclasses import replace

import numpy as np

from slasso._types import Bools, Floats
from slasso.network.design.collinearity import effective_equations
from slasso.network.ep.batches import batches, columns_of
from slasso.network.ep.posterior import Posterior, ranked
from slasso.network.model.estimate import PosteriorFit

# The prior's weight in the posterior of a rejected model. It is the most that leaves a certain link
# clearly above ½.
_PRIOR_WEIGHT = 0.4
# The chance of a wrong mode at a node that is wholly uncertain, if only that node sees the pair.
# The value, and the square root that goes with it, calibrate the surest links of simulated games.
_WRONG_MODE = 0.3
# A node that is sure of a wrong mode shows no uncertainty itself, so each node is also given this
# share of the mean uncertainty. Of 0, 0.003, 0.01 and 0.03, it had the least log loss in games.
_SHARED_UNCERTAINTY = 0.003
# A pair whose log Bayes factor is below this is not seen in the data at all.
_UNSEEN = 1e-6
# A swap gives the less probable outcome at most these odds. It is judged with all other pairs held
# fixed, which is reason enough to doubt a decision, but not to reverse it.
_LARGEST_SWAP_ODDS = 0.5
# If both nodes of a mutual pair swap it, their new neighbours must change too. This is the chance
# that they can. The value is empirical, and calibrates simulated games.
_THIRD_NODES_FOLLOW = 0.5
# Sweeps that find no fixed point on scarce data wander within one mode, so their average overstates
# the Bayes factors. This is the excess of the dispersion over 1 that allows for it. Of 0, 0.1 and
# 0.2, it had the least log loss in simulated games whose sweeps did not converge.
_UNCONVERGED_EXCESS = 0.1


def calibrated(fit: PosteriorFit, dispersion: float, is_rejected: bool) -> PosteriorFit:
    """The fit with the probabilities to report, given what the diagnostics found."""
    posterior = with_dispersion(fit.posterior, dispersion)
    slots, dependent = posterior.slots, fit.problem.specification.dependent_nodes
    is_distrusted = np.full(len(slots), is_rejected)
    if dependent is not None:
        is_distrusted |= dependent[slots.owner] | dependent[slots.other]
    if is_distrusted.any():
        posterior = _mixed_with_prior(posterior, is_distrusted)
    if not posterior.covers_all_modes and (scarcity := _scarcity(fit)).any():
        posterior = _with_mode_uncertainty(posterior, scarcity)
        if not posterior.prior.coupling.learns_variance:
            posterior = _bounded_by_swaps(posterior, _swap_probabilities(fit, scarcity > 0))
        if not posterior.converged:
            # Pairs that were mixed with the prior have already been discounted by more than this.
            excess = _UNCONVERGED_EXCESS * slots.mutual(scarcity[slots.owner]) * ~is_distrusted
            posterior = with_dispersion(posterior, 1 + excess)
    return fit if posterior is fit.posterior else fit.with_posterior(posterior)


def with_dispersion(posterior: Posterior, dispersion: float | Floats) -> Posterior:
    """Divide the log Bayes factors by the dispersion, as quasi-likelihood does.

    `dispersion` is one number for all pairs, or an array with an entry for each slot.
    """
    from scipy.special import expit, logit

    if np.all(dispersion == 1):
        return posterior
    prior = logit(posterior.prior_probability)
    log_odds = prior + (posterior.log_odds - prior) / dispersion
    tempered = posterior.with_probability(ranked(expit(log_odds), log_odds))
    return replace(tempered, log_bayes_factor=posterior.log_bayes_factor / dispersion)


def _mixed_with_prior(posterior: Posterior, is_distrusted: Bools) -> Posterior:
    """Allow for the chance that the model says nothing about these slots' pairs."""
    prior = np.clip(posterior.prior.edges.density, 1 / posterior.slots.n, 0.5)
    mixture = (1 - _PRIOR_WEIGHT) * posterior.probability + _PRIOR_WEIGHT * prior
    return posterior.with_probability(np.where(is_distrusted, mixture, posterior.probability))


def _scarcity(fit: PosteriorFit) -> Floats:
    """By node: (1 - z²)₊, where z is its number of equations per pair.

    If all links have the same effect, the posterior is discrete, and columns that are nearly
    collinear give it several modes just as too few equations do. The effective number of equations
    then counts, where it is the smaller one.
    """
    equations, n = fit.equations.n_equations, fit.posterior.slots.n
    if not (fit.posterior.prior.coupling.learns_variance or fit.posterior.is_decided):
        equations = np.minimum(equations, effective_equations(fit.equations))
    return np.maximum(1 - (equations / (n - 1)) ** 2, 0)


def _with_mode_uncertainty(posterior: Posterior, scarcity: Floats) -> Posterior:
    """Bound the odds of each pair by the chance that its nodes hold a wrong mode.

    A node with fewer equations than pairs can be explained by several sets of neighbours.
    Expectation propagation follows one of these modes, and can be certain of a pair that another
    contradicts. The chance of that grows with the uncertainty which the node still shows:

        ε = c √u (1 - z²)₊ / ends.

    Here c is `_WRONG_MODE`; u is Σ p (1 - p) over the probabilities p of the node's pairs, divided
    by the expected size of the smaller class, links or non-links, plus a small share of the mean of
    that over all nodes; the bracket is the node's `scarcity`; and a mutual pair has two ends, over
    which u and the bracket are averaged. The chance is added in quadrature to that of each outcome,
    so that it bounds the extreme probabilities and leaves the middling ones nearly as they are. The
    larger class gets a share of ε that keeps the expected number of links.
    """
    slots, p, prior = posterior.slots, posterior.probability, posterior.prior_probability
    variance = slots.node_sums(p * (1 - p) * (abs(posterior.log_bayes_factor) > _UNSEEN))
    links = slots.node_sums(p)
    uncertainty = variance / np.maximum(np.minimum(links, slots.n - 1 - links), 1)
    uncertainty += _SHARED_UNCERTAINTY * uncertainty.mean()
    chance = np.sqrt(slots.mutual(uncertainty[slots.owner])) * slots.mutual(scarcity[slots.owner])
    chance *= _WRONG_MODE / slots.ends
    if not chance.any():
        return posterior
    prior_odds = prior / (1 - prior)
    present = np.hypot(p, chance * np.minimum(prior_odds, 1) * (1 - p))
    absent = np.hypot(1 - p, chance * np.minimum(1 / prior_odds, 1) * p)
    return posterior.with_probability(present / (present + absent))


def _swap_probabilities(fit: PosteriorFit, nodes: Bools) -> Floats:
    """By slot: the probability that its node would swap the pair, given all of its other pairs.

    A swap replaces a probable link j by an improbable one k. With the residuals r, the columns x
    and the noise level σ, it multiplies the node's likelihood by

        exp((‖r‖² - ‖r + x_j - x_k‖²) / (2 σ²)).

    The odds of a swap are that times the ratio of the two pairs' prior odds. They are summed over k
    for a link, and over j for a non-link. Only the marked `nodes` are examined.

    Expectation propagation misses these alternatives once it is sure of all of a node's pairs. Its
    Gaussian sites are then narrow, so that it weighs each change alone, and either half of a swap
    fits badly without the other.
    """
    from scipy.special import logit

    posterior, slots = fit.posterior, fit.posterior.slots
    prior = logit(posterior.prior_probability)
    is_free = ~slots.is_present & np.isfinite(prior)
    is_link, odds = posterior.probability > 0.5, np.zeros(len(slots))
    is_free &= (nodes & (fit.noise_levels > 0))[slots.owner]
    widest = int(np.diff(slots.start).max())
    may_leave, may_join = is_free & is_link, is_free & ~is_link
    for group, places in batches(slots.start, max(fit.equations.n_rows, widest), 1):
        rows, links = np.nonzero(may_leave[places])
        if not len(rows):
            continue
        noise = np.where(fit.noise_levels[group] > 0, fit.noise_levels[group], np.inf)[:, None]
        x = columns_of(fit.equations, fit.regression.law[None], group, slots.other[places])[:, :, 0]
        x = x / noise[:, :, None]
        score = np.einsum("njt,nt->nj", x, fit.evaluation.residual[group] / noise)
        score += np.where(is_free[places], prior[places], 0)
        products = x @ x.swapaxes(1, 2)
        half_square = products.diagonal(axis1=1, axis2=2) / 2
        dropping, adding = -(score + half_square)[rows, links], (score - half_square)[rows]
        # The limits keep the exponential finite, and change no probability noticeably.
        swaps = np.exp(np.clip(dropping[:, None] + adding + products[rows, links], -200, 50))
        swaps *= may_join[places[rows]]
        np.add.at(odds, places[rows].ravel(), swaps.ravel())
        odds[places[rows, links]] = swaps.sum(axis=1)
    return odds / (1 + odds)


def _bounded_by_swaps(posterior: Posterior, swap_probability: Floats) -> Posterior:
    """Raise the odds of each pair's less probable outcome to the probability of a swap.

    A mutual pair changes only if both of its nodes swap it, so their probabilities are multiplied,
    and the product is discounted by `_THIRD_NODES_FOLLOW`.
    """
    slots, p, bound = posterior.slots, posterior.probability, swap_probability
    if not slots.directed:
        bound = bound * bound[slots.mate] * _THIRD_NODES_FOLLOW
    bound = np.minimum(bound, _LARGEST_SWAP_ODDS)
    return posterior.with_probability(np.clip(p, bound / (1 + bound), 1 / (1 + bound)))
