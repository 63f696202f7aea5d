"""The one loop that fits a model.

It is an EM algorithm, run in stages.

1. The E-step is expectation propagation on the model's present equations. The hyperparameters that
   leave the equations as they are, such as the density, are learned along with it.
2. The M-step updates whatever changes the equations: the integrated terms, the coupling function
   and the expansion of the likelihood. It also updates the pairs' sandwich variances.
3. A function that the caller supplies then fits the noise, and may add or drop components.

`stages.py` says when the loop ends.

References
----------
Dempster, Laird and Rubin (1977). Maximum likelihood from incomplete data via the EM algorithm.
Journal of the Royal Statistical Society, Series B 39, 1-38.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from itertools import islice
from typing import TypeVar, cast

import numpy as np
from scipy import sparse

from slasso._criterion import is_clear
from slasso._types import Floats
from slasso.network.design import Equations, Pool
from slasso.network.ep.posterior import WarmStart
from slasso.network.ep.prior import GainPrior, Prior
from slasso.network.ep.propagation import Propagation
from slasso.network.ep.slots import Slots
from slasso.network.ep.working_set import WorkingSet
from slasso.network.model import coupling_regression, noise_floor
from slasso.network.model.estimate import Estimate, PointEstimate, PosteriorFit
from slasso.network.model.integration import Rule
from slasso.network.model.likelihoods.base import Inference
from slasso.network.model.model import Model
from slasso.network.model.sandwich import VarianceRatios
from slasso.network.stages import Changes, Stage

E = TypeVar("E", bound=Estimate)

# A stage has at most this many sweeps, by which the pairs that the data decide have left the prior.
# While the equations and the sandwich variances stay the same, each further stage may be as long as
# all before it.
_SWEEPS = 16
# Between stages, annealing raises a noise level by at most this factor. Without a limit, noise-free
# data would lose in every stage the precision that the last one had reached.
_MOST_ANNEALING = 4.0
# Annealing ends after this many sweeps on the same equations, so that the later ones can converge.
_ANNEALED_SWEEPS = 32
# No fit has more stages than this, which bounds its time.
_MOST_STAGES = 16
# A working set that must give way to all pairs does so after this many stages at the latest.
_SCREENED_STAGES = 4


class Fitting:
    """A fit in progress. It can be paused after any stage, so that models can be compared early.

    Parameters
    ----------
    model : Model
    revise : callable
        Step 3 of the module's docstring. It maps a fit to one with a new noise model or rule.
    guess, may_widen
        As for `WorkingSet`.
    """

    def __init__(
        self,
        model: Model,
        revise: Callable[[PosteriorFit], PosteriorFit],
        guess: sparse.csr_array | None = None,
        may_widen: bool = True,
    ) -> None:
        problem, self._revise = model.problem, revise
        self._pairs = WorkingSet(
            problem.known,
            problem.directed,
            problem.response.shape[1],
            problem.seed,
            guess,
            may_widen,
            may_screen=problem.likelihood.is_expanded,
        )
        self._stages = self._run(PointEstimate.empty(model))
        self._latest: PosteriorFit | None = None

    def advance(self, stages: int = _MOST_STAGES) -> PosteriorFit:
        """Run up to so many more stages, and return the fit so far."""
        for fit in islice(self._stages, stages):
            self._latest = fit
        assert self._latest is not None, "at least one stage must be asked for"
        return self._latest

    def abandon(self) -> None:
        """End a fit that is no longer needed, which frees its memory at once."""
        self._stages.close()
        self._latest = None

    def _run(self, estimate: Estimate) -> Generator[PosteriorFit, None, None]:
        """Yield the fit after each E-step.

        `sweeps` is the running E-step. It continues from stage to stage, and is set to None, to be
        built again, when the equations or the working set change. An M-step that hardly changes
        the equations is discarded.

        When a noise component joins an undecided fit, `weighs_again` has the next stage weigh the
        pairs that seemed certain under the old noise. A decided network is left as it is, since
        that step can lose it for good.
        """
        prior = estimate.model.first_prior(estimate.equations)
        if self._pairs.uses_guess(prior):
            prior = replace(prior, edges=prior.edges.warmed_up())
        stage: Stage | None = None
        sweeps, ratios = None, VarianceRatios()
        weighs_again, has_new_equations, has_new_ratios = False, True, False
        for count in range(1, _MOST_STAGES + 1):
            previous = estimate.posterior if isinstance(estimate, PosteriorFit) else None
            with estimate.problem.cores.holding(_equations_to_fit(estimate), False) as pool:
                if sweeps is None:
                    slots, start = self._pairs.next(pool, prior, previous, _residuals_of(estimate))
                    sweeps = _propagation(pool, estimate, slots, prior, start, weighs_again)
                elif stage is not None and sweeps.count <= _ANNEALED_SWEEPS:
                    _anneal(sweeps, stage.fit)
                sweeps.temper(ratios.of(slots))
                is_short = has_new_ratios or (stage is not None and stage.is_steady)
                posterior = sweeps.run(pool, _SWEEPS if is_short else max(sweeps.count, _SWEEPS))
            is_complete = self._pairs.is_complete(stage.fit.posterior if stage else None, posterior)
            # Every estimate holds several arrays as large as the data, so the older ones must go.
            del pool
            estimate = _with_shared_intercept(estimate.with_posterior(posterior))
            stage = Stage.after(stage, estimate, is_complete, has_new_equations)
            estimate = stepped = revised = stage.fit
            yield stage.fit

            stepped = updated(stage.fit)
            revised = self._revise(stepped)
            used, ratios = ratios, ratios.updated(stage.fit)
            before, after = stage.fit.model.noise.structure, revised.model.noise.structure
            weighs_again = bool(after - before) and not stage.fit.posterior.is_decided
            has_new_equations = has_moved(stage.fit, revised) or noise_floor.is_outgrown(stage.fit)
            # If the last ratios left the probabilities as they were, their iteration has converged.
            is_settled, has_new_ratios = has_new_ratios and stage.agrees, ratios is not used
            changes = Changes(has_new_equations, before != after, has_new_ratios and not is_settled)
            is_last, has_new_pairs = stage.is_last(changes, sweeps.count), False
            if is_last or count >= _SCREENED_STAGES:
                has_new_pairs = self._pairs.takes_all_pairs(stage.fit.equations, posterior)
            if stage.has_faded or (is_last and not has_new_pairs):
                break
            if has_new_equations or has_new_pairs or not is_complete:
                sweeps = None
            if has_new_equations:
                estimate = revised
                stage.fit.release()
            prior = _with_present_noise(estimate)
        assert stage is not None
        # Once the links are decided, the last M-step's law is the more precise one.
        is_precise = stage.fit.posterior.is_decided and stage.fit.model.coupling.is_learned
        if is_precise and not (has_moved(stage.fit, stepped) or has_moved(stepped, stage.fit)):
            yield stepped


def updated(estimate: E, rule: Rule | None = None) -> E:
    """The M-step: integrate the terms, refit the law, and expand the likelihood at the new fit.

    The terms are averaged over each time step by the model's own integration rule, unless another
    `rule` is given. The law, or coupling function, is refitted only if it is learned.
    """
    rule, new = rule or estimate.model.rule, estimate
    if rule.integrates or estimate.model.rule.integrates:
        new = estimate.with_rule(rule)
    if not (isinstance(new, PosteriorFit) and new.model.coupling.is_learned):
        return new.linearised()
    if new is estimate and coupling_regression.is_left_to_propagation(new):
        return new.linearised()
    return cast(E, coupling_regression.with_refitted_law(new).linearised())


def has_moved(before: Estimate, after: Estimate) -> bool:
    """Whether an M-step changed the equations enough for the links to be estimated again.

    A change of structure always counts. Otherwise, with a dispersion, only a clear *rise* of the
    likelihood counts, so the order of the arguments matters.
    """
    if after.regression is before.regression:
        return False
    if after.model.rule is not before.model.rule or _n_directions(after) < _n_directions(before):
        return True
    if after.model.noise.structure != before.model.noise.structure:
        return True
    if not before.problem.likelihood.has_dispersion and before.regression.whitening is not None:
        change = np.nan_to_num(after.regression.response - before.regression.response)
        change *= before.regression.whitening.scale
        return is_clear(float(np.vdot(change, change)) / 2)
    return is_clear(_profile_log_likelihood(after) - _profile_log_likelihood(before))


def fit_null_model(fit: PosteriorFit) -> PosteriorFit:
    """Fit the covariates and the noise again, with no links but the known ones."""
    problem, prior = fit.problem, fit.posterior.prior
    variance = fit.model.first_covariates(fit.equations).variance
    prior = Prior(
        prior.edges.fixed(),
        prior.coupling.fixed(),
        replace(prior.covariates, variance=variance),
        prior.noise,
        prior.gains and GainPrior(prior.gains.gain),
    )
    slots = Slots(problem.known, problem.directed, np.empty(0, dtype=np.intp))
    with problem.cores.holding(_equations_to_fit(fit), compress=False) as pool:
        propagation = _propagation(pool, fit, slots, prior, fit.posterior.warm_start)
        return fit.with_posterior(propagation.run(pool, 2 * _SWEEPS))


def identified(fit: PosteriorFit) -> PosteriorFit:
    """Choose one among the parameter values that give the links the same effects.

    The law is the one that most links follow, and not its negative. Under an average, each gain is
    exactly one over the node's degree. Once the links are decided, a learned law is their mean,
    which the damped steps approach but do not reach.
    """
    posterior, is_learned = fit.posterior, fit.model.coupling.is_learned
    prior, coupling, sign, mean = (
        posterior.prior,
        posterior.prior.coupling,
        posterior.sign,
        posterior.mean,
    )
    if not (is_learned or prior.gains):
        return fit
    if coupling.positive_share < 0.5:
        coupling = replace(coupling, law=-coupling.law, positive_share=1 - coupling.positive_share)
        sign = -sign
    if prior.gains:
        degrees = posterior.slots.node_sums((posterior.probability > 0.5).astype(np.float64))
        gains = replace(prior.gains, gain=1 / np.maximum(degrees, 1))
        mean = mean * (prior.gains.gain / gains.gain)[posterior.slots.owner, None]
        prior = replace(prior, gains=gains)
    if is_learned and sign.any() and (prior.gains or posterior.is_decided):
        coupling = replace(coupling, law=sign @ mean / (sign @ sign))
    if prior.gains and not fit.problem.specification.signed_effects:
        # The links' strengths varied only to make up for the unknown degrees.
        mean = np.outer(posterior.probability, coupling.law)
        coupling = replace(coupling, slab_variance=0 * coupling.slab_variance)
    prior = replace(prior, coupling=coupling)
    return fit.with_posterior(replace(posterior, prior=prior, sign=sign, mean=mean))


def _propagation(
    pool: Pool,
    estimate: Estimate,
    slots: Slots,
    prior: Prior,
    start: WarmStart | None,
    resets_inflation: bool = False,
) -> Inference:
    """Set up the E-step, which is expectation propagation or the likelihood's own sampler."""
    problem, given = estimate.problem, estimate.problem.specification
    if not problem.likelihood.is_expanded:
        return problem.likelihood.sampler(estimate.regression, slots, prior, problem.seed)
    if prior.noise.is_learned:
        floor = np.sqrt(noise_floor.least_variance(estimate))
        prior = replace(prior, noise=replace(prior.noise, floor=floor))
    power = 0.5 if given.simultaneous else 1.0
    return Propagation(pool, slots, prior, start, power, problem.seed, resets_inflation)


