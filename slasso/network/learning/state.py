"""What the outer loop works on: a fixed task, and a model with the weights last fitted to it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Floats, Ints
from slasso.dynamics._specification import Specification
from slasso.network.equations import Cores, Equations, Evaluation, Model, evaluate

#: Where a flow's terms are taken: at the start of each step, along a curve through both its ends,
#: or along the curve that the model predicts from its start.
Rule = Literal["start", "interpolated", "predicted"]

# A refinement must gain this much log-likelihood, which chance gives about once in a million.
CLEAR = 12.0
# A fit that spends this share of the equations is saturated,
_SATURATED = 0.9
# and beyond this share its residuals say more about the fit than about the noise.
_STRAINED = 0.6
# Noise drowns a fit that explains less than this share of the variance,
_DROWNED = 0.5
# which takes this many rounds to tell.
ENOUGH_ROUNDS = 10
# A residual below this share of the response's sum of squares is the solver's, not the data's.
NEGLIGIBLE = 1e-12
# Observations that are enough to learn a few numbers which all nodes share.
_SAMPLE = 200_000


@dataclass(frozen=True, eq=False)
class Task:
    """The recordings, and what the user has said about them."""

    specification: Specification
    #: N by L: the observations to use. Without `adapt`, no round with a missing state.
    response: Floats
    known: sparse.csr_array
    directed: bool
    adapt: bool
    cores: Cores
    #: Whether the noise is white, with a level that the user has given.
    noise_given: bool = False

    @property
    def family(self) -> str:
        return self.specification.family

    @property
    def copies(self) -> int:
        """How many entries of the matrix a pair has."""
        return 1 if self.directed else 2

    @cached_property
    def sample(self) -> Ints:
        """Nodes, spread evenly, whose observations are enough for what all nodes share."""
        n, rounds = self.response.shape
        count = min(n, max(_SAMPLE // rounds, 10))
        return np.linspace(0, n - 1, count).round().astype(np.intp)


class Degrees(NamedTuple):
    """The highest degrees in a polynomial model, where 0 is no such term."""

    #: Of the own dynamics.
    own: int
    #: How many of the lowest own terms, the constant first, differ from node to node.
    personal: int
    #: Of the law: in the node's state alone, in the neighbour's alone, and in both together.
    self_only: int
    other_only: int
    mixed: int


@dataclass(frozen=True, eq=False)
class Noise:
    """How the noise departs from white and even."""

    #: The variance of each further source that is taken up, relative to the white noise.
    sources: dict[str, float] = field(default_factory=dict)
    #: Each node's relative variance, if they differ.
    levels: Floats | None = None
    #: N by L: the factor by which each observation's variance is raised, if there are outliers.
    inflation: Floats | None = None

    @property
    def is_plain(self) -> bool:
        return not self.sources and self.levels is None and self.inflation is None


@dataclass(frozen=True, eq=False)
class State:
    """A model and weights. The model is Gaussian; `scoring.py` makes it so for binary data."""

    task: Task
    model: Model
    weights: sparse.csr_array
    #: Whether the law is being learned.
    free: bool = False
    #: The pilot's bound on the weights: infinite while the law's scale is open.
    upper: float = 1.0
    #: As in the scaled Lasso, the pilot's λ is this many deviations of a gradient of pure noise.
    #: It is small, since a link that is left out would pass for noise or an outlier, and stay out.
    threshold: float = 0.1
    rule: Rule = "start"
    noise: Noise = field(default_factory=Noise)
    #: Only a polynomial model has them.
    degrees: Degrees | None = None
    #: Each node's degrees of freedom, if the weights are probabilities.
    df: Floats | None = None

    def with_model(self, **changes: Any) -> "State":
        return replace(self, model=replace(self.model, **changes))

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.model, self.task.known)

    @cached_property
    def fit(self) -> Evaluation:
        return evaluate(self.equations, self.weights)

    @cached_property
    def spent(self) -> Floats:
        """Each node's degrees of freedom: its share of the weights at neither 0 nor 1."""
        if self.df is not None:
            return np.minimum(self.df, self.equations.spare)
        free = self.weights.copy()
        free.data = ((free.data != 0) & (free.data != 1)).astype(np.float64)
        return np.minimum(free.sum(axis=1) / self.task.copies, self.equations.spare)

    @property
    def count(self) -> int:
        """The number of equations."""
        return max(int(self.equations.spare.sum()), 1)

    @property
    def unspent(self) -> float:
        """The share of the equations that the weights leave over."""
        return max(1 - float(self.spent.sum()) / self.count, 1 - _SATURATED)

    @property
    def variance(self) -> float:
        """The noise variance of the whitened equations."""
        return float(self.fit.deviance.sum()) / (self.unspent * self.count)

    @property
    def is_plain(self) -> bool:
        """Whether nothing is learned or taken up."""
        return not self.free and self.upper == 1 and self.rule == "start" and self.noise.is_plain

    @property
    def is_exact(self) -> bool:
        return bool(self.fit.deviance.sum() <= NEGLIGIBLE * self.total)

    @property
    def is_saturated(self) -> bool:
        return bool(self.spent.sum() > _SATURATED * self.count)

    @property
    def is_strained(self) -> bool:
        return bool(self.spent.sum() > _STRAINED * self.count)

    @property
    def unexplained(self) -> float:
        """The noise's share of `total`."""
        return self.variance * self.count / (self.total or 1.0)

    @property
    def is_drowned(self) -> bool:
        return self.count >= ENOUGH_ROUNDS * self.equations.n_nodes and self.unexplained > _DROWNED

    @cached_property
    def total(self) -> float:
        """The sum of squares of the whitened response, less its personal terms."""
        series = self.equations.filter.apply(np.nan_to_num(self.model.response))
        return float(np.vdot(series, series))

    def rounded(self) -> "State":
        """The same model with the nearest 0/1 network."""
        return self if (self.weights.data == 1).all() else self._rounded

    @cached_property
    def _rounded(self) -> "State":
        return self.with_weights(sparse.csr_array(self.weights > 0.5, dtype=np.float64))

    def with_weights(self, weights: sparse.csr_array, df: Floats | None = None) -> "State":
        state = replace(self, weights=weights, df=df)
        # What is already computed, and does not depend on the weights, carries over.
        vars(state).update({k: v for k, v in vars(self).items() if k in ("equations", "total")})
        return state
