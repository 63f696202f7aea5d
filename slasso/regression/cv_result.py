"""The result of cross-validation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from slasso._input.checks import choice
from slasso._output.result import Result
from slasso._output.summary import Summary
from slasso._types import Floats
from slasso.regression import plots, schema
from slasso.regression.fit_result import Fit, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CV(Result):
    """Held-out error over a grid of α and λ, and the fits it chooses, from `slasso.cv`.

    Attributes
    ----------
    alphas : ndarray
    lambdas : ndarray
        Each α's grid, n_alpha by n_lambda.
    mean : ndarray
        The mean held-out deviance at each cell; for Gaussian data, the squared error.
    se : ndarray
        Its standard error.
    best : Fit
        All rows, at the cell with the least `mean`.
    one_se : Fit
        All rows, at the best α and the largest λ whose `mean` is within one `se` of the least.
    n_folds : int
    converged : bool
        Whether every fit, in every fold, converged.

    Examples
    --------
    >>> import numpy as np, slasso
    >>> rng = np.random.default_rng(0)
    >>> Phi = rng.normal(size=(50, 5))
    >>> result = slasso.cv(Phi, Phi[:, 0] + 0.1 * rng.normal(size=50), [0.2, 0.4])
    >>> result.mean.shape, result.one_se.lam >= result.best.lam
    ((2, 100), True)
    """

    _schema = schema.CV

    alphas: Floats
    lambdas: Floats
    mean: Floats
    se: Floats
    best: Fit
    one_se: Fit
    n_folds: int
    converged: bool

    def predict(
        self,
        Phi: Any = None,
        *,
        which: Literal["best", "one_se"] = "best",
        groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        type: Literal["link", "response"] = "response",
    ) -> Floats:
        """Predict as `Fit.predict` does, with the fit that `which` names.

        Examples
        --------
        >>> import slasso
        >>> slasso.cv([1, 2, 3, 4], [6, 7, 8, 9], folds=2).predict([[10]]).round(2)
        array([15.])
        """
        fit: Fit = getattr(self, choice(which, "which", ("best", "one_se")))
        return fit.predict(Phi, groups=groups, offset=offset, type=type)

    def summary(self) -> Summary:
        """Compare the two chosen fits, and say if the best lies on the grid's edge.

        Examples
        --------
        >>> import slasso
        >>> slasso.cv([1, 2, 3, 4], [6, 7, 8, 9], folds=2).summary().to_frame().index.tolist()
        ['best', 'one_se']
        """
        import pandas as pd

        a, *cells = choose(self.mean, self.se)
        rows = [
            {
                "alpha": fit.alpha,
                "lambda": fit.lam,
                "mean": self.mean[a, k],
                "se": self.se[a, k],
                "at 0": (fit.coef == 0).sum(),
                "at 1": (fit.coef == 1).sum(),
                "elsewhere": ((fit.coef != 0) & (fit.coef != 1)).sum(),
            }
            for fit, k in zip((self.best, self.one_se), cells, strict=True)
        ]
        facts = {
            **describe(self.best._problem),
            "Folds": self.n_folds,
            "Grid": "{} by {}".format(*self.mean.shape),
            "Error": self._error_name(),
            "Converged": self.converged,
        }
        notes = (*self._edge_notes(a, cells[0]), *self.best.summary().notes)
        table = pd.DataFrame(rows, index=["best", "one_se"])
        return Summary("Signal Lasso cross-validation", facts, notes, table)

    def plot(
        self, ax: "Axes | None" = None, *, kind: Literal["curve", "heatmap"] = "curve"
    ) -> "Axes":
        """Draw the held-out error, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"curve", "heatmap"}
            A curve per α, with error bars on the best; or a map over (λ, α).

        Examples
        --------
        >>> import slasso
        >>> slasso.cv([1, 2, 3, 4], [6, 7, 8, 9], folds=2).plot(kind="heatmap").get_ylabel()
        'α'
        """
        draw = {"curve": plots.cv_curves, "heatmap": plots.cv_heatmap}
        return draw[choice(kind, "kind", draw)](self, self._error_name(), ax)

    def __repr__(self) -> str:
        return (
            f"<CV {self.n_folds} folds, {len(self.alphas)} alphas by {self.mean.shape[1]} lambdas: "
            f"best lam={self.best.lam:.4g} alpha={self.best.alpha:.4g}, "
            f"error {self.mean.min():.4g}>"
        )

    def _error_name(self) -> str:
        gaussian = self.best._problem.family == "gaussian"
        return "mean squared error" if gaussian else "mean deviance"

    def _edge_notes(self, a: int, k: int) -> list[str]:
        notes, last = [], self.mean.shape[1] - 1
        if k == last > 0:
            notes.append("the best λ is the smallest, on the grid's edge; lower lambda_min_ratio.")
        elif k == 0 < last:
            notes.append("the best λ is the largest, on the grid's edge.")
        alpha, ends = self.alphas[a], {self.alphas.min(), self.alphas.max()} - {0.0, 1.0}
        if len(self.alphas) > 1 and alpha in ends and not self.best._problem.penalty.is_linear:
            notes.append(f"the best α, {alpha:g}, is on the grid's edge; try more alphas.")
        return notes


def choose(mean: Floats, se: Floats) -> tuple[int, int, int]:
    """The best α's row, and in it the columns of the best λ and of the one-standard-error λ."""
    a, k = np.unravel_index(mean.argmin(), mean.shape)
    return int(a), int(k), int((mean[a] <= mean[a, k] + se[a, k]).argmax())