def _equations_to_fit(estimate: Estimate) -> Equations:
    """The equations in which the known links and the pooled covariates are still to be fitted."""
    problem, held = estimate.problem, estimate.regression.held.copy()
    held[..., problem.pooled_covariates] = 0
    if not (held != estimate.regression.held).any() and not (problem.known > 0).nnz:
        return estimate.equations
    absent = sparse.csr_array(problem.known.minimum(0))
    return Equations(replace(estimate.regression, held=held), absent)


def _residuals_of(estimate: Estimate) -> Callable[[sparse.csr_array | None], Floats]:
    def residuals(weights: sparse.csr_array | None) -> Floats:
        return (estimate if weights is None else estimate.with_weights(weights)).evaluation.residual

    return residuals


def _with_present_noise(fit: PosteriorFit) -> Prior:
    """The fit's prior, with no less noise than the residuals of its present equations show."""
    prior = fit.posterior.prior
    if not prior.noise.is_learned:
        return prior
    seen = np.sqrt(fit.evaluation.deviance / np.maximum(fit.equations.n_equations, 1))
    deviation = np.maximum(prior.noise.deviation, seen)
    return replace(prior, noise=replace(prior.noise, deviation=deviation))


def _anneal(sweeps: Inference, fit: PosteriorFit) -> None:
    """Raise the noise level of the nodes that are not yet explained, to that of their residuals.

    The next sweeps lower it again. This is deterministic annealing, and it loosens the wrong pairs
    that those nodes hold.
    """
    if not fit.posterior.prior.noise.is_learned or fit.posterior.is_decided:
        return
    if fit.has_excess_residuals.any():
        seen = _with_present_noise(fit).noise.deviation
        raised = np.minimum(seen, _MOST_ANNEALING * fit.noise_levels)
        sweeps.anneal_from(np.where(fit.has_excess_residuals, raised, fit.noise_levels))


def _with_shared_intercept(fit: PosteriorFit) -> PosteriorFit:
    """Let the likelihood correct an intercept that all nodes share."""
    problem, posterior = fit.problem, fit.posterior
    if not problem.specification.shared_intercept:
        return fit
    covariates = posterior.prior.covariates
    mean = problem.likelihood.shared_intercept(
        problem.response, fit.evaluation.effects, covariates.mean
    )
    prior = replace(posterior.prior, covariates=replace(covariates, mean=mean))
    coefficients = np.broadcast_to(mean, posterior.covariate_coefficients.shape)
    return fit.with_posterior(replace(posterior, prior=prior, covariate_coefficients=coefficients))


def _profile_log_likelihood(estimate: Estimate) -> float:
    """The Gaussian log-likelihood of the fitted values, at the best common noise variance."""
    n = estimate.n_equations
    variance = estimate.evaluation.deviance.sum() / n + estimate.variance_floor + 1e-300
    return float(estimate.log_jacobian - n / 2 * np.log(variance))


def _n_directions(estimate: Estimate) -> int:
    return len(estimate.regression.as_links(estimate.links).directions)
