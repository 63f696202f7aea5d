"""The interface of a noise component, and the noise model that combines several.

Nodes have independent noise. A node's covariance over its rounds is a tridiagonal matrix plus some
random effects, and is known up to a factor, which the fit estimates. It starts as the identity, and
each component changes it in turn. Any other form of covariance, such as that of an autoregression,
is given by the map that whitens it, as a `projection`.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.dynamics._terms import EVERY, Columns
from slasso.network.design import Regression
from slasso.network.design.whitening import Projection, Whitening
from slasso.network.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a fit, and what a component needs to know of that fit."""

    problem: Problem
    regression: Regression
    #: The noise model under which the network was fitted.
    noise: "NoiseModel"
    #: The network's weights or probabilities.
    network: sparse.csr_array
    #: N by L, and not whitened. They are NaN where the response is missing.
    values: Floats
    #: N by 1: the posterior variance of a node's fitted values, which EM adds to their squares.
    fitted_variance: Floats
    #: By node: the degrees of freedom of its links, and the posterior variance of its degree.
    df_model: Floats
    degree_variance: Floats


class Covariance(NamedTuple):
    """A tridiagonal covariance for each of some nodes. Both arrays are nodes by L."""

    #: Each round's variance, which is NaN for a round that is left out.
    variance: Floats
    #: Its covariance with the round before.
    lagged: Floats

    def scaled(self, factor: Floats) -> "Covariance":
        return Covariance(self.variance * factor, self.lagged * factor)

    def whitening(self) -> Whitening:
        return Whitening.of(self.variance, self.lagged if self.lagged.any() else None)


class Proposal(NamedTuple):
    """A fitted component, and the evidence for it."""

    component: "NoiseComponent"
    #: The log marginal likelihood that it adds, with the network held fixed.
    gain: float
    #: The number of observations on which that was measured, for the threshold per observation in
    #: `_criterion.is_clear`. It is 0 if the gain has no bias that grows with the data.
    n_observations: int


class Report(NamedTuple):
    """What a component needs to describe itself to the user."""

    problem: Problem
    nodes: Sequence[Hashable]
    #: The variance of the white noise that the components are relative to.
    white_variance: float


class NoiseComponent(ABC):
    """One departure from white and even noise. It changes nothing that it does not override."""

    #: Components are fitted and applied in increasing order of this. Those that add a source of
    #: noise come first (below 50), since those that rescale the whole of it must follow them.
    order: ClassVar[int]
    #: Whether it resembles the effect of links. It could then absorb the misfit of a wrong model,
    #: and hide that from the checks.
    may_hide_misfit: ClassVar[bool] = False
    #: Whether the same errors are in the regressors, so that a link's column scores with them.
    is_in_columns: ClassVar[bool] = False
    #: Whether nodes share some of this noise, although the likelihood treats them as independent.
    correlates_nodes: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def proposals(cls, residuals: Residuals, others: "NoiseModel") -> Iterator[Proposal]:
        """Fit this kind of component to the `residuals`, with the `others` held fixed.

        Yield nothing if it does not apply to these data. Several versions may be yielded, with the
        simplest first. `selection.py` decides which of them, if any, joins the model.
        """

    @abstractmethod
    def describe(self, report: Report) -> list[str]:
        """Phrases that complete "the fit adjusted for ..."."""

    @classmethod
    def initial(cls, problem: Problem) -> "NoiseComponent | None":
        """The component with which every fit of these data starts, if there is one."""
        return None

    @classmethod
    def for_trial(cls, residuals: Residuals) -> "NoiseComponent | None":
        """A version with which to fit the network afresh, if these `residuals` could mask it.

        Only noise that resembles links needs one, since false links take it out of the residuals.
        """
        return None

    def covariance(self, covariance: Covariance, nodes: Columns) -> Covariance:
        """Change the tridiagonal `covariance` of these `nodes`."""
        return covariance

    def projection(self, whitening: Whitening, nodes: Columns) -> Projection | None:
        """A map that whitens it at these `nodes`, after their `whitening`.

        That serves for random effects, and for all else that is not a tridiagonal `covariance`.
        """
        return None

    def node_variances(self) -> Floats | None:
        """Each node's relative variance. A posterior ignores it, since it learns those itself."""
        return None

    def log_evidence_correction(self) -> float:
        """The log Occam factor of its parameters, which is added to the log marginal likelihood.

        It is the cost of having fitted them, and is negligible if they are few.
        """
        return 0.0

    def structure(self) -> Hashable:
        """What identifies its form, apart from its parameters' values.

        A change of structure makes the fit estimate the links again. None says that the component
        only has `node_variances`, which leave a posterior's equations as they are.
        """
        return type(self)


