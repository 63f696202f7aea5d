"""Choose a model's components, by their marginal likelihood.

A component joins the model only if `_criterion.is_clear` says so of the log marginal likelihood
that it adds. That gain is measured in one of two ways.

- The noise components and the integration rule are compared between the stages of a fit, with the
  network held at its present estimate. This is structural EM, whose M-step chooses the form of the
  model as well as its parameters. It costs little.
- Some candidates would lead to another network, so the present one cannot speak for them. They are
  fitted afresh, if a score test or the state of the fit suggests them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from slasso._criterion import is_clear
from slasso.network.design.codes import codes_of
from slasso.network.fit import Fitting, fit_null_model, has_moved, identified, updated
from slasso.network.model import integration
from slasso.network.model.coupling import LearnedCoupling, RandomSlopes
from slasso.network.model.estimate import Estimate, PointEstimate, PosteriorFit
from slasso.network.model.marginal import MixedModel
from slasso.network.model.model import Model
from slasso.network.model.noise import NoiseComponent, NoiseModel, noise_components
from slasso.network.model.problem import Problem

E = TypeVar("E", bound=Estimate)

# A richer model has this many stages in which to overtake the present one.
_TRIAL_STAGES = 3
# A default coupling is not questioned if the links' strength is within this share of it.
_SAME_STRENGTH = 0.1
# The level of the test of a learned law against no links at all: the chance that recordings without
# links would give that law a probability above ½.
_FALSE_LAW = 1e-3


class Selected(NamedTuple):
    """The chosen model's fit."""

    fit: PosteriorFit
    log_marginal_likelihood: float
    #: The probability that a learned law is real. If it is not, the data say nothing of any pair.
    law_probability: float = 1.0


class _Candidate(NamedTuple):
    model: Model
    #: As for `is_clear`.
    n_observations: int = 0


def select(
    problems: list[Problem], guess: sparse.csr_array | None = None, may_widen: bool = True
) -> Selected:
    """Fit the best model for the recordings.

    Parameters
    ----------
    problems : list of Problem
        Rival specifications of the same recordings. Each replaces the best of those before it only
        if it is clearly better, so the simpler ones should come first.
    guess, may_widen
        As for `WorkingSet`.
    """
    rivals = [begin(Model.plain(problem), guess, may_widen) for problem in problems]
    best = _best_rival(rivals)
    for rival in rivals:
        if rival is not best:
            rival.abandon()
    selected = _finished(best.advance())
    best.abandon()
    for propose in _PROPOSALS if problems[0].adapt else ():
        if (candidate := propose(selected.fit)) is not None:
            trial = begin(candidate.model, guess, may_widen)
            if _overtakes(trial, selected, candidate.n_observations):
                selected = _finished(trial.advance())
    return selected


def begin(model: Model, guess: sparse.csr_array | None = None, may_widen: bool = True) -> Fitting:
    """Start to fit a model, whose noise and integration rule are revised as the fit goes on."""
    return Fitting(model, _Revision(noise_components()), guess, may_widen)


def begin_strictly(model: Model) -> Fitting:
    """As `begin`, but without the noise components that could make up for a wrong model."""
    return Fitting(model, _Revision([k for k in noise_components() if not k.may_hide_misfit]))


def _overtakes(trial: Fitting, selected: Selected, n_observations: int) -> bool:
    """Whether the `trial` is clearly ahead of the `selected` fit after any of its first stages.

    The last of them alone would not do. A stage in which a noise component has just joined weighs
    the pairs again, and may end before it has found its links back.
    """
    for _ in range(_TRIAL_STAGES):
        early = trial.advance(1)
        gain = early.log_marginal_likelihood - selected.log_marginal_likelihood
        if is_clear(gain, n_observations if _has_biased_gain(early, selected.fit) else 0):
            return True
    return False


def _has_biased_gain(new: PosteriorFit, old: PosteriorFit) -> bool:
    """Whether the gain of the `new` model over the `old` one needs a threshold per observation.

    It does if the new model only adds to the old one. If it instead does without a noise component
    that could hide misfit, both models have parameters for each node, and their biases cancel.
    """
    return new.model.noise.may_hide_misfit or not old.model.noise.may_hide_misfit


