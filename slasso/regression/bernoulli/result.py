"""The result of `slasso.probabilities`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slasso._input.checks import number
from slasso._output.plotting import BLUE, GREY, MAX_LABELS, axes, plain
from slasso._output.result import Result
from slasso._output.summary import Summary
from slasso._types import Floats, Ints
from slasso.regression.bernoulli.schema import PROBABILITIES
from slasso.regression.fit_result import labelled_intercept
from slasso.regression.prediction import linear_predictor
from slasso.regression.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_WORTH_PRINTING = 0.01  # the least probability that a printed summary lists


@dataclass(frozen=True, eq=False, repr=False)
class Probabilities(Result):
    """Each coefficient's probability of being 1, from `slasso.probabilities`.

    Attributes
    ----------
    prob : ndarray
        One probability per column.
    noise : float
        The standard deviation of a row of weight 1.
    density : float
        The prior probability of a 1.
    converged : bool

    Examples
    --------
    >>> import numpy as np, slasso
    >>> y = [1.0, 0.5, 0.0]
    >>> slasso.probabilities(np.eye(3), y, noise=0.5, density=0.5, intercept=False).prob.round(2)
    array([0.88, 0.5 , 0.12])
    """

    _schema = PROBABILITIES

    prob: Floats
    noise: float
    density: float
    converged: bool
    _intercepts: Floats
    _problem: Problem
    _notes: tuple[str, ...]

    @property
    def intercept(self) -> "float | pd.Series":
        """The intercept (0.0 without one), or a Series of them by sorted group label."""
        return labelled_intercept(self._problem, self._intercepts)

    @property
    def expected_false(self) -> float:
        """The expected number of 0s among the coefficients whose probability is above ½."""
        return float((1 - self.prob[self.prob > 0.5]).sum())

    @property
    def expected_missed(self) -> float:
        """The expected number of 1s among the rest."""
        return float(self.prob[self.prob <= 0.5].sum())

    @property
    def expected_mistakes(self) -> float:
        """`expected_false` plus `expected_missed`."""
        return self.expected_false + self.expected_missed

    def select(self, fdr: float | None = None) -> list[Hashable]:
        """The columns whose coefficient is taken to be 1, the most probable first.

        Parameters
        ----------
        fdr : float, optional
            Take the longest list whose expected share of 0s is at most this. By default, take
            the columns whose probability is above ½, which makes the fewest mistakes.

        Returns
        -------
        list
            Their names; or their positions, if Phi had no names.

        Examples
        --------
        >>> import numpy as np, slasso
        >>> y = [0.6, 1.0, 0.0]
        >>> result = slasso.probabilities(np.eye(3), y, noise=0.3, density=0.5, intercept=False)
        >>> result.select(), result.select(fdr=0.05)
        ([1, 0], [1])
        """
        order = self._order()
        if fdr is None:
            chosen = order[self.prob[order] > 0.5]
        else:
            chosen = order[self._false_discovery_rates()[order] <= number(fdr, "fdr", 0, 1)]
        names = self._problem.columns or range(len(order))
        return [names[j] for j in chosen.tolist()]

    def to_frame(self) -> "pd.DataFrame":
        """A row per column of Phi: its `prob`, and the least `fdr` at which `select` takes it.

        Examples
        --------
        >>> import pandas as pd, slasso
        >>> table = pd.DataFrame({"a": [1, 0], "b": [0, 1], "y": [1.0, 0.5]})
        >>> result = slasso.probabilities("y ~ a + b - 1", data=table, noise=0.5, density=0.5)
        >>> result.to_frame().round(2)
           prob   fdr
        a  0.88  0.12
        b  0.50  0.31
        """
        import pandas as pd

        columns = {"prob": self.prob.copy(), "fdr": self._false_discovery_rates()}
        return pd.DataFrame(columns, index=self._problem.names)

    def predict(
        self, Phi: Any = None, *, groups: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Floats:
        """The posterior mean of new rows, in which each column counts by its probability.

        Parameters
        ----------
        Phi, groups, offset
            As in `Fit.predict`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import slasso
        >>> slasso.probabilities([1, 2, 3, 4], [6, 7, 8, 9], noise=0.1).predict([[10]]).round(6)
        array([15.])
        """
        coef, intercepts = self.prob[None], self._intercepts[None]
        return linear_predictor(self._problem, coef, intercepts, Phi, groups, offset)[:, 0]

    def summary(self) -> Summary:
        """Count the 1s and the expected mistakes, and list the likeliest columns.

        Examples
        --------
        >>> import slasso
        >>> slasso.probabilities([1, 2, 3, 4], [6, 7, 8, 9], noise=0.1).summary().facts["Above ½"]
        1
        """
        problem, order = self._problem, self._order()
        facts: dict[str, Any] = {
            "Rows": problem.n_rows,
            "Columns": len(self.prob),
            "Noise": self.noise,
            "Density": self.density,
            "Above ½": int((self.prob > 0.5).sum()),
            "Converged": self.converged,
            "Expected false": round(self.expected_false, 2),
            "Expected missed": round(self.expected_missed, 2),
        }
        if problem.group_labels is None:
            facts["Intercept"] = self.intercept if problem.n_intercepts else "none"
        else:
            facts["Group intercepts"] = problem.n_intercepts
        shown = order[self.prob[order] >= _WORTH_PRINTING].tolist()
        return Summary("Probabilities of a 1", facts, self._notes, self.to_frame(), shown)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each column's probability, with a guide at ½, and return the axes.

        Examples
        --------
        >>> import slasso
        >>> slasso.probabilities([1, 2, 3, 4], [6, 7, 8, 9], noise=0.1).plot().get_ylabel()
        'probability of being 1'
        """
        ax, places = axes(ax), np.arange(len(self.prob))
        colours = np.where(self.prob > 0.5, BLUE, GREY).tolist()
        ax.vlines(places, 0, self.prob, colors=colours, linewidth=1)
        ax.scatter(places, self.prob, s=16, c=colours, zorder=3)
        ax.axhline(0.5, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
        ax.set(xlabel="column", ylabel="probability of being 1", ylim=(-0.04, 1.04))
        if len(places) <= MAX_LABELS:
            ax.set_xticks(places, [plain(name) for name in self._problem.names], rotation=90)
        return ax

    def __repr__(self) -> str:
        return (
            f"<Probabilities: {(self.prob > 0.5).sum()} of {len(self.prob)} above ½, "
            f"{self.expected_mistakes:.2f} mistakes expected>"
        )

    def _order(self) -> Ints:
        return np.argsort(-self.prob, kind="stable")

    def _false_discovery_rates(self) -> Floats:
        """For each column, the expected share of 0s in the shortest list that holds it."""
        order, rates = self._order(), np.empty(len(self.prob))
        rates[order] = np.cumsum(1 - self.prob[order]) / np.arange(1, len(order) + 1)
        return rates
