"""Compare successive stages of the fitting loop, and decide when it ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from slasso._criterion import is_clear
from slasso.network.ep.posterior import Posterior
from slasso.network.ep.propagation import TOLERANCE
from slasso.network.model.estimate import PosteriorFit

# On the same equations, no further stage is begun after the first number of sweeps, or after the
# second while each stage still removes the share `_PROGRESS` of the posterior variance. Near the
# threshold of recovery the decided pairs spread slowly, whereas a noisy fit only fluctuates.
_MOST_SWEEPS, _MOST_SWEEPS_IN_PROGRESS = 128, 512
_PROGRESS = 0.1
# Two stages agree if the squared change of their probabilities is below this share of the posterior
# variance, and the number of links has changed by less than the same share.
_AGREEMENT = 0.02


class Changes(NamedTuple):
    """What the steps after an E-step have changed."""

    equations: bool
    noise_components: bool
    sandwich_variances: bool


@dataclass(frozen=True, eq=False)
class Stage:
    """The outcome of one E-step, compared with the stage before it."""

    fit: PosteriorFit
    #: Whether no further pair needs to join the working set.
    is_complete: bool
    #: Whether the probabilities have converged on these equations and pairs.
    is_steady: bool
    #: Whether they are nearly those of the last stage, which had the same noise components.
    agrees: bool = False
    #: Whether they are clearly less uncertain than those of the last stage.
    is_sharper: bool = False
    #: The rise of the log marginal likelihood in this stage, and in the one before. Across a change
    #: of the noise components, each is infinite.
    rise: float = np.inf
    last_rise: float = np.inf
    #: Whether the equations are other than the last stage's.
    has_new_equations: bool = True
    #: Whether a learned law has said nothing about any pair for two stages.
    has_faded: bool = False

    @classmethod
    def after(
        cls, last: Self | None, fit: PosteriorFit, is_complete: bool, has_new_equations: bool
    ) -> Self:
        """Judge `fit`. Its posterior is marked as converged if it is steady and complete."""
        now, agrees, is_steady = fit.posterior, False, fit.posterior.converged
        is_comparable = False
        if last is not None:
            is_comparable = last.fit.model.noise.structure == fit.model.noise.structure
            agrees = is_comparable and _agree(last.fit.posterior, now)
            is_steady |= agrees and not _drifts(last.fit.posterior, now)
        fit = replace(fit, posterior=replace(now, converged=is_steady and is_complete))
        if last is None:
            return cls(fit, is_complete, is_steady)
        rise = np.inf
        if is_comparable:
            rise = fit.log_marginal_likelihood - last.fit.log_marginal_likelihood
        return cls(
            fit,
            is_complete,
            is_steady,
            agrees,
            _is_sharper(last.fit.posterior, now),
            rise,
            last.rise,
            has_new_equations,
            _has_faded(last.fit.posterior) and _has_faded(now),
        )

    def is_last(self, changes: Changes, n_sweeps: int) -> bool:
        """Whether the fit ends here, after `n_sweeps` on the present equations.

        The working set must be complete, and one of four things must hold.

        - *Convergence.* The probabilities are steady, and nothing has changed since.
        - *Exhaustion.* The equations stay as they are, and have had all their sweeps.
        - *No gain.* The noise components and the sandwich variances are unchanged, and the
          probabilities agree with the last stage's. The marginal likelihood has fallen clearly, or
          has not risen clearly although they are steady.
        - *A plateau.* The marginal likelihood has not risen clearly in two stages, and the
          probabilities are steady or Fisher scoring alternates between two expansions.
        """
        if not self.is_complete:
            return False
        has_dispersion = self.fit.problem.likelihood.has_dispersion
        is_same_model = not (changes.noise_components or changes.sandwich_variances)
        converges = self.is_steady and is_same_model and not changes.equations

        most_sweeps = _MOST_SWEEPS_IN_PROGRESS if self.is_sharper else _MOST_SWEEPS
        is_exhausted = n_sweeps > most_sweeps and not changes.equations

        # Without a dispersion, each stage is a step of Fisher scoring, and any rise is real.
        rises = is_clear(self.rise, self.fit.n_equations * has_dispersion)
        has_no_gain = is_clear(-self.rise) or (self.is_steady and not rises)
        has_no_gain &= self.agrees and is_same_model

        alternates = (
            self.has_new_equations and not has_dispersion and self.rise < 0 < self.last_rise
        )
        is_plateau = (self.is_steady or alternates) and not is_clear(self.rise + self.last_rise)
        is_plateau &= not changes.noise_components
        return converges or is_exhausted or has_no_gain or is_plateau


def _agree(last: Posterior, posterior: Posterior) -> bool:
    p = posterior.probability
    change = (posterior.slots.matrix(p) - last.slots.matrix(last.probability)).data
    return bool(change @ change < _AGREEMENT * p @ (1 - p) + TOLERANCE)


def _is_sharper(last: Posterior, posterior: Posterior) -> bool:
    p, q = posterior.probability, last.probability
    return bool(p @ (1 - p) < (1 - _PROGRESS) * q @ (1 - q))


def _drifts(last: Posterior, posterior: Posterior) -> bool:
    """Whether the expected number of links is still changing."""
    links = posterior.expected_links
    return abs(links - last.expected_links) > _AGREEMENT * max(links, 1)


def _has_faded(posterior: Posterior) -> bool:
    """Whether a learned law has shrunk until the data say nothing about any pair."""
    is_learned = posterior.prior.coupling.learns_mean
    return is_learned and bool(abs(posterior.log_bayes_factor).max(initial=0) < 1)