def _best_rival(fittings: list[Fitting]) -> Fitting:
    """Compare the rivals as early as their scores can be trusted.

    In discrete time, the right one usually leads by far after one stage. But that stage has white
    noise. If the leader then changes its noise model, all have a second stage. Their noise is then
    only roughly fitted, so the gain must also be clear per observation.

    Early scores say little if later stages change the equations for every rival. That is so when a
    likelihood is expanded anew at each stage, and when long steps call for an integration rule. The
    rivals are then fitted to the end, with the most promising first, until one decides its links.
    """
    if len(fittings) == 1:
        return fittings[0]
    fits = [fitting.advance(1) for fitting in fittings]
    problem, best = fits[0].problem, _leader(fits)
    if not problem.likelihood.has_dispersion:
        return fittings[_leader([fitting.advance() for fitting in fittings])]
    if any(_needs_integration(fit.problem) for fit in fits):
        for k in np.argsort([-fit.log_marginal_likelihood for fit in fits]).tolist():
            fits[k] = fittings[k].advance()
            if fits[k].posterior.is_decided:
                break
        return fittings[_leader(fits)]
    second = fittings[best].advance(1)
    if second.model.noise.structure != fits[best].model.noise.structure:
        fits = [second if k == best else each.advance(1) for k, each in enumerate(fittings)]
        best = _leader(fits, second.n_equations)
    return fittings[best]


def _leader(fits: list[PosteriorFit], n_observations: int = 0) -> int:
    """The position of the best rival. Each must clearly beat the best of those before it."""
    scores = [fit.log_marginal_likelihood - fit.problem.specification.penalty for fit in fits]
    best = 0
    for k, score in enumerate(scores):
        if is_clear(score - scores[best], n_observations):
            best = k
    return best


def suggests_another_model(estimate: PointEstimate) -> bool:
    """Whether the residuals of a given network call for any component that its model lacks."""
    estimate = estimate.linearised()
    revised = _Revision(noise_components())(updated(estimate))
    return has_moved(estimate, revised) or _default_is_off(estimate)


class _Revision:
    """The step of structural EM, for one fit. It considers these `kinds` of noise component."""

    def __init__(self, kinds: list[type[NoiseComponent]]) -> None:
        self._kinds = kinds
        #: The links, and the noise model, under which the rules were last compared.
        self._compared: object = None

    def __call__(self, estimate: E) -> E:
        problem = estimate.problem
        if problem.adapt and problem.specification.can_be_integrated and not estimate.is_exact:
            given = codes_of(estimate.weights > 0.5).tobytes(), estimate.model.noise.structure
            if given != self._compared:
                best, self._compared = _with_best_rule(estimate), given
                if best is not estimate and not estimate.model.noise.components:
                    # The residuals now hold the errors of links that were fitted to the old rule.
                    return best
                estimate = best
        before, after = estimate.model.noise, _best_noise(estimate, self._kinds)
        # As in stepwise selection, a component that has left does not return, so there is no cycle.
        left = {type(each) for each in before.components if each.structure() is not None}
        self._kinds = [kind for kind in self._kinds if kind not in left or after.find(kind)]
        return estimate.with_noise(after)


def _with_best_rule(estimate: E) -> E:
    """Compare the integration rules, each with the law refitted to it, and apply the best."""

    def score(trial: Estimate) -> float:
        directions = trial.regression.law[None]
        if isinstance(trial, PosteriorFit):
            directions = trial.posterior.prior.coupling.principal_laws
        # The mixed model refits the links' strengths, so the Jacobian must follow them.
        jacobians = trial.rule_log_jacobians(trial.best_multiple()[0])[trial.problem.sample]
        mixed = MixedModel(trial, directions)
        return mixed.log_likelihood / mixed.share + float(jacobians.sum())

    best, best_score = estimate, score(estimate)
    count = int(estimate.equations.n_equations[estimate.problem.sample].sum())
    for rule in integration.RULES:
        if rule is not estimate.model.rule:
            trial = updated(estimate, rule)
            if is_clear((trial_score := score(trial)) - best_score, count):
                best, best_score = trial, trial_score
    return best


def _best_noise(estimate: Estimate, kinds: list[type[NoiseComponent]]) -> NoiseModel:
    """Refit each kind of noise component in turn, and keep it if its gain is clear."""
    noise, problem = estimate.model.noise, estimate.problem
    if not problem.learns_noise_model or (estimate.is_exact and not noise.components):
        return noise
    residuals = estimate.residuals()
    for kind in kinds:
        noise = others = noise.without(kind)
        best_gain = 0.0
        for component, gain, n_observations in kind.proposals(residuals, others):
            if is_clear(gain - best_gain, n_observations):
                noise, best_gain = others.including(component), gain
        if kind.may_hide_misfit and noise.find(kind) and not estimate.model.noise.find(kind):
            # The residuals are those of links that stood in for this noise. Any other component
            # that joined now would be fitted to those links, and would entrench them.
            break
    return noise


def _needs_integration(problem: Problem) -> bool:
    """Whether the time steps are so long that the integration rule matters."""
    given = problem.specification
    return given.can_be_integrated and bool(given.steps and integration.has_long_steps(given.steps))


def _integrated_terms(fit: PosteriorFit) -> _Candidate | None:
    """Propose a fit that integrates from the start, if steps are long and links are uncertain.

    Such links have been fitted to the errors of Euler's rule, and so favour that rule.
    """
    if fit.model.rule.integrates or fit.posterior.is_decided or not _needs_integration(fit.problem):
        return None
    return _Candidate(replace(Model.plain(fit.problem), rule=integration.INTERPOLATED))