Component = TypeVar("Component", bound=NoiseComponent)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """At most one component of each kind, in their `order`."""

    components: tuple[NoiseComponent, ...] = ()

    def find(self, kind: type[Component]) -> Component | None:
        return next((each for each in self.components if isinstance(each, kind)), None)

    def without(self, kind: type[NoiseComponent]) -> "NoiseModel":
        return NoiseModel(tuple(each for each in self.components if type(each) is not kind))

    def including(self, component: NoiseComponent) -> "NoiseModel":
        components = *self.without(type(component)).components, component
        return NoiseModel(tuple(sorted(components, key=lambda each: each.order)))

    @property
    def structure(self) -> frozenset[Hashable]:
        """The form of the model, apart from its parameters and from the nodes' levels."""
        return frozenset(component.structure() for component in self.components) - {None}

    @property
    def may_hide_misfit(self) -> bool:
        return any(component.may_hide_misfit for component in self.components)

    @property
    def correlates_nodes(self) -> bool:
        return any(component.correlates_nodes for component in self.components)

    @property
    def node_variances(self) -> Floats | None:
        """Each node's relative variance, or None if they are all the same."""
        found = [each.node_variances() for each in self.components]
        factors = [factor for factor in found if factor is not None]
        return np.prod(factors, axis=0) if factors else None

    def covariance(self, response: Floats, nodes: Columns = EVERY) -> Covariance:
        """The tridiagonal part at these `nodes`, over the rounds where `response` is not NaN."""
        variance = np.where(np.isnan(response[nodes]), np.nan, 1.0)
        covariance = Covariance(variance, np.broadcast_to(0.0, variance.shape))
        for component in self.components:
            covariance = component.covariance(covariance, nodes)
        return covariance

    def unit_whitening(self, response: Floats, by_node: bool, nodes: Columns = EVERY) -> Whitening:
        """The map that gives the noise at these `nodes` the variance of its white part.

        It evens out the `node_variances` only if `by_node`.
        """
        whitening = self._with_projections(self.covariance(response, nodes).whitening(), nodes)
        if not by_node or (levels := self.node_variances) is None:
            return whitening
        return replace(whitening, scale=whitening.scale / np.sqrt(levels[nodes, None]))

    def whitening(self, response: Floats, by_node: bool) -> Whitening | None:
        """`unit_whitening`, scaled so that a typical equation keeps its units.

        It is None if it would do nothing.
        """
        if not self.structure and not (by_node and self.node_variances is not None):
            return None
        whitening = self.unit_whitening(response, by_node)
        typical = np.median(whitening.scale[whitening.scale > 0])
        return replace(whitening, scale=whitening.scale / typical)

    def standardised(self, residuals: Residuals) -> tuple[Floats, Floats]:
        """Return the residuals over their standard deviations, and their variances.

        Random effects are taken out, but successive rounds are not decorrelated. So an outlier
        stays in its own round.
        """
        if not self.components:
            return residuals.values, np.ones(1)
        variance = self.covariance(residuals.values).variance
        whitening = self._with_projections(Whitening.of(variance), EVERY)
        values = whitening.apply(np.nan_to_num(residuals.values))
        return np.where(np.isnan(variance), np.nan, values), variance

    def _with_projections(self, whitening: Whitening, nodes: Columns) -> Whitening:
        for component in self.components:
            if (projection := component.projection(whitening, nodes)) is not None:
                whitening = whitening.then(projection)
        return whitening
