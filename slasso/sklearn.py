"""scikit-learn estimators for the signal Lasso. They need the extra ``slasso[sklearn]``."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("slasso.sklearn needs scikit-learn 1.6 or later; install it") from error

from slasso._types import Floats
from slasso.regression import api
from slasso.regression.fit_result import Fit
from slasso.regression.penalty import DEFAULT_ALPHA
from slasso.regression.problem import MAX_ITER, TOL

__all__ = ["SignalLasso", "SignalLassoCV"]

_SPARSE = ("csc", "csr", "coo")


class _Regressor(RegressorMixin, BaseEstimator):
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to the design X and the response y, and return the estimator."""
        options = self.get_params(deep=False)
        options["intercept"] = options.pop("fit_intercept")
        if getattr(sample_weight, "__array__", None):
            sample_weight = np.asarray(sample_weight)  # scikit-learn matches rows by position
        X, y = validate_data(self, X, y, accept_sparse=_SPARSE, y_numeric=True, **self._checks())
        result = self._fit(X, y, weights=sample_weight, **options)
        self.coef_, self.intercept_ = result.coef.copy(), result.intercept
        self.n_iter_ = result.n_iter
        return self

    def predict(self, X: Any) -> Floats:
        """Return ``X @ coef_ + intercept_``."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=_SPARSE, reset=False)
        return X @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _checks(self) -> dict[str, Any]:
        return {}

    def _fit(self, X: Any, y: Any, **options: Any) -> Fit:
        raise NotImplementedError


class SignalLasso(_Regressor):
    """`slasso.fit` as a scikit-learn regressor.

    Parameters
    ----------
    lam, alpha : float
        As in `slasso.fit`. The loss is not divided by n, so ``Lasso(alpha=a)`` is
        ``SignalLasso(lam=n * a, alpha=0)``.
    fit_intercept : bool
    penalty, penalty_factor, bounds, standardize, tol, max_iter
        As in `slasso.fit`.

    Attributes
    ----------
    coef_ : ndarray
    intercept_ : float
    result_ : slasso.Fit
        The whole fit.

    Examples
    --------
    >>> import numpy as np
    >>> from slasso.sklearn import SignalLasso
    >>> SignalLasso(fit_intercept=False).fit(np.eye(3), [1.3, 0.1, -0.5]).coef_
    array([1., 0., 0.])
    """

    def __init__(
        self,
        lam: float = 1.0,
        alpha: float = DEFAULT_ALPHA,
        *,
        fit_intercept: bool = True,
        penalty: api.PenaltyName = "signal",
        penalty_factor: ArrayLike | None = None,
        bounds: api.Bounds = None,
        standardize: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        self.lam, self.alpha, self.fit_intercept = lam, alpha, fit_intercept
        self.penalty, self.penalty_factor, self.bounds = penalty, penalty_factor, bounds
        self.standardize, self.tol, self.max_iter = standardize, tol, max_iter

    def _fit(self, X: Any, y: Any, **options: Any) -> Fit:
        self.result_ = api.fit(X, y, **options)
        return self.result_


class SignalLassoCV(_Regressor):
    """`slasso.cv` as a scikit-learn regressor, which predicts with the best cell.

    Parameters
    ----------
    alphas, lambdas, n_lambda, lambda_min_ratio, n_jobs
        As in `slasso.cv`.
    cv : int, splitter or iterable of splits
        As in scikit-learn, where a count means consecutive folds.
    fit_intercept : bool
    penalty, penalty_factor, bounds, standardize, tol, max_iter
        As in `slasso.fit`.

    Attributes
    ----------
    coef_ : ndarray
    intercept_ : float
    lam_ : float
    alpha_ : float
    result_ : slasso.CV
        The whole cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> from slasso.sklearn import SignalLassoCV
    >>> X = np.random.default_rng(0).normal(size=(30, 3))
    >>> SignalLassoCV().fit(X, X[:, 1]).coef_.round(2)
    array([0., 1., 0.])
    """

    def __init__(
        self,
        alphas: ArrayLike | None = None,
        *,
        lambdas: ArrayLike | None = None,
        n_lambda: int = 100,
        lambda_min_ratio: float | None = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        penalty: api.PenaltyName = "signal",
        penalty_factor: ArrayLike | None = None,
        bounds: api.Bounds = None,
        standardize: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        self.alphas, self.lambdas, self.n_lambda = alphas, lambdas, n_lambda
        self.lambda_min_ratio, self.cv, self.n_jobs = lambda_min_ratio, cv, n_jobs
        self.fit_intercept, self.penalty, self.bounds = fit_intercept, penalty, bounds
        self.penalty_factor, self.standardize = penalty_factor, standardize
        self.tol, self.max_iter = tol, max_iter

    def _checks(self) -> dict[str, Any]:
        return {"ensure_min_samples": 2}

    def _fit(self, X: Any, y: Any, **options: Any) -> Fit:
        from sklearn.model_selection import check_cv

        folds = check_cv(options.pop("cv"))
        self.result_ = api.cv(X, y, folds=folds, **options)
        self.lam_, self.alpha_ = self.result_.best.lam, self.result_.best.alpha
        return self.result_.best