def _learned_strength(fit: PosteriorFit) -> _Candidate | None:
    """Propose to learn a coupling that is only a default, if the links' strengths contradict it."""
    is_uneven = fit.problem.specification.law_is_default and is_clear(fit.posterior.heterogeneity)
    if not (is_uneven or _default_is_off(fit)):
        return None
    return _Candidate(replace(Model.plain(fit.problem), coupling=LearnedCoupling))


def _random_slopes(fit: PosteriorFit) -> _Candidate | None:
    """Propose links that vary in strength, if a score test says so or the noise could hide it."""
    is_hidden = fit.model.noise.may_hide_misfit and not fit.model.coupling.learns_variance
    if not (is_hidden or is_clear(fit.posterior.heterogeneity, fit.n_equations)):
        return None
    return _Candidate(replace(Model.plain(fit.problem), coupling=RandomSlopes), fit.n_equations)


def _masked_noise(fit: PosteriorFit) -> _Candidate | None:
    """Propose a fit that starts with a component whose noise resembles links.

    False links absorb such noise, so the present residuals cannot show it. But what they leave of
    it is uneven, so the proposal is made only if the fit has needed some noise component.
    """
    if not fit.problem.learns_noise_model or fit.is_exact or not fit.model.noise.components:
        return None
    plain, residuals = Model.plain(fit.problem), fit.residuals()
    for kind in noise_components():
        if (component := kind.for_trial(residuals)) is not None:
            noise = plain.noise.including(component)
            return _Candidate(replace(plain, coupling=fit.model.coupling, noise=noise))
    return None


_PROPOSALS: tuple[Callable[[PosteriorFit], _Candidate | None], ...] = (
    _integrated_terms,
    _masked_noise,
    _learned_strength,
    _random_slopes,
)


def _default_is_off(estimate: Estimate) -> bool:
    """Whether a default coupling finds no links, or links of clearly another strength."""
    if estimate.model.coupling.is_learned or not estimate.problem.specification.law_is_default:
        return False
    network = estimate.with_weights(estimate.rounded.weights)
    multiple, gain = network.best_multiple()
    return not network.weights.nnz or (abs(multiple - 1) > _SAME_STRENGTH and is_clear(gain))


def _finished(fit: PosteriorFit) -> Selected:
    """Complete a fit that has converged.

    The noise components are refitted once more, to record the nodes' levels, which a posterior's
    whitening leaves out. The parameters are then `identified`, and a learned law is averaged with
    the model that has no links.
    """
    kinds = [k for k in noise_components() if fit.model.noise.find(k) or not k.may_hide_misfit]
    score, noise = fit.log_marginal_likelihood, _best_noise(fit, kinds)
    if noise.structure == fit.model.noise.structure and (
        noise.components or fit.model.noise.components
    ):
        fit = replace(fit, model=replace(fit.model, noise=noise))
    if not fit.model.coupling.is_learned:
        return Selected(identified(fit), score)
    return _averaged_with_null(identified(fit), fit_null_model(fit), score)


def _averaged_with_null(fit: PosteriorFit, null: PosteriorFit, score: float) -> Selected:
    """Average a learned law with the `null` model of no links, since some law always fits a little.

    The marginal likelihood `score` is maximised over the law and the density, and not integrated.
    So it is charged what chance would gain with so many parameters.
    """
    from scipy.special import chdtri, expit

    posterior, empty = fit.posterior, null.posterior
    # Without a law the network does not matter, so it is not charged for being empty.
    null_score = null.log_marginal_likelihood - empty.prior.edges.log_absent_outside(empty.slots)
    parameters = len(fit.regression.terms.basis.varying) + 1
    real = float(expit(score - null_score - chdtri(parameters, _FALSE_LAW) / 2))

    def mixed(with_law: np.ndarray, without: np.ndarray | float) -> np.ndarray:
        return real * with_law + (1 - real) * without

    edges, is_known = fit.model.first_prior(fit.equations).edges, posterior.slots.is_present
    density = real * posterior.prior.edges.density + (1 - real) * edges.density
    averaged = replace(
        posterior,
        prior=replace(posterior.prior, edges=replace(posterior.prior.edges, density=density)),
        prior_probability=mixed(posterior.prior_probability, edges.of(posterior.slots)),
        probability=np.where(is_known, 1, mixed(posterior.probability, edges.of(posterior.slots))),
        sign=mixed(posterior.sign, 0),
        mean=np.where(is_known[:, None], posterior.mean, mixed(posterior.mean, 0)),
        noise=mixed(posterior.noise, empty.noise),
        covariate_coefficients=mixed(
            posterior.covariate_coefficients, empty.covariate_coefficients
        ),
        converged=posterior.converged or real < 0.5,
    )
    return Selected(fit.with_posterior(averaged), max(score, null_score), real)
