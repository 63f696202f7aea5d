"""probabilities."""

from typing import Any

from numpy.typing import ArrayLike

from slasso._input.checks import count, number
from slasso._input.labels import listing
from slasso._runtime.blas import one_blas_thread
from slasso._runtime.memory import require
from slasso._runtime.progress import Progress
from slasso._warnings import ConvergenceWarning, DataWarning, warn
from slasso.regression.bernoulli.departure import Departure, find_departure
from slasso.regression.bernoulli.equations import block_of, group_means, memory_needed
from slasso.regression.bernoulli.estimator import Estimate, estimate
from slasso.regression.bernoulli.result import Probabilities
from slasso.regression.problem import MAX_ITER, TOL, Problem, check_problem


def probabilities(
    Phi: Any,
    y: ArrayLike | None = None,
    *,
    noise: float | None = None,
    density: float | None = None,
    data: Any = None,
    intercept: bool = True,
    groups: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Probabilities:
    """Give each coefficient its probability of being 1 and not 0, with nothing to tune.

    The model is ``y_i = offset_i + b + Φ_i·x + e_i``. Each x_j is 1 with probability `density`,
    and e_i is Gaussian with variance ``noise² / w_i``.

    Parameters
    ----------
    Phi : array_like, sparse matrix, table or str
        The design, n by p; or a formula such as ``"y ~ a + b"``.
    y : array_like
        The response. pandas inputs are aligned by their index.
    noise : float, optional
        The standard deviation of a row of weight 1. Learned by default.
    density : float, optional
        The prior probability of a 1. Learned by default.
    data, intercept, groups, weights, offset, progress
        As in `fit`.
    seed : int
        For the sampler.

    Returns
    -------
    Probabilities

    Warns
    -----
    DataWarning
        If the coefficients are plainly not all 0 or 1.
    ConvergenceWarning
        If the probabilities did not settle, or nothing was found that fits the given `noise`.

    Examples
    --------
    >>> import numpy as np, slasso
    >>> rng = np.random.default_rng(0)
    >>> Phi = rng.normal(size=(25, 50))
    >>> y = Phi[:, [3, 14, 15]].sum(axis=1) + 0.3 * rng.normal(size=25)
    >>> result = slasso.probabilities(Phi, y)
    >>> sorted(result.select()), result.expected_mistakes < 0.1
    ([3, 14, 15], True)
    """
    noise = None if noise is None else number(noise, "noise", 0)
    density = None if density is None else number(density, "density", 0, 1, strict=True)
    seed = count(seed, "seed", 0)
    with one_blas_thread(), Progress(progress, "steps") as bar:
        problem = check_problem(
            Phi,
            y,
            data=data,
            family="gaussian",
            penalty="signal",
            intercept=intercept,
            groups=groups,
            weights=weights,
            offset=offset,
            penalty_factor=None,
            bounds=None,
            standardize=False,
            tol=TOL,
            max_iter=MAX_ITER,
        )
        n, p = problem.Phi.shape
        job = f"probabilities on {n:,} rows and {p:,} columns"
        require(memory_needed(problem), job, "keep only the columns that slasso.path selects")
        block = block_of(problem)
        found = estimate(block, p, noise, density, seed, bar.advance)
        departure = (
            find_departure(block, found.state, noise or 0.0) if len(block.unknowns) else None
        )
        intercepts = group_means(
            problem, problem.y - problem.offset - problem.Phi @ found.probability
        )

    # Coefficients of other sizes explain any trouble with settling, so that is not said twice.
    notes = []
    if departure is not None:
        notes.append(_not_binary(problem, departure))
        warn(notes[0], DataWarning)
    elif found.overruled or not found.settled:
        notes.append(_unsettled(found))
        warn(notes[0], ConvergenceWarning)
    if unseen := sorted(set(range(p)) - set(block.unknowns.tolist())):
        names = problem.names
        notes.append(
            f"the data say nothing about {listing([names[j] for j in unseen])}: a column that is "
            "zero, or that the intercepts absorb, gets the density"
        )
    return Probabilities(
        prob=found.probability,
        noise=found.noise,
        density=found.density,
        converged=found.settled and not found.overruled,
        _intercepts=intercepts,
        _problem=problem.detached(),
        _notes=tuple(notes),
    )


def _not_binary(problem: Problem, departure: Departure) -> str:
    return (
        "the coefficients are not all 0 or 1, so the probabilities mean little: the data fit far "
        f"better with that of {problem.names[departure.column]!r} near {departure.value:.3g}; "
        "check the units of Phi and y, or use slasso.cv, which allows any value"
    )


def _unsettled(found: Estimate) -> str:
    if found.overruled:
        return (
            "no 0/1 coefficients were found that fit within the given noise, so it was learned, as "
            f"{found.noise:.3g}; the noise is larger than you think, or the rows are too few"
        )
    return (
        "the probabilities did not converge, so another seed may change them; this mostly means "
        "too few rows"
    )
